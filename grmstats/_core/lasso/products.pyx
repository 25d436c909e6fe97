# distutils: language = c++
"""A node's Hessian: the products of its features, weighted by the covariances of their slots.

Whole columns meet by inner products. For a list, a tile of all the features is laid out by rows,
and the list adds up its own rows of that; so no branch depends on how full a row is.
"""

from libc.string cimport memcpy, memset
from libcpp.vector cimport vector

from ..aligned cimport room
from .design cimport Moments
from .features cimport CONSTANT, LIST, PAIR_FACTOR
from ..kernels.kernel cimport covariance_index
from .table cimport Column
from ..kernels.windows cimport GRM_LEFT, GRM_TILE, GrmLoops, vector_loops


# A slot's features have the places [start, stop), whole columns before `lists`. Of either kind, the
# known features come before the new.
cdef struct Span:
    int start, new_wholes, lists, new_lists, stop
    bint is_constant  # its one feature


cdef struct Tile:
    int first, count, width
    vector[Span] spans
    vector[int] features  # by place; -1 pads a slot to a multiple of 4
    vector[Column] columns  # by place, their parts in this tile
    vector[const double*] wholes
    double* by_row
    # Weighted columns that wait to meet the places [start, stop), and where their products go.
    double* scaled
    double* targets[GRM_LEFT]
    int n_scaled, start, stop


cdef int hessian(
    Design design, const int* chosen, int size, double* out, Workspace work, Extras extras
) except -1 nogil:
    """Write the upper triangle, by rows, of the Hessian of the `chosen` features, a rising list."""
    cdef int s, t, j, n_factors = 0, k = design.kernel.k, n = design.n_groups
    cdef vector[int] places
    cdef Tile tile
    cdef bint has_lists = arrange(design, chosen, size, extras.n_known, &tile, places)
    for j in range(size):
        n_factors += design.features[chosen[j]].kind == PAIR_FACTOR
    cdef size_t area = <size_t>tile.width * tile.width
    cdef double* totals = room(work.scratch, 2 * area)
    cdef int n_outputs = design.kernel.n_outputs
    cdef int n_columns = n_factors + n_outputs + GRM_LEFT + 1 + 2 * k  # the last are `add_tile`'s
    cdef double* factors = room(work.tile, n_columns * GRM_TILE)
    cdef double* buffer = factors + n_factors * GRM_TILE
    cdef Moments moments
    cdef uint64_t wanted = 0  # only a series heeds it, and has fewer than 64 outputs
    memset(totals, 0, (1 + (extras.by_rows != NULL)) * area * sizeof(double))
    design.clear_totals()
    for s in range(k):
        wanted |= <uint64_t>(extras.by_rows != NULL) << (1 + s) % 64
        wanted |= (extras.slots >> s & 1) << covariance_index(k, s, s) % 64
        for t in range(s + 1):
            if meets_features(tile.spans[s], tile.spans[t]):
                wanted |= 1ULL << covariance_index(k, s, t) % 64
    tile.scaled, tile.first, tile.n_scaled = buffer + n_outputs * GRM_TILE, 0, 0
    tile.by_row = room(work.zeros, tile.width * GRM_TILE) if has_lists else NULL
    design.resume(work)
    while tile.first < n:
        if size > 50:
            work.check_interrupt()
        tile.count = min(n - tile.first, <int>GRM_TILE)
        moments = design.moments_of(tile.first, tile.count, wanted, n_outputs, buffer, work)
        load(design, &tile, factors, work)
        add_tile(design, &tile, moments, extras, totals, work)
        clear_lists(&tile)
        tile.first += tile.count
    for s in range(k):
        if extras.mean_variances != NULL:
            extras.mean_variances[s] = design.totals[covariance_index(k, s, s)]
        for t in range(s + 1):
            if tile.spans[s].is_constant and tile.spans[t].is_constant:
                totals[tile.spans[s].start * tile.width + tile.spans[t].start] = design.totals[
                    covariance_index(k, s, t)
                ]
    clear_wholes(&tile, min(n, <int>GRM_TILE))
    gather(totals, tile.width, places, out)
    if extras.by_rows != NULL:
        gather(totals + area, tile.width, places, extras.by_rows)
    return 0


cdef int add_tile(
    Design design, Tile* tile, Moments moments, Extras extras, double* totals, Workspace work
) except -1 nogil:
    """Add to the Hessian in `totals`, and to the products of the rows' scores that follow it."""
    cdef const GrmLoops* loops = vector_loops()
    cdef int s, t, j, output, k = design.kernel.k, count = tile.count
    cdef size_t n = design.n_groups
    cdef const double* weight = design.weight + tile.first
    cdef double* weights = tile.scaled + GRM_LEFT * GRM_TILE
    cdef double* errors = weights + GRM_TILE
    cdef double* weighted = errors + k * GRM_TILE
    cdef const double* pair[2]
    cdef double[2] signs = [1, -1]
    for s in range(k):
        if extras.slots >> s & 1:
            pair[0] = moments.values + covariance_index(k, s, s) * moments.stride
            memcpy(extras.variances + s * n + tile.first, pair[0], count * sizeof(double))
        if extras.by_rows != NULL:
            pair[0] = moments.values + (1 + s) * moments.stride
            pair[1] = design.root(s, work) + tile.first
            loops.combine(count, 2, pair, signs, 0, errors + s * GRM_TILE)
            loops.multiply(count, weight, errors + s * GRM_TILE, weighted + s * GRM_TILE)
    for s in range(k):
        for t in range(k):
            if not goes_left(tile, t, s):
                continue
            output = covariance_index(k, s, t)
            if meets_features(tile.spans[s], tile.spans[t]):
                loops.multiply(count, weight, moments.values + output * moments.stride, weights)
                add_slots(tile, t, s, weights, True, totals)
            if extras.by_rows != NULL:
                loops.multiply(count, weighted + s * GRM_TILE, errors + t * GRM_TILE, weights)
                for j in range(count * (extras.within != NULL)):
                    weights[j] += extras.within[(output - 1 - k) * n + tile.first + j]
                add_slots(tile, t, s, weights, False, totals + <size_t>tile.width * tile.width)
        flush(tile)
    return 0


cdef inline bint goes_left(Tile* tile, int t, int s) noexcept nogil:
    """Of two slots with features, that with fewer whole columns is the one to be weighted."""
    cdef Span left = tile.spans[t], right = tile.spans[s]
    cdef int excess = (left.lists - left.start) - (right.lists - right.start)
    return left.start < left.stop and right.start < right.stop and (
        excess < 0 or (excess == 0 and t >= s)
    )


cdef inline bint meets_features(Span left, Span right) noexcept nogil:
    """Say whether the covariance of two slots is needed in each group, and not only as a sum."""
    return left.start < left.stop and right.start < right.stop and not (
        left.is_constant and right.is_constant
    )


cdef int arrange(
    Design design, const int* chosen, int size, int n_known, Tile* tile, vector[int]& places
) except -1 nogil:
    """Give each feature its place. Return whether any is a list."""
    cdef int a, slot, side
    cdef bint has_lists = False
    cdef Span span
    places.resize(size)
    tile.features.reserve(size + 3 * design.kernel.k)
    for slot in range(design.kernel.k):
        span.start = span.new_lists = tile.features.size()
        for side in range(2):
            span.new_wholes, span.lists = span.new_lists, tile.features.size()
            span.new_lists = span.lists
            for a in range(size):
                if design.features[chosen[a]].slot == slot and (
                    (design.features[chosen[a]].kind == LIST) == side
                ):
                    places[a] = tile.features.size()
                    tile.features.push_back(chosen[a])
                    span.new_lists += chosen[a] < n_known
        span.stop = tile.features.size()
        span.is_constant = span.stop == span.start + 1 and (
            design.features[tile.features[span.start]].kind == CONSTANT
        )
        has_lists |= span.lists < span.stop
        tile.spans.push_back(span)
        tile.features.resize((span.stop + 3) // 4 * 4, -1)
    tile.width = tile.features.size()
    tile.wholes.resize(tile.width)
    tile.columns.resize(tile.width)
    for a in range(size):
        tile.columns[places[a]] = design.features[chosen[a]].column
        tile.columns[places[a]].count = 0
    return has_lists


cdef int load(Design design, Tile* tile, double* factors, Workspace work) except -1 nogil:
    """Move every feature on to the next tile, and lay it out by rows if there are lists."""
    cdef int i, j, place, left, stop = tile.first + tile.count
    cdef size_t width = tile.width
    cdef double* by_row
    cdef const double* values
    cdef Column* part
    cdef Column whole
    for place in range(tile.width):
        j, part, by_row = tile.features[place], &tile.columns[place], tile.by_row + place
        if j < 0:
            continue
        whole = design.features[j].column
        if design.features[j].kind == LIST:
            part.rows += part.count
            part.values += part.count
            i, left = 0, whole.count - (part.rows - whole.rows)
            while i < left and part.rows[i] < stop:
                by_row[(part.rows[i] - tile.first) * width] = part.values[i]
                i += 1
            part.count = i
            continue
        values = whole.values + tile.first
        if design.features[j].kind == PAIR_FACTOR:
            design.take_feature(j, tile.first, tile.count, factors, work)
            values = factors
            factors += GRM_TILE
        tile.wholes[place] = values
        if tile.by_row != NULL and not (tile.first and design.features[j].kind == CONSTANT):
            for i in range(tile.count):
                by_row[i * width] = values[i]
    return 0


cdef void clear_lists(Tile* tile) noexcept nogil:
    cdef int i, place
    cdef Span span
    cdef Column part
    for span in tile.spans:
        for place in range(span.lists, span.stop):
            part = tile.columns[place]
            for i in range(part.count):
                tile.by_row[(part.rows[i] - tile.first) * <size_t>tile.width + place] = 0


cdef void clear_wholes(Tile* tile, int count) noexcept nogil:
    cdef int i, place
    cdef Span span
    for span in tile.spans:
        for place in range(span.start, span.lists if tile.by_row != NULL else 0):
            for i in range(count):
                tile.by_row[i * <size_t>tile.width + place] = 0


cdef void add_slots(
    Tile* tile, int s, int t, const double* weights, bint among_new, double* totals
) noexcept nogil:
    """Add the products of the features of two slots, each on at least one side of the diagonal.

    Those of whole columns wait for a `flush`, which must come before another slot is on the right.
    Unless `among_new`, those of two different new features may be left out.
    """
    cdef Span left = tile.spans[s], right = tile.spans[t]
    cdef size_t width = tile.width
    cdef int a, u, start, stop
    cdef Column part
    for a in range(left.lists, left.stop):
        stop = a + 1 if s == t else right.stop
        if not among_new and a >= left.new_lists:
            stop = min(stop, (right.new_lists + 3) // 4 * 4)
            part = tile.columns[a]
            for u in range(part.count if s == t and a >= stop else 0):
                totals[a * width + a] += weights[part.rows[u] - tile.first] * part.values[u] ** 2
        add_list_rows(tile, a, right.start, stop, weights, totals)
    for a in range(right.lists, right.stop * (s != t)):
        add_list_rows(tile, a, left.start, left.lists, weights, totals)

    for a in range(left.start, left.lists):
        start, stop = a if s == t else right.start, right.lists
        if not among_new and a >= left.new_wholes:
            stop = a + 1 if s == t else right.new_wholes
        if tile.n_scaled and (stop != tile.stop or start < tile.start or tile.n_scaled == GRM_LEFT):
            flush(tile)
        if not tile.n_scaled:
            tile.start, tile.stop = start, stop
        vector_loops().multiply(
            tile.count, tile.wholes[a], weights, tile.scaled + tile.n_scaled * GRM_TILE
        )
        tile.targets[tile.n_scaled] = totals + a * width
        tile.n_scaled += 1


cdef inline void flush(Tile* tile) noexcept nogil:
    vector_loops().add_products(
        tile.count, tile.n_scaled, tile.scaled, tile.start, tile.stop, tile.wholes.data(),
        tile.targets
    )
    tile.n_scaled = 0


cdef inline void add_list_rows(
    Tile* tile, int place, int start, int stop, const double* weights, double* totals
) noexcept nogil:
    cdef Column part = tile.columns[place]
    cdef long width = tile.width
    if part.count and start < stop:
        vector_loops().add_rows(
            part.count, part.rows, part.values, weights - tile.first,
            tile.by_row - tile.first * width + start, width, (stop - start + 3) // 4 * 4,
            totals + place * width + start
        )


cdef void gather(
    const double* totals, size_t width, const vector[int]& places, double* out
) noexcept nogil:
    """Each product is on one side of the diagonal, and the other has 0 or the same."""
    cdef int a, b, size = places.size()
    cdef double value
    for a in range(size):
        for b in range(a):
            out[<size_t>a * size + b] = 0
        for b in range(a, size):
            value = totals[places[b] * width + places[a]]
            if value == 0:
                value = totals[places[a] * width + places[b]]
            out[<size_t>a * size + b] = value
