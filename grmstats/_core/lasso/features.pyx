# distutils: language = c++
"""What each of a node's coefficients multiplies.

Rows that agree on every feature share one eta, so they form a group whose moments are computed
once. In sparse data most rows have no feature at all; they are group 0 and are never visited.
Where few rows would agree, each is its own group, and features point into the table.
"""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from ..aligned cimport room
from .table cimport FACTOR, add_list, count_others, dot, mix
from ..kernels.windows cimport GRM_TILE, vector_loops

cdef enum:
    FULL = 5  # a whole column beats a list once one group in so many has a value
    CROWDED = 2  # from one non-zero of the pairs in so many rows, grouping costs more than it saves
    MANY_ROWS = 2000  # with fewer, interpolation leaves too many rows for that to hold

cdef size_t BORROWED = -1  # as a feature's place among the design's own values


cdef class Features:
    cdef int build(self, const int* keys, int m, int width, Workspace work) except -1 nogil:
        """Group the rows and gather the features. The groups stay in `work` for the caller."""
        cdef int j, variable
        cdef Feature* feature
        self.m, self.featured = m, 0
        self.features.resize(m)
        for j in range(m):
            feature, variable = &self.features[j], keys[j * width + 1]
            feature.slot = self.kernel.slot(keys[j * width])
            feature.column = Column(&self.table.ones[0], NULL, 0)
            feature.kind = CONSTANT if variable < 0 else WHOLE
            self.featured |= <uint64_t>(variable >= 0) << feature.slot
            feature.factor = variable - FACTOR if variable >= FACTOR else -1
            if variable >= FACTOR and keys[j * width] == 2:
                feature.kind = PAIR_FACTOR
        self.groups.clear()
        self.values.clear()
        self.whole.clear()
        self.is_by_row = self.rows_differ(keys, width)
        if self.is_by_row:
            self.take_rows(keys, width, work)
        else:
            self.take_groups(keys, width, work)
        return self.take_observed(work)

    cdef bint rows_differ(self, const int* keys, int width) noexcept nogil:
        cdef int j, variable, n = self.table.n
        cdef double patterns = 1  # about how many the features can take
        cdef int64_t entries = 0
        for j in range(self.m):
            variable = keys[j * width + 1]
            if variable >= FACTOR:
                return True
            if 0 <= variable < self.table.p:
                patterns *= 1.5 + 3 * self.table.deviation[0, variable]
                entries += self.table.column(0, variable).count * (
                    count_others(keys + j * width, width) == 1
                )
        if self.table.rows_differ or self.table.dense:
            return self.table.rows_differ or patterns > (4.0 * n if self.table.discrete else 1)
        return CROWDED * entries > n >= MANY_ROWS and not self.table.row_hash.shape[0]

    cdef int take_rows(self, const int* keys, int width, Workspace work) except -1 nogil:
        cdef int i, j, n = self.table.n
        cdef vector[size_t] places
        cdef Column product
        if not work.is_by_row:
            work.touched.resize(n)
            for i in range(n):
                work.touched[i] = work.group[i] = i
            work.is_by_row = True
        self.n_groups, self.weight = n, &self.table.share[0]
        self.offset = self.table.offset_of(self.node)
        places.assign(self.m, BORROWED)
        for j in range(self.m):
            if self.features[j].kind != WHOLE:
                continue
            if self.features[j].factor >= 0:  # `refresh_factors` fills it
                self.keep(j, Column(&self.table.ones[0], NULL, n), &places[j])
                continue
            product = work.product(keys + j * width, width)
            if work.borrowed:
                self.features[j].column = product
                self.features[j].kind = WHOLE if product.rows == NULL else LIST
            else:
                self.keep(j, product, &places[j])
        self.point_at(places.data())
        return 0

    cdef int take_groups(self, const int* keys, int width, Workspace work) except -1 nogil:
        """Hash each row's features, number the hashes, and keep each group's first row."""
        cdef vector[int] first_row, rows, ends
        cdef vector[double] values
        cdef vector[size_t] places
        cdef Column product
        cdef int i, j, row, count, size = 0
        cdef uint64_t bits, salt
        for i in work.touched:
            work.group[i] = 0
        work.touched.clear()
        work.is_by_row = False
        if self.table.row_hash.shape[0]:
            for i in range(self.table.n):
                work.touched.push_back(i)
                work.hashes[i], work.group[i] = self.table.row_hash[i], 1
        for j in range(self.m):
            product, salt = work.product(keys + j * width, width), mix(j)
            count = product.count * (self.features[j].kind != CONSTANT)
            rows.resize(size + count)
            values.resize(size + count)
            for i in range(count):
                if product.values[i] == 0:
                    continue
                row = product.rows[i] if product.rows != NULL else i
                rows[size], values[size] = row, product.values[i]
                size += 1
                if work.group[row] == 0:
                    work.touched.push_back(row)
                    work.hashes[row], work.group[row] = 0, 1
                memcpy(&bits, product.values + i, 8)
                work.hashes[row] += mix((bits ^ salt) + (bits >> 32))
            ends.push_back(size)
        number_groups(work, first_row)
        self.sum_groups(work, first_row)

        places.assign(self.m, BORROWED)
        for j in range(self.m):
            if self.features[j].kind == CONSTANT:
                continue
            count = 0
            for i in range(ends[j - 1] if j else 0, ends[j]):
                row = work.group[rows[i]]
                work.row_buffer[count], work.value_buffer[count] = row, values[i]
                count += first_row[row] == rows[i]
            self.keep(
                j, Column(work.value_buffer.data(), work.row_buffer.data(), count), &places[j]
            )
        self.point_at(places.data())
        return 0

    cdef int sum_groups(self, Workspace work, const vector[int]& first_row) except -1 nogil:
        cdef int i, row, slot, n_groups = first_row.size()
        cdef double total = 0
        cdef double* roots
        cdef const double* share = &self.table.share[0]
        cdef Column own
        self.weights.assign(n_groups, 0)
        self.roots.assign(<size_t>self.kernel.k * n_groups, 0)
        self.n_groups, self.weight = n_groups, self.weights.data()
        self.offset = NULL
        for i in work.touched:
            self.weights[work.group[i]] += share[i]
            total += share[i]
        if first_row[0] < 0 and total < 0.99:
            self.weights[0] = 1 - total
        elif first_row[0] < 0:  # the difference would cancel
            for i in range(self.table.n):
                self.weights[0] += share[i] * (work.group[i] == 0)
        if self.table.takes_offset[self.node]:
            self.offsets.resize(n_groups)
            self.offset = self.offsets.data()
            for i in range(n_groups):
                self.offsets[i] = self.table.offset_of(self.node)[first_row[i]]
        for slot in range(self.kernel.k):
            own = self.table.column(self.table.plane(self.kernel.codes[slot]), self.node)
            roots = self.roots.data() + <size_t>slot * n_groups
            for i in range(own.count):
                row = own.rows[i] if own.rows != NULL else i
                roots[work.group[row]] += share[row] * own.values[i]
            for i in range(n_groups):
                roots[i] /= self.weight[i]
        return 0

    cdef int keep(self, int j, Column column, size_t* place) except -1 nogil:
        """Copy a feature's values by group, as a whole column or as a list in order of tiles."""
        cdef vector[size_t] ends
        cdef int i, tile
        self.features[j].column.count = column.count
        if column.rows == NULL:
            place[0] = self.whole.size()
            self.whole.insert(self.whole.end(), column.values, column.values + column.count)
            return 0
        if FULL * <int64_t>column.count > self.n_groups:
            place[0] = self.whole.size()
            self.whole.resize(place[0] + self.n_groups, 0)
            add_list(column, 1, self.whole.data() + place[0])
            return 0
        self.features[j].kind, place[0] = LIST, self.groups.size()
        if self.is_by_row or self.n_groups <= GRM_TILE:
            self.groups.insert(self.groups.end(), column.rows, column.rows + column.count)
            self.values.insert(self.values.end(), column.values, column.values + column.count)
            return 0
        self.groups.resize(place[0] + column.count)
        self.values.resize(place[0] + column.count)
        ends.assign(self.n_groups // GRM_TILE + 2, 0)
        ends[0] = place[0]
        for i in range(column.count):
            ends[column.rows[i] // GRM_TILE + 1] += 1
        for tile in range(1, <int>ends.size()):
            ends[tile] += ends[tile - 1]
        for i in range(column.count):
            tile = column.rows[i] // GRM_TILE
            self.groups[ends[tile]], self.values[ends[tile]] = column.rows[i], column.values[i]
            ends[tile] += 1
        return 0

    cdef void point_at(self, const size_t* places) noexcept nogil:
        """Point at the values that `keep` has copied, now that they will not move again."""
        cdef int j
        cdef Column* column
        for j in range(self.m):
            column = &self.features[j].column
            if places[j] == BORROWED:
                continue
            if self.features[j].kind == LIST:
                column.values = self.values.data() + places[j]
                column.rows = self.groups.data() + places[j]
            else:
                column.values = self.whole.data() + places[j]

    cdef int take_observed(self, Workspace work) except -1 nogil:
        cdef int j, slot
        cdef uint64_t varying = 0
        cdef double* weighted = room(work.scratch, self.n_groups)
        self.observed.assign(self.m, 0)
        for j in range(self.m):
            slot = self.features[j].slot
            if self.features[j].kind == CONSTANT:
                self.observed[j] = self.table.mean[
                    self.table.plane(self.kernel.codes[slot]), self.node
                ]
            elif self.features[j].factor < 0:
                varying |= 1ULL << slot
        for slot in range(self.kernel.k):
            if varying >> slot & 1:
                vector_loops().multiply(self.n_groups, self.weight, self.root(slot, work), weighted)
                self.project(slot, weighted, self.observed.data())
        for j in range(self.m):
            self.observed[j] *= self.features[j].factor < 0
        return 0

    cdef const double* root(self, int slot, Workspace work) except NULL nogil:
        """Return the mean of the node's own statistic in each group."""
        if not self.is_by_row:
            return self.roots.data() + <size_t>slot * self.n_groups
        room(work.spread_values[slot], self.table.n * (not self.table.dense))
        return work.whole(
            self.table.column(self.table.plane(self.kernel.codes[slot]), self.node), slot
        )

    cdef int refresh_factors(self, Workspace work) except -1 nogil:
        """A triple factor's feature is its sum over the pairs of other variables."""
        cdef int i, j, f, n = self.table.n
        cdef double sign, loading, centre, own, rest
        cdef double* out
        cdef const double* root
        cdef const double* sums
        for j in range(self.m):
            f = self.features[j].factor
            if f < 0 or self.features[j].kind == PAIR_FACTOR:
                continue
            out = <double*>self.features[j].column.values
            sign, sums = self.table.signs[f], &self.table.sums[f, 0, 0]
            loading, centre = self.table.loadings[f, self.node], self.table.centres[f, self.node]
            root = self.root(self.features[j].slot, work)
            for i in range(n):
                own = loading * root[i]
                rest = sums[i] - own
                out[i] = sign * ((rest * rest - sums[n + i] + own * own) / 2 - centre)
        return 0

    cdef int take_feature(
        self, int j, int first, int count, double* out, Workspace work
    ) except -1 nogil:
        """Write a feature's values in `count` groups from `first`; of a list, in all groups."""
        cdef const Feature* feature = &self.features[j]
        cdef const double* columns[2]
        cdef double coefs[2]
        cdef int f = feature.factor
        if feature.kind == LIST:
            memset(out, 0, count * sizeof(double))
            add_list(feature.column, 1, out)
        elif feature.kind == PAIR_FACTOR:
            columns[0], coefs[0] = &self.table.sums[f, 0, first], self.table.signs[f]
            columns[1] = self.root(feature.slot, work) + first
            coefs[1] = -coefs[0] * self.table.loadings[f, self.node]
            vector_loops().combine(
                count, 2, columns, coefs, -coefs[0] * self.table.centres[f, self.node], out
            )
        else:
            memcpy(out, feature.column.values + first, count * sizeof(double))
        return 0

    cdef int combine(
        self, int slot, const double* coef, const double* offset, double* constant, double* out,
        Workspace work
    ) except -1 nogil:
        """Add up a slot's features times `coef`, and the `offset` unless that is NULL.

        Write the part that all groups share. Return whether there is more; only then is the whole
        written in `out`.
        """
        cdef vector[const double*] columns
        cdef vector[double] coefs
        cdef const Feature* feature
        cdef int j
        cdef double signed_coef, of_root = 0
        cdef bint has_lists = False
        constant[0] = 0
        if offset != NULL or self.featured >> slot & 1:
            columns.reserve(self.m + 2)
            coefs.reserve(self.m + 2)
        if offset != NULL:
            columns.push_back(offset)
            coefs.push_back(1)
        for j in range(self.m):
            feature = &self.features[j]
            if feature.slot != slot or coef[j] == 0:
                continue
            if feature.kind == CONSTANT:
                constant[0] += coef[j]
            elif feature.kind == WHOLE:
                columns.push_back(feature.column.values)
                coefs.push_back(coef[j])
            elif feature.kind == PAIR_FACTOR:
                signed_coef = self.table.signs[feature.factor] * coef[j]
                columns.push_back(&self.table.sums[feature.factor, 0, 0])
                coefs.push_back(signed_coef)
                of_root -= signed_coef * self.table.loadings[feature.factor, self.node]
                constant[0] -= signed_coef * self.table.centres[feature.factor, self.node]
            else:
                has_lists = True
        if of_root != 0:
            columns.push_back(self.root(slot, work))
            coefs.push_back(of_root)
        if not (has_lists or columns.size()):
            return False
        vector_loops().combine(
            self.n_groups, columns.size(), columns.data(), coefs.data(), constant[0], out
        )
        for j in range(self.m * has_lists):
            feature = &self.features[j]
            if feature.slot == slot and feature.kind == LIST and coef[j] != 0:
                add_list(feature.column, coef[j], out)
        return True

    cdef int project(self, int slot, const double* values, double* out) except -1 nogil:
        """Write the inner products of `values` with the features of a slot that are not constant.

        For a pair factor, that is only with its sums.
        """
        cdef vector[const double*] columns
        cdef vector[double] totals
        cdef const Feature* feature
        cdef int j, place = 0
        columns.reserve(self.m)
        for j in range(self.m):
            feature = &self.features[j]
            if feature.slot == slot and feature.kind == LIST:
                out[j] = dot(feature.column, values)
            elif feature.slot == slot and feature.kind == WHOLE:
                columns.push_back(feature.column.values)
            elif feature.slot == slot and feature.kind == PAIR_FACTOR:
                columns.push_back(&self.table.sums[feature.factor, 0, 0])
        totals.assign(columns.size(), 0)
        vector_loops().add_dots(
            self.n_groups, columns.size(), columns.data(), values, totals.data()
        )
        for j in range(self.m):
            feature = &self.features[j]
            if feature.slot == slot and feature.kind in (WHOLE, PAIR_FACTOR):
                out[j] = totals[place]
                place += 1
        return 0

    cdef double spread(self, int j, const int* key, int width, Workspace work) except -1 nogil:
        """Return the size of a feature, by which its penalty is standardised."""
        cdef Column column = self.features[j].column
        cdef double part, first = 0, second = 0
        cdef int i
        if self.features[j].factor >= 0:
            self.refresh_factors(work)
            column.values = room(work.scratch, self.n_groups)
            self.take_feature(j, 0, self.n_groups, work.scratch.data(), work)
        if count_others(key, width) > 1 or key[1] >= self.table.p:
            for i in range(column.count if self.features[j].kind == LIST else self.n_groups):
                part = self.weight[i if column.rows == NULL else column.rows[i]] * column.values[i]
                first += part
                second += part * column.values[i]
        return self.table.spread(key, width, first, second)


cdef int number_groups(Workspace work, vector[int]& first_row) except -1 nogil:
    """Give touched rows with equal hashes one group. Group 0 is that of any other rows."""
    cdef size_t bucket, mask = 15
    cdef int row
    while mask < 2 * work.touched.size():
        mask = 2 * mask + 1
    work.buckets.assign(mask + 1, -1)
    if work.touched.size() < <size_t>work.table.n:
        first_row.push_back(-1)
    for row in work.touched:
        bucket = work.hashes[row] & mask
        while (
            work.buckets[bucket] >= 0
            and work.hashes[first_row[work.buckets[bucket]]] != work.hashes[row]
        ):
            bucket = (bucket + 1) & mask
        if work.buckets[bucket] < 0:
            work.buckets[bucket] = first_row.size()
            first_row.push_back(row)
        work.group[row] = work.buckets[bucket]
    return 0
