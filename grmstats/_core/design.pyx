# distutils: language = c++
"""One node's conditional likelihood as a function of a few coefficients.

Rows that agree on every feature share one eta, so they form a group whose moments are computed
once. In sparse data most rows have no feature at all; they are group 0 and are never visited.
"""

from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, ddot

from .kernel cimport covariance_index
from .table cimport FACTOR, count_others, mix
from .windows cimport GrmLoops, vector_loops

# Heavy tails can put the optimum at eta_1 = 0, where the domain ends. Within `edge` of it a log
# barrier of this weight (nats a row) holds eta_1 inside; further in, the likelihood is untouched.
cdef double BARRIER = 1e-3

cdef enum:
    BLOCK = 256  # groups at a time, so that the weighted columns stay in the cache
    FULL = 5  # a whole column beats a list once one group in so many has a value


cdef inline void scale(double* values, int n, double factor) noexcept nogil:
    cdef int i
    for i in range(n if factor != 1 else 0):
        values[i] *= factor


cdef class Design:
    cdef int build(self, const int* keys, int m, int width, Workspace work) except -1 nogil:
        """Group the rows and gather the features. The groups stay in `work` for the caller."""
        cdef vector[int] first_row
        cdef int i, j, variable
        cdef double patterns = 1  # about how many the features can take
        self.m = m
        self.slot.resize(m)
        self.varies.resize(m)
        self.spread.resize(m)
        self.observed.resize(m)
        self.factor_features.clear()
        self.factor_keys.clear()
        for j in range(m):
            self.slot[j] = self.kernel.slot(keys[j * width])
            variable = keys[j * width + 1]
            self.varies[j] = variable >= 0
            if 0 <= variable < self.table.p:
                patterns *= 1.5 + 3 * self.table.deviation[0, variable]
            if variable >= FACTOR:
                self.factor_features.push_back(j)
                self.factor_keys.push_back(keys[j * width])
                self.factor_keys.push_back(variable - FACTOR)
        for i in work.touched:
            work.group[i] = 0
        work.touched.clear()
        if self.table.rows_differ or self.factor_features.size() or (
            self.table.dense and patterns > (4.0 * self.table.n if self.table.discrete else 1)
        ):
            work.touched.resize(self.table.n)
            for i in range(self.table.n):
                work.touched[i] = work.group[i] = i
            self.sum_groups(work, work.touched)
            self.take_columns(keys, width, work)
        else:
            self.group_rows(keys, width, work, first_row)
            self.sum_groups(work, first_row)
            self.take_groups(keys, work, first_row)
        self.project(self.statistic.data(), self.observed.data())
        self.eta.resize(self.statistic.size())
        self.residual.resize(self.statistic.size())
        self.moments.resize(<size_t>self.kernel.n_outputs * self.n_groups)
        return 0

    cdef int group_rows(
        self, const int* keys, int width, Workspace work, vector[int]& first_row
    ) except -1 nogil:
        """Hash each row's features, and number the hashes. Products are left in the row lists."""
        cdef int i, j, row, n = self.table.n
        cdef uint64_t bits, salt
        cdef double first, second, value
        cdef const int* key
        cdef size_t size = 0
        self.start.assign(1, 0)
        if self.table.row_hash.shape[0]:
            for i in range(n):
                work.touched.push_back(i)
                work.hashes[i], work.group[i] = self.table.row_hash[i], 1
        for j in range(self.m):
            key = keys + j * width
            first = second = 1
            if count_others(key, width):
                work.product(key, width)
                self.row_values.resize(size + work.count)
                self.row_features.resize(size + work.count)
                first = second = 0
                salt = mix(j)
                for i in range(work.count):
                    value = work.values[i]
                    if value == 0:
                        continue
                    row = work.rows[i] if work.rows != NULL else i
                    first += self.table.share[row] * value
                    second += self.table.share[row] * value * value
                    self.row_features[size], self.row_values[size] = row, value
                    size += 1
                    if work.group[row] == 0:
                        work.touched.push_back(row)
                        work.hashes[row], work.group[row] = 0, 1
                    memcpy(&bits, &value, 8)
                    work.hashes[row] += mix((bits ^ salt) + (bits >> 32))
            self.start.push_back(size if count_others(key, width) else -1 - size)
            self.spread[j] = self.table.spread(key, width, first, second)

        cdef size_t bucket, mask = 15
        while mask < 2 * work.touched.size():
            mask = 2 * mask + 1
        work.buckets.assign(mask + 1, -1)
        if work.touched.size() < <size_t>n:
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

    cdef int sum_groups(self, Workspace work, const vector[int]& first_row) except -1 nogil:
        cdef int i, j, plane, n_groups = first_row.size()
        cdef int64_t entry
        cdef double total = 0
        cdef double* statistic
        self.n_groups = n_groups
        self.weight.assign(n_groups, 0)
        self.offset.assign(n_groups, 0)
        self.statistic.assign(<size_t>self.kernel.k * n_groups, 0)
        for i in work.touched:
            self.weight[work.group[i]] += self.table.share[i]
            total += self.table.share[i]
        if first_row[0] < 0 and total < 0.99:
            self.weight[0] = 1 - total
        elif first_row[0] < 0:  # the difference would cancel
            for i in range(self.table.n):
                self.weight[0] += self.table.share[i] * (work.group[i] == 0)
        if self.table.takes_offset[self.node]:
            for i in range(n_groups):
                self.offset[i] = self.table.offset[first_row[i]]
        for j in range(self.kernel.k):
            plane = self.table.plane(self.kernel.codes[j])
            statistic = self.statistic.data() + <size_t>j * n_groups
            if self.table.dense:
                for i in range(self.table.n):
                    statistic[work.group[i]] += (
                        self.table.share[i] * self.table.planes[plane, self.node, i]
                    )
                continue
            for entry in range(
                self.table.column_start[self.node], self.table.column_start[self.node + 1]
            ):
                i = self.table.column_rows[entry]
                statistic[work.group[i]] += (
                    self.table.share[i] * self.table.values[plane, self.table.column_codes[entry]]
                )
        return 0

    cdef int take_columns(self, const int* keys, int width, Workspace work) except -1 nogil:
        """Every row is its own group: point into the table where a product has one factor."""
        cdef int i, j, row, n = self.table.n
        cdef double first, second
        cdef const int* key
        cdef vector[int64_t] places
        self.columns.assign(self.m, NULL)
        places.assign(self.m, -1)
        self.start.assign(1, 0)
        self.groups.clear()
        self.values.clear()
        self.whole.assign(self.factor_features.size() * n, 0)
        self.fill_factors()
        for i in range(<int>self.factor_features.size()):
            places[self.factor_features[i]] = <int64_t>i * n
        for j in range(self.m):
            key = keys + j * width
            if places[j] >= 0:
                work.rows = NULL
                work.count, work.values = n, self.whole.data() + places[j]
            else:
                work.product(key, width)
            first = second = key[1] < 0
            if count_others(key, width) > 1 or key[1] >= self.table.p:
                for i in range(work.count):
                    row = work.rows[i] if work.rows != NULL else i
                    first += self.table.share[row] * work.values[i]
                    second += self.table.share[row] * work.values[i] * work.values[i]
            self.spread[j] = self.table.spread(key, width, first, second)
            if places[j] >= 0:
                pass
            elif work.borrowed:
                self.columns[j] = work.values
            elif FULL * <int64_t>work.count < n:
                self.groups.insert(self.groups.end(), work.rows, work.rows + work.count)
                self.values.insert(self.values.end(), work.values, work.values + work.count)
            else:
                places[j] = self.whole.size()
                self.whole.resize(places[j] + n, 0)
                for i in range(work.count):
                    row = work.rows[i] if work.rows != NULL else i
                    self.whole[places[j] + row] = work.values[i]
            self.start.push_back(self.groups.size())
        return self.index_lists(places)

    cdef int take_groups(
        self, const int* keys, Workspace work, const vector[int]& first_row
    ) except -1 nogil:
        """Keep each feature's value on the first row of each group."""
        cdef int i, j, row, stop, entry = 0, n_groups = self.n_groups
        cdef vector[int64_t] places
        self.columns.assign(self.m, NULL)
        places.assign(self.m, -1)
        self.groups.clear()
        self.values.clear()
        self.whole.clear()
        for j in range(self.m):
            stop = self.start[j + 1]
            if stop < 0:  # an own term
                self.columns[j] = &self.table.ones[0]
            while entry < stop:
                row = self.row_features[entry]
                if first_row[work.group[row]] == row:
                    self.groups.push_back(work.group[row])
                    self.values.push_back(self.row_values[entry])
                entry += 1
            if FULL * (<int64_t>self.groups.size() - self.start[j]) > n_groups:
                places[j] = self.whole.size()
                self.whole.resize(places[j] + n_groups, 0)
                for i in range(self.start[j], <int>self.groups.size()):
                    self.whole[places[j] + self.groups[i]] = self.values[i]
                self.groups.resize(self.start[j])
                self.values.resize(self.start[j])
            self.start[j + 1] = self.groups.size()
        return self.index_lists(places)

    cdef int index_lists(self, const vector[int64_t]& places) except -1 nogil:
        """Point at the columns that have `places` in `whole`, and sort the lists by group."""
        cdef int i, j, entry
        for j in range(self.m):
            if places[j] >= 0:
                self.columns[j] = self.whole.data() + places[j]
        self.row_features.resize(self.groups.size())
        self.row_values.resize(self.groups.size())
        if self.groups.empty():
            return 0
        self.row_start.assign(self.n_groups + 2, 0)
        for i in self.groups:
            self.row_start[i + 2] += 1
        for i in range(self.n_groups):
            self.row_start[i + 2] += self.row_start[i + 1]
        for j in range(self.m):
            for i in range(self.start[j], self.start[j + 1]):
                entry = self.row_start[self.groups[i] + 1]
                self.row_start[self.groups[i] + 1] += 1
                self.row_features[entry], self.row_values[entry] = j, self.values[i]
        return 0

    cdef void fill_factors(self) noexcept nogil:
        """A factor's feature is its sum over the sets of other variables. These begin `whole`."""
        cdef int i, place, f, n = self.table.n
        cdef double sign, loading, centre, own, rest
        cdef double* out
        cdef const double* root
        cdef const double* sums
        cdef const double* weight = self.weight.data()
        for place in range(<int>self.factor_features.size()):
            f, out = self.factor_keys[2 * place + 1], self.whole.data() + <size_t>place * n
            sign, sums = self.table.signs[f], &self.table.sums[f, 0, 0]
            loading, centre = self.table.loadings[f, self.node], self.table.centres[f, self.node]
            root = self.statistic.data() + <size_t>self.slot[self.factor_features[place]] * n
            if self.factor_keys[2 * place] == 2:
                for i in range(n):
                    out[i] = sign * (sums[i] - loading * root[i] / weight[i] - centre)
                continue
            for i in range(n):
                own = loading * root[i] / weight[i]
                rest = sums[i] - own
                out[i] = sign * ((rest * rest - sums[n + i] + own * own) / 2 - centre)

    cdef int shrink(self) except -1 nogil:
        """Give back the room that building took, as a refit keeps a design for every node."""
        self.row_values.shrink_to_fit()
        self.row_features.shrink_to_fit()
        return 0

    cdef double evaluate(self, const double* coef) except? -1 nogil:
        """Return the mean of A(eta) - eta . roots, plus the barrier; infinite on overflow.

        Also sets the moments, the residuals (whose projection is the gradient) and `noise`, the
        uncertainty of the value. If eta_1 leaves its domain, all this is for a first coefficient
        that is less by `lowered`. One row then need not shorten the step of a whole model.
        """
        cdef int i, j, one = 1, n_groups = self.n_groups, k = self.kernel.k
        cdef double* eta = self.eta.data()
        cdef double* target
        cdef double part, loss = 0, size = 0
        cdef uint64_t varying = self.table.takes_offset[self.node]
        self.lowered = 0
        self.fill_factors()
        memcpy(eta, self.offset.data(), n_groups * sizeof(double))
        memset(eta + n_groups, 0, <size_t>(k - 1) * n_groups * sizeof(double))
        for j in range(self.m):
            if coef[j] == 0:
                continue
            size += fabs(coef[j] * self.observed[j])
            varying |= <uint64_t>self.varies[j] << self.slot[j]
            target = eta + <size_t>self.slot[j] * n_groups
            if self.columns[j] != NULL:
                daxpy(&n_groups, <double*>&coef[j], <double*>self.columns[j], &one, target, &one)
            else:
                for i in range(self.start[j], self.start[j + 1]):
                    target[self.groups[i]] += coef[j] * self.values[i]
        if not size < INFINITY:
            return INFINITY
        if self.edge > 0:
            part = eta[0]
            for i in range(n_groups):
                part = max(part, eta[i])
            if part >= 0:
                self.lowered = part + self.edge / 2
                for i in range(n_groups):
                    eta[i] -= self.lowered

        cdef double cool = self.kernel.cool
        scale(eta, k * n_groups, cool)
        self.kernel.evaluate_rows(n_groups, eta, varying, self.moments.data())
        scale(eta, k * n_groups, 1 / cool)
        scale(self.moments.data(), n_groups, 1 / cool)
        scale(self.moments.data() + (1 + k) * n_groups, k * (k + 1) // 2 * n_groups, cool)
        self.noise = self.barrier = 0
        if self.n_subdomains:
            self.gap.resize(n_groups)
            self.kernel.use_bounds(
                n_groups, eta, self.n_subdomains, self.moments.data(), self.gap.data()
            )
            for i in range(n_groups):
                self.noise += self.weight[i] * self.gap[i]
        if self.edge > 0:
            self.add_barrier()
        cdef const double* weight = self.weight.data()
        cdef const double* moments = self.moments.data()
        cdef const double* statistic = self.statistic.data()
        for i in range(n_groups):
            part = weight[i] * moments[i]
            size += fabs(part)
            for j in range(k):
                part -= eta[j * n_groups + i] * statistic[j * n_groups + i]
            loss += part
        target = self.residual.data()
        for j in range(k):
            for i in range(n_groups):
                target[j * n_groups + i] = (
                    weight[i] * moments[(1 + j) * n_groups + i] - statistic[j * n_groups + i]
                )
        self.noise += 8e-15 * size + 2e-11 / cool  # rounding, and what sums and series leave out
        return loss + self.barrier if fabs(loss) < INFINITY else INFINITY

    cdef void add_barrier(self) noexcept nogil:
        """Add -log t + 2 t - t^2 / 2 - 3 / 2 for t = -eta_1 / edge < 1: smooth where it ends."""
        cdef int i, n_groups = self.n_groups
        cdef double t
        for i in range(n_groups):
            if -self.eta[i] < self.edge:
                t = -self.eta[i] / self.edge
                self.barrier += self.weight[i] * BARRIER * (2 * t - log(t) - t * t / 2 - 1.5)
                self.moments[n_groups + i] += BARRIER * (1 / t - 2 + t) / self.edge
                self.moments[(1 + self.kernel.k) * n_groups + i] += (
                    BARRIER * (1 / (t * t) - 1) / (self.edge * self.edge)
                )

    cdef void project(self, const double* by_slot, double* out) noexcept nogil:
        """Dense equivalent: out[j] = features[:, j] @ by_slot[slot[j]]."""
        cdef int i, j, one = 1, n_groups = self.n_groups
        cdef const double* source
        cdef double total
        for j in range(self.m):
            source = by_slot + <size_t>self.slot[j] * n_groups
            if self.columns[j] != NULL:
                total = ddot(&n_groups, <double*>self.columns[j], &one, <double*>source, &one)
            else:
                total = 0
                for i in range(self.start[j], self.start[j + 1]):
                    total += source[self.groups[i]] * self.values[i]
            out[j] = total

    cdef int hessian(
        self, const int* chosen, int size, double* out, Workspace work
    ) except -1 nogil:
        """Write the lower triangle of the Hessian of the `chosen` features, a rising list."""
        return self.products(self.weight.data(), self.moments.data(), chosen, size, out, work)

    cdef int products(
        self, const double* weight, const double* moments, const int* chosen, int size, double* out,
        Workspace work
    ) except -1 nogil:
        """As `hessian`, with any weights and covariances for the groups."""
        memset(out, 0, <size_t>size * size * sizeof(double))
        if not self.groups.empty():
            self.list_products(weight, moments, chosen, size, out)
        return self.column_products(weight, moments, chosen, size, out, work)

    cdef int list_products(
        self, const double* weight, const double* moments, const int* chosen, int size, double* out
    ) except -1 nogil:
        """Write the products of a list with a list, and with a whole column."""
        cdef vector[int] position, places, slots, lookup
        cdef vector[double] values, scaled
        cdef int a, b, i, j, count, slot, k = self.kernel.k
        cdef double total, value
        cdef double* column
        cdef const double* other
        cdef const int* groups
        position.assign(self.m, -1)
        places.resize(size)
        slots.resize(size)
        values.resize(size)
        for a in range(size):
            position[chosen[a]] = a
        for a in range(k * k):
            lookup.push_back(covariance_index(k, a // k, a % k) * self.n_groups)
        for i in range(self.n_groups):
            count = 0
            for a in range(self.row_start[i], self.row_start[i + 1]):
                j = self.row_features[a]
                if position[j] >= 0:
                    places[count], slots[count] = position[j], self.slot[j]
                    values[count] = self.row_values[a]
                    count += 1
            for a in range(count):
                column, value = out + <size_t>places[a] * size, weight[i] * values[a]
                for b in range(a, count):
                    column[places[b]] += (
                        value * values[b] * moments[lookup[slots[a] * k + slots[b]] + i]
                    )
        for a in range(size):
            j = chosen[a]
            count, groups = self.start[j + 1] - self.start[j], self.groups.data() + self.start[j]
            scaled.resize(count)
            slot = -1
            for b in range(size if count else 0):
                if self.columns[chosen[b]] == NULL:
                    continue
                if self.slot[chosen[b]] != slot:
                    slot = self.slot[chosen[b]]
                    other = moments + lookup[self.slot[j] * k + slot]
                    for i in range(count):
                        scaled[i] = (
                            self.values[self.start[j] + i] * weight[groups[i]] * other[groups[i]]
                        )
                other, total = self.columns[chosen[b]], 0
                for i in range(count):
                    total += scaled[i] * other[groups[i]]
                out[<size_t>min(a, b) * size + max(a, b)] = total
        return 0

    cdef int column_products(
        self, const double* weight, const double* moments, const int* chosen, int length,
        double* out, Workspace work
    ) except -1 nogil:
        """Weigh the columns by the covariance of two slots, and add up their inner products."""
        cdef vector[int] order, bounds
        cdef vector[const double*] left, right
        cdef double factor[BLOCK]
        cdef int a, b, s, t, rows, first = 0, k = self.kernel.k, n_groups = self.n_groups
        cdef const double* covariance
        cdef const GrmLoops* loops = vector_loops()
        for s in range(k):
            bounds.push_back(order.size())
            for a in range(length):
                if self.slot[chosen[a]] == s and self.columns[chosen[a]] != NULL:
                    order.push_back(a)
        cdef int size = order.size()
        bounds.push_back(size)
        if work.scratch.size() < <size_t>size * (size + BLOCK):
            work.scratch.resize(<size_t>size * (size + BLOCK))
        cdef double* scaled = work.scratch.data()
        cdef double* total = scaled + <size_t>size * BLOCK
        memset(total, 0, <size_t>size * size * sizeof(double))
        right.resize(size)
        for a in range(size):
            left.push_back(scaled + <size_t>a * BLOCK)

        while first < n_groups:
            if size > 50:
                work.check_interrupt()
            rows = min(n_groups - first, <int>BLOCK)
            for a in range(size):
                right[a] = self.columns[chosen[order[a]]] + first
            for s in range(k):
                for t in range(s, k):
                    if bounds[s] == bounds[s + 1] or bounds[t] == bounds[t + 1]:
                        continue
                    covariance = moments + <size_t>covariance_index(k, s, t) * n_groups
                    loops.multiply(rows, weight + first, covariance + first, factor)
                    for a in range(bounds[s], bounds[s + 1]):
                        loops.multiply(rows, right[a], factor, scaled + <size_t>a * BLOCK)
                    loops.add_products(
                        rows, bounds[s + 1] - bounds[s], &left[bounds[s]],
                        bounds[t + 1] - bounds[t], &right[bounds[t]], s == t,
                        total + <size_t>bounds[s] * size + bounds[t], size
                    )
            first += rows
        for a in range(size):
            for b in range(a, size):
                out[<size_t>min(order[a], order[b]) * length + max(order[a], order[b])] = (
                    total[<size_t>a * size + b]
                )
        return 0

    cdef void take_feature(self, int j, double* out) noexcept nogil:
        """Write a feature's value in each group."""
        cdef int i
        if self.columns[j] != NULL:
            memcpy(out, self.columns[j], self.n_groups * sizeof(double))
            return
        memset(out, 0, self.n_groups * sizeof(double))
        for i in range(self.start[j], self.start[j + 1]):
            out[self.groups[i]] = self.values[i]

    cdef void take_errors(self, Workspace work, double* out) noexcept nogil:
        """Write expected - observed, (slots, rows). This must be the latest design on `work`."""
        cdef int i, slot, plane, n = self.table.n
        cdef int64_t entry
        cdef double* errors
        for slot in range(self.kernel.k):
            plane, errors = self.table.plane(self.kernel.codes[slot]), out + <size_t>slot * n
            for i in range(n):
                errors[i] = self.moments[<size_t>(1 + slot) * self.n_groups + work.group[i]]
            if self.table.dense:
                for i in range(n):
                    errors[i] -= self.table.planes[plane, self.node, i]
                continue
            for entry in range(
                self.table.column_start[self.node], self.table.column_start[self.node + 1]
            ):
                errors[self.table.column_rows[entry]] -= self.table.values[
                    plane, self.table.column_codes[entry]
                ]
