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
from ..kernels.windows cimport GRM_TILE, GrmLoops, vector_loops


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
    double* scaled  # room for three columns


cdef int hessian(
    Design design, const int* chosen, int size, double* out, Workspace work, Extras extras
) except -1 nogil:
    """Write the upper triangle, by rows, of the Hessian of the `chosen` features, a rising list."""
    cdef const GrmLoops* loops = vector_loops()
    cdef int s, t, j, output, n_factors = 0, k = design.kernel.k, n = design.n_groups
    cdef vector[int] places
    cdef Tile tile
    cdef bint has_lists = arrange(design, chosen, size, extras.n_known, &tile, places)
    for j in range(size):
        n_factors += design.features[chosen[j]].kind == PAIR_FACTOR
    cdef size_t area = <size_t>tile.width * tile.width
    cdef double* totals = room(work.scratch, 2 * area)
    cdef double* weights = room(work.tile, (4 + k + n_factors + design.kernel.n_outputs) * GRM_TILE)
    cdef double* errors = weights + 4 * GRM_TILE
    cdef double* factors = errors + k * GRM_TILE
    cdef const double* pair[2]
    cdef const double* weight
    cdef double[2] signs = [1, -1]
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
    tile.scaled, tile.first = weights + GRM_TILE, 0
    tile.by_row = room(work.zeros, tile.width * GRM_TILE) if has_lists else NULL
    design.resume(work)
    while tile.first < n:
        if size > 50:
            work.check_interrupt()
        tile.count, weight = min(n - tile.first, <int>GRM_TILE), design.weight + tile.first
        moments = design.moments_of(
            tile.first, tile.count, wanted, design.kernel.n_outputs, factors + n_factors * GRM_TILE,
            work
        )
        load(design, &tile, factors, work)
        for s in range(k):
            pair[0] = moments.values + covariance_index(k, s, s) * moments.stride
            if extras.variances != NULL and extras.slots >> s & 1:
                memcpy(extras.variances + <size_t>s * n + tile.first, pair[0], 8 * tile.count)
            if extras.by_rows != NULL:
                pair[0] = moments.values + (1 + s) * moments.stride
                pair[1] = design.root(s, work) + tile.first
                loops.combine(tile.count, 2, pair, signs, 0, errors + s * GRM_TILE)
            for t in range(s + 1):
                if tile.spans[s].start == tile.spans[s].stop or (
                    tile.spans[t].start == tile.spans[t].stop
                ):
                    continue
                output = covariance_index(k, s, t)
                if meets_features(tile.spans[s], tile.spans[t]):
                    loops.multiply(
                        tile.count, weight, moments.values + output * moments.stride, weights
                    )
                    add_slots(&tile, s, t, weights, True, totals)
                if extras.by_rows == NULL:
                    continue
                loops.multiply(tile.count, weight, errors + s * GRM_TILE, weights)
                loops.multiply(tile.count, weights, errors + t * GRM_TILE, weights)
                for j in range(tile.count * (extras.within != NULL)):
                    weights[j] += extras.within[<size_t>(output - 1 - k) * n + tile.first + j]
                add_slots(&tile, s, t, weights, False, totals + area)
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
    """Add the products of the features of two slots, t <= s, on one side of the diagonal.

    Unless `among_new`, those of two different new features may be left out.
    """
    cdef const GrmLoops* loops = vector_loops()
    cdef const double* scaled[3]
    cdef Span left = tile.spans[s], right = tile.spans[t]
    cdef size_t width = tile.width
    cdef int a, u, start, stop, count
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

    if right.lists - right.start < left.lists - left.start:
        left, right = right, left
    a = left.start
    while a < left.lists:
        count, start = 3 if a + 3 <= left.lists else 1, a if s == t else right.start
        stop = right.lists
        if not among_new and a >= left.new_wholes:
            count, stop = 1 if s == t else count, a + 1 if s == t else right.new_wholes
        for u in range(count):
            scaled[u] = tile.scaled + u * GRM_TILE
            loops.multiply(tile.count, tile.wholes[a + u], weights, tile.scaled + u * GRM_TILE)
        if count == 3:
            loops.add_products(
                tile.count, scaled, stop - start, &tile.wholes[start], totals + a * width + start,
                width
            )
        else:
            loops.add_dots(
                tile.count, stop - start, &tile.wholes[start], scaled[0], totals + a * width + start
            )
        a += count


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
