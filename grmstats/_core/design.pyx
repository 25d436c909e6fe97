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
from .table cimport count_others, mix
from .windows cimport GrmLoops, vector_loops

# Heavy tails can put the optimum at eta_1 = 0, where the domain ends. Within `edge` of it a log
# barrier of this weight (nats a row) holds eta_1 inside; further in, the likelihood is untouched.
cdef double BARRIER = 1e-3

cdef enum:
    BLOCK = 256  # groups at a time, so that the weighted columns stay in the cache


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
        for j in range(m):
            self.slot[j] = self.kernel.slot(keys[j * width])
            variable = keys[j * width + 1]
            self.varies[j] = variable >= 0
            if 0 <= variable < self.table.p:
                patterns *= 1.5 + 3 * self.table.deviation[0, variable]
        for i in work.touched:
            work.group[i] = 0
        work.touched.clear()
        if self.table.dense and patterns > (4.0 * self.table.n if self.table.discrete else 1):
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
        cdef int i, j, n = self.table.n, made = 0
        cdef double first, second
        cdef double* column
        self.dense = True
        self.columns.resize(self.m)
        for j in range(self.m):
            made += count_others(keys + j * width, width) != 1
        self.values.resize(<size_t>made * n)
        column = self.values.data()
        for j in range(self.m):
            work.product(keys + j * width, width)
            self.columns[j] = work.values
            if not work.borrowed:
                memcpy(column, work.values, n * sizeof(double))
                self.columns[j] = column
                column += n
            first = second = 0
            if not work.borrowed or keys[j * width + 1] >= self.table.p:
                for i in range(n):
                    first += self.table.share[i] * work.values[i]
                    second += self.table.share[i] * work.values[i] * work.values[i]
            self.spread[j] = self.table.spread(keys + j * width, width, first, second)
        return 0

    cdef int take_groups(
        self, const int* keys, Workspace work, const vector[int]& first_row
    ) except -1 nogil:
        """Keep each feature's value on the first row of each group."""
        cdef int i, j, row, stop, entry = 0, n_groups = self.n_groups
        self.groups.clear()
        self.values.clear()
        for j in range(self.m):
            stop = self.start[j + 1]
            if stop < 0:  # an own term: 1 in every group
                for i in range(n_groups):
                    self.groups.push_back(i)
                self.values.resize(self.groups.size(), 1)
            while entry < stop:
                row = self.row_features[entry]
                if first_row[work.group[row]] == row:
                    self.groups.push_back(work.group[row])
                    self.values.push_back(self.row_values[entry])
                entry += 1
            self.start[j + 1] = self.groups.size()

        # Whole columns win from about a fifth full.
        cdef size_t size = self.groups.size(), cells = <size_t>self.m * n_groups
        self.dense = n_groups > 32 and 5 * size > cells
        if self.dense:
            self.row_values.assign(cells, 0)
            self.columns.resize(self.m)
            for j in range(self.m):
                self.columns[j] = self.row_values.data() + <size_t>j * n_groups
                for i in range(self.start[j], self.start[j + 1]):
                    self.row_values[<size_t>j * n_groups + self.groups[i]] = self.values[i]
            return 0
        self.row_start.assign(n_groups + 2, 0)
        self.row_features.resize(size)
        self.row_values.resize(size)
        for i in self.groups:
            self.row_start[i + 2] += 1
        for i in range(n_groups):
            self.row_start[i + 2] += self.row_start[i + 1]
        for j in range(self.m):
            for i in range(self.start[j], self.start[j + 1]):
                entry = self.row_start[self.groups[i] + 1]
                self.row_start[self.groups[i] + 1] += 1
                self.row_features[entry], self.row_values[entry] = j, self.values[i]
        return 0

    cdef int shrink(self) except -1 nogil:
        """Give back the room that building took, as a refit keeps a design for every node."""
        if not self.dense:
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
        memcpy(eta, self.offset.data(), n_groups * sizeof(double))
        memset(eta + n_groups, 0, <size_t>(k - 1) * n_groups * sizeof(double))
        for j in range(self.m):
            if coef[j] == 0:
                continue
            size += fabs(coef[j] * self.observed[j])
            varying |= <uint64_t>self.varies[j] << self.slot[j]
            target = eta + <size_t>self.slot[j] * n_groups
            if self.dense:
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
            if self.dense:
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
        memset(out, 0, <size_t>size * size * sizeof(double))
        if self.dense:
            return self.dense_hessian(chosen, size, out, work)
        return self.sparse_hessian(chosen, size, out)

    cdef int sparse_hessian(self, const int* chosen, int size, double* out) except -1 nogil:
        cdef vector[int] position, places, slots, lookup
        cdef vector[double] values, scaled
        cdef int a, b, i, j, count, k = self.kernel.k, n_groups = self.n_groups
        cdef double* column
        position.assign(self.m, -1)
        places.resize(size)
        slots.resize(size)
        values.resize(size)
        scaled.resize(k)
        for a in range(size):
            position[chosen[a]] = a
        for a in range(k * k):
            lookup.push_back(covariance_index(k, a // k, a % k) * n_groups)
        for i in range(n_groups):
            count = 0
            for a in range(self.row_start[i], self.row_start[i + 1]):
                j = self.row_features[a]
                if position[j] >= 0:
                    places[count], slots[count] = position[j], self.slot[j]
                    values[count] = self.row_values[a]
                    count += 1
            for a in range(count):
                for j in range(k):
                    scaled[j] = (
                        self.weight[i] * values[a] * self.moments[lookup[slots[a] * k + j] + i]
                    )
                column = out + <size_t>places[a] * size
                for b in range(a, count):
                    column[places[b]] += scaled[slots[b]] * values[b]
        return 0

    cdef int dense_hessian(
        self, const int* chosen, int size, double* out, Workspace work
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
            for a in range(size):
                if self.slot[chosen[a]] == s:
                    order.push_back(a)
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
                    covariance = self.moments.data() + <size_t>covariance_index(k, s, t) * n_groups
                    loops.multiply(rows, self.weight.data() + first, covariance + first, factor)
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
                out[<size_t>min(order[a], order[b]) * size + max(order[a], order[b])] = (
                    total[<size_t>a * size + b]
                )
        return 0
