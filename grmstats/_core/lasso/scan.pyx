# distutils: language = c++
"""Find the candidates of a node whose gradient exceeds their penalty, without listing them all.

A candidate's gradient is the sum over rows of residual * product. Its ratio is the size of that
over its penalty weight, and it violates the KKT conditions when the ratio exceeds lam.
"""

from libc.math cimport fabs, pow, sqrt
from libc.stdint cimport int64_t
from libcpp.algorithm cimport pop_heap, push_heap
from scipy.linalg.cython_blas cimport ddot, dgemv, dsyrk, sgemv

from ..aligned cimport room
from .table cimport Column, count_others, dot, mix
from ..kernels.windows cimport vector_loops

cdef enum:
    BLOCK = 512  # rows in one BLAS call


cdef uint64_t hash_set(const int* variables, int size) noexcept nogil:
    cdef int i
    cdef uint64_t total = 0
    for i in range(size):
        total += mix(variables[i])
    return total


cdef uint64_t hash_key(const int* key, int width) noexcept nogil:
    return hash_set(key + 1, count_others(key, width)) + mix(~(<uint64_t>key[0]))


cdef class Scanner:
    """`pools` has rows (order, root), by rising order, and `members` their masks of variables."""

    def __init__(self, Workspace work, pools, members, excluded, bint standardize, int width):
        self.table, self.work = work.table, work
        self.pools, self.members = pools, members
        self.row_max, self.has_signs = work.table.layout.row_max, work.table.layout.has_signs
        self.directions, self.lengths = work.table.layout.directions, work.table.layout.lengths
        self.standardize, self.width = standardize, width
        self.key.resize(width)
        self.gradient.resize(self.table.p)
        cdef const int[:, ::1] sets = excluded  # keys with no node: every variable is listed
        for i in range(sets.shape[0]):
            self.excluded.insert(hash_set(&sets[i, 1], count_others(&sets[i, 0], sets.shape[1])))

    cdef double weight(self, const int* key, double spread) noexcept nogil:
        """Return the w of the penalty lam * w * |coef|."""
        if not self.standardize:
            return 1
        return (
            self.table.deviation[self.table.plane(key[0]), self.node] * spread
            * self.order_factor[1 + count_others(key, self.width)]
        )

    cdef bint in_pool(self, const int* key) noexcept nogil:
        cdef int i, pool, size = count_others(key, self.width)
        cdef bint inside
        for pool in range(self.pools.shape[0]):
            inside = self.pools[pool, 0] == size + 1 and self.members[pool, self.node]
            for i in range(1, size + 1):
                inside = inside and self.members[pool, key[i]]
            if inside:
                return True
        return False

    cdef bint is_allowed(self, const int* key) noexcept nogil:
        cdef int i, size = count_others(key, self.width)
        cdef bint repeats = key[0] > size + 1 and self.table.binary[self.node]
        for i in range(1, size + 1):
            repeats = repeats and self.table.binary[key[i]]
        return not repeats and not self.excluded.count(hash_set(key + 1, size) + mix(self.node))

    cdef int scan(
        self, Design design, const int* keys, const int* listed, int n_listed, double lam,
        double watch, size_t capacity
    ) except -1 nogil:
        """Collect the largest ratios above `watch`, outside the design's own `keys`.

        Returns before the dear orders if a cheap one has a violator, as they will be scanned
        again anyway. So the scan is complete whenever `top` <= lam.
        """
        cdef int i, pool
        self.found.clear()
        self.keys.clear()
        self.free.clear()
        self.threshold, self.capacity, self.top, self.residual_root = watch, capacity, 0, 0
        for i in range(design.m):
            self.free.insert(hash_key(keys + i * self.width, self.width))
        for i in range(n_listed):
            if i % 256 == 255:
                self.work.check_interrupt()
            self.set_residual(design, listed[<size_t>i * self.width])
            self.try_key(listed + <size_t>i * self.width)
        for pool in range(self.pools.shape[0]):
            if not self.members[pool, self.node]:
                continue
            if self.pools[pool, 0] > 2 and self.top > lam:
                break
            self.open(pool)
            self.alive.clear()
            for i in range(self.table.p):
                if self.members[pool, i] and i != self.node:
                    self.alive.push_back(i)
            if self.size == 1:
                self.scan_pairs(design)
                continue
            self.set_residual(design, self.key[0])
            if self.table.dense:
                self.descend_dense(0, 0, self.residual.data())
            else:
                self.scan_sparse(pool)
        return 0

    cdef int open(self, int pool) except -1 nogil:
        self.size = self.pools[pool, 0] - 1
        self.key.assign(self.width, -1)
        self.key[0] = self.pools[pool, 1]
        self.plane = self.table.plane(self.key[0])
        self.own_weight = (
            self.table.deviation[self.plane, self.node] * self.order_factor[self.size + 1]
        )
        return 0

    cdef int offer(self, const int* key, double ratio) except -1 nogil:
        cdef int i
        if not ratio > self.threshold:
            return 0
        if self.free.count(hash_key(key, self.width)) or not self.is_allowed(key):
            return 0
        self.top = max(self.top, ratio)
        self.found.push_back(pair[double, int](-ratio, self.keys.size()))
        push_heap(self.found.begin(), self.found.end())
        for i in range(self.width):
            self.keys.push_back(key[i])
        if self.found.size() > self.capacity:
            self.threshold = -self.found[0].first
            pop_heap(self.found.begin(), self.found.end())
            self.found.pop_back()
        return 0

    cdef int set_residual(self, Design design, int root) except -1 nogil:
        """Set share * (expected - observed) of the node's root, on every row."""
        cdef double* residual = room(self.residual, self.table.n)
        if root != self.residual_root:
            self.residual_root = root
            design.take_error(design.kernel.slot(root), residual, self.work)
            vector_loops().multiply(self.table.n, &self.table.share[0], residual, residual)
        return 0

    cdef int try_key(self, const int* key) except -1 nogil:
        """Offer one candidate, from its product."""
        cdef int i, row
        cdef double gradient = 0, first = 0, second = 0, value
        cdef Column product = self.work.product(key, self.width)
        if product.rows == NULL:
            vector_loops().add_dots(
                product.count, 1, &product.values, self.residual.data(), &gradient
            )
        else:
            gradient = dot(product, self.residual.data())
        value = sqrt(self.table.independent_variance(key, self.width))
        if fabs(gradient) <= self.threshold * self.weight(key, value):
            return 0
        for i in range(product.count):
            row = product.rows[i] if product.rows != NULL else i
            first += self.table.share[row] * product.values[i]
            second += self.table.share[row] * product.values[i] * product.values[i]
        value = self.table.spread(key, self.width, first, second)
        return self.offer(key, fabs(gradient) / self.weight(key, value))

    cdef int scan_pairs(self, Design design) except -1 nogil:
        """Dense equivalent: gradient = roots.T @ residual."""
        cdef int i, one = 1, n = self.table.n, p = self.table.p
        cdef Column own
        cdef double unit = 1, zero = 0, baseline = 0
        cdef double* mean
        cdef const double* value
        cdef double* gradient = self.gradient.data()
        if self.table.dense and self.key[0] == 2:
            self.set_residual(design, 2)
            self.screen_pairs()
        elif self.table.dense:
            self.set_residual(design, self.key[0])
            dgemv(
                b"T", &n, &p, &unit, <double*>&self.table.planes[self.plane, 0, 0], &n,
                self.residual.data(), &one, &zero, gradient, &one
            )
        elif design.is_by_row:
            self.set_residual(design, self.key[0])
            for i in self.alive:
                gradient[i] = dot(self.table.column(self.plane, i), self.residual.data())
        else:
            # Group 0 contributes a constant times the column means; only other rows are visited.
            mean = room(self.work.scratch, design.n_groups)
            design.take_output(1 + design.kernel.slot(self.key[0]), mean, self.work)
            value = &self.table.values[self.plane, 0]
            if self.work.touched.size() < <size_t>n:
                baseline = mean[0]
            for i in range(p):
                gradient[i] = baseline * self.table.mean[self.plane, i]
            for i in self.work.touched:
                add_row(self.table, i, mean[self.work.group[i]] - baseline, value, gradient)
            own = self.table.column(self.plane, self.node)
            for i in range(own.count):
                add_row(self.table, own.rows[i], -own.values[i], value, gradient)
        for i in self.alive:
            self.offer_pair(i, gradient[i])
        return 0

    cdef int offer_pair(self, int other, double gradient) except -1 nogil:
        cdef double ratio = fabs(gradient)
        if self.standardize:
            ratio /= self.own_weight * self.table.deviation[self.plane, other]
        self.key[1] = other
        return self.offer(self.key.data(), ratio) if ratio > self.threshold else 0

    cdef int screen_pairs(self) except -1 nogil:
        """Set the gradients that could pass the threshold, and zero the rest.

        The product waits on memory, so a first pass in single precision takes half the time.
        """
        cdef vector[float] single
        cdef int i, one = 1, n = self.table.n, p = self.table.p
        cdef float unit = 1, zero = 0
        cdef double* residual = self.residual.data()
        cdef double total = 0, most, norm = sqrt(ddot(&n, residual, &one, residual, &one))
        cdef double scale = 1 / norm if norm > 0 else 0
        single.resize(n + p)
        for i in range(n):
            single[i] = residual[i] * scale
            total += residual[i]
        sgemv(
            b"T", &n, &p, &unit, <float*>&self.directions[0, 0], &n, single.data(), &one, &zero,
            single.data() + n, &one
        )
        for i in range(p):
            # Rounding moves the inner product of two unit vectors by at most n times the unit.
            most = (fabs(single[n + i]) + 6e-8 * (n + 4)) * norm * self.lengths[i]
            most += fabs(total * self.table.mean[self.plane, i])
            if self.standardize:
                most /= self.own_weight * self.table.deviation[self.plane, i]
            self.gradient[i], self.key[1] = 0, i
            if most > self.threshold and not self.free.count(hash_key(self.key.data(), self.width)):
                self.gradient[i] = ddot(
                    &n, <double*>&self.table.planes[self.plane, i, 0], &one, residual, &one
                )
        return 0

    cdef bint may_violate(self, int depth, int column, double bound) noexcept nogil:
        """Say whether key[1 : depth + 1], then `column`, can start a product worth offering."""
        if not self.standardize:
            return bound > self.threshold
        self.key[depth + 1] = column
        cdef int _
        cdef double variance = self.table.independent_variance(self.key.data(), depth + 2)
        # Each further factor multiplies that variance by at least its mean square.
        for _ in range(depth + 1, self.size):
            variance *= self.least_square
        return bound * bound > self.threshold * self.threshold * (
            self.own_weight * self.own_weight * variance
        )

    cdef int scan_sparse(self, int pool) except -1 nogil:
        """Drop the columns that no product can lift over the threshold, then search the rest.

        A product's gradient is at most the sum of the residuals' sizes, each times the most that
        the row can give. Where no root is negative, residuals of one sign suffice.
        """
        cdef vector[int] ends
        cdef vector[Partial] rows
        cdef vector[double] reach
        cdef const double* value = &self.table.column_values[self.plane, 0]
        cdef int i, j, column, kept = 0, n = self.table.n
        cdef int64_t entry
        cdef const int64_t* column_start = &self.table.column_start[0]
        cdef const int* column_rows = &self.table.column_rows[0]
        cdef double net, gross, part, largest
        reach.resize(n)
        self.sums.resize(self.table.p)
        for i in range(n):
            part = self.row_max[self.plane - 2, i]
            reach[i] = self.residual[i] * (part if self.size == 2 else pow(part, self.size - 1))
        self.least_square = 1e300
        for column in self.alive:
            part = self.table.mean[self.plane, column]
            self.least_square = min(
                self.least_square, self.table.variance[self.plane, column] + part * part
            )
        for j in range(<int>self.alive.size()):
            column = self.alive[j]
            net = gross = 0
            for entry in range(column_start[column], column_start[column + 1]):
                part = reach[column_rows[entry]] * value[entry]
                net += part
                gross += fabs(part)
            if self.may_violate(0, column, gross if self.has_signs else (gross + fabs(net)) / 2):
                self.alive[kept] = column
                kept += 1
        self.alive.resize(kept)
        if kept < self.size:
            return 0

        # The surviving columns, by rows. Entries hold positions in `alive`.
        ends.assign(n + 1, 0)
        for column in self.alive:
            for entry in range(column_start[column], column_start[column + 1]):
                ends[column_rows[entry] + 1] += 1
        for i in range(n):
            if ends[i + 1] >= self.size:
                j = ends[i] + ends[i + 1]
                rows.push_back(Partial(ends[i], j, self.residual[i], self.table.share[i], 1))
            ends[i + 1] += ends[i]
        self.entries.resize(ends[n])
        for j in range(kept):
            column = self.alive[j]
            for entry in range(column_start[column], column_start[column + 1]):
                i = column_rows[entry]
                self.entries[ends[i]] = Entry(j, 0, value[entry])
                ends[i] += 1
        for i in range(<int>rows.size()):
            largest = 0
            for j in range(rows[i].stop - 1, rows[i].next - 1, -1):
                self.entries[j].later_max = largest * (1 + 1e-6) + 1e-37
                largest = max(largest, fabs(self.entries[j].value))
        return self.descend_sparse(0, rows.data(), rows.size())

    cdef int descend_sparse(self, int depth, const Partial* rows, size_t count) except -1 nogil:
        """Extend key[1 : depth + 1], whose product is non-zero on `rows`, by each later column."""
        if depth == self.size - 1:
            return self.finish_sparse(depth, rows, count)
        cdef vector[double] net, gross
        cdef vector[int] ends
        cdef vector[Partial] longer
        cdef int j, column, start, kept = self.alive.size(), left = self.size - depth - 1
        cdef size_t i
        cdef double part
        cdef const Entry* entry
        net.assign(kept, 0)
        gross.assign(kept, 0)
        ends.assign(kept + 1, 0)
        for i in range(count):
            for j in range(rows[i].next, rows[i].stop - left):
                entry = &self.entries[j]
                part = rows[i].residual * rows[i].product * entry.value * (
                    entry.later_max if left == 1 else pow(entry.later_max, left)
                )
                net[entry.column] += part
                gross[entry.column] += fabs(part)
                ends[entry.column + 1] += 1
        for column in range(kept):
            if not self.has_signs:
                gross[column] = (gross[column] + fabs(net[column])) / 2
            if gross[column] == 0 or not self.may_violate(depth, self.alive[column], gross[column]):
                gross[column] = ends[column + 1] = 0
            ends[column + 1] += ends[column]
        longer.resize(ends[kept])
        for i in range(count):
            for j in range(rows[i].next, rows[i].stop - left):
                entry = &self.entries[j]
                if gross[entry.column] > 0:
                    longer[ends[entry.column]] = Partial(
                        j + 1, rows[i].stop, rows[i].residual, rows[i].share,
                        rows[i].product * entry.value
                    )
                    ends[entry.column] += 1
        for column in range(kept):
            if gross[column] > 0:
                self.work.check_interrupt()
                start = ends[column - 1] if column else 0
                self.key[depth + 1] = self.alive[column]
                self.descend_sparse(depth + 1, longer.data() + start, ends[column] - start)
        return 0

    cdef int finish_sparse(self, int depth, const Partial* rows, size_t count) except -1 nogil:
        cdef int j, first = self.alive.size()
        cdef size_t i
        cdef double residual, share, square
        cdef const Entry* entries = self.entries.data()
        cdef Sums* sums
        for i in range(count):
            first = min(first, entries[rows[i].next].column)
            residual = rows[i].residual * rows[i].product
            if not self.standardize:
                for j in range(rows[i].next, rows[i].stop):
                    self.sums[entries[j].column].gradient += residual * entries[j].value
                continue
            share = rows[i].share * rows[i].product
            square = share * rows[i].product
            for j in range(rows[i].next, rows[i].stop):
                sums = &self.sums[entries[j].column]
                sums.gradient += residual * entries[j].value
                sums.first += share * entries[j].value
                sums.second += square * entries[j].value * entries[j].value
        cdef double limit = self.threshold * (self.own_weight if self.standardize else 1)
        for j in range(first, <int>self.alive.size()):
            sums = &self.sums[j]
            square = sums.second - sums.first * sums.first if self.standardize else 1
            if sums.gradient != 0 and sums.gradient * sums.gradient > limit * limit * square:
                self.key[depth + 1] = self.alive[j]
                self.offer_product(sums[0])
            sums[0] = Sums(0, 0, 0)
        return 0

    cdef int offer_product(self, Sums sums) except -1 nogil:
        """Offer `key`, of sparse data."""
        cdef double spread = self.table.spread(self.key.data(), self.width, sums.first, sums.second)
        return self.offer(
            self.key.data(), fabs(sums.gradient) / self.weight(self.key.data(), spread)
        )

    cdef int descend_dense(self, int depth, int first, const double* residual) except -1 nogil:
        """As descend_sparse, with the product so far folded into `residual`."""
        if depth == self.size - 2:
            return self.finish_dense(depth, first, residual)
        cdef vector[double] folded
        cdef int i, j
        folded.resize(self.table.n)
        for j in range(first, <int>self.alive.size()):
            self.key[depth + 1] = self.alive[j]
            for i in range(self.table.n):
                folded[i] = residual[i] * self.table.planes[self.plane, self.alive[j], i]
            self.descend_dense(depth + 1, j + 1, folded.data())
        return 0

    cdef int finish_dense(self, int depth, int first, const double* residual) except -1 nogil:
        """The last two factors at once: roots.T @ diag(residual) @ roots, one sign at a time."""
        cdef int rows[BLOCK]
        cdef double scale[BLOCK]
        cdef int a, b, i, count, side, block = BLOCK, size = self.alive.size() - first
        cdef double sign, one = 1
        cdef const double* column
        if size < 2:
            return 0
        self.work.scratch.assign(<size_t>size * (size + BLOCK), 0)
        cdef double* scaled = self.work.scratch.data()
        cdef double* gram = scaled + <size_t>size * BLOCK
        for side in range(2):
            sign = 1 - 2 * side
            i = 0
            while i < self.table.n:
                self.work.check_interrupt()
                count = 0
                while i < self.table.n and count < BLOCK:
                    rows[count], scale[count] = i, sqrt(fabs(residual[i]))
                    count += sign * residual[i] > 0
                    i += 1
                for a in range(size):
                    column = &self.table.planes[self.plane, self.alive[first + a], 0]
                    for b in range(count):
                        scaled[a * BLOCK + b] = column[rows[b]] * scale[b]
                dsyrk(b"L", b"T", &size, &count, &sign, scaled, &block, &one, gram, &size)
        for a in range(size):
            self.key[depth + 1] = self.alive[first + a]
            for b in range(a + 1, size):
                if self.may_violate(
                    depth + 1, self.alive[first + b], fabs(gram[<size_t>a * size + b])
                ):
                    self.key[depth + 2] = self.alive[first + b]
                    self.try_key(self.key.data())
        return 0


cdef inline void add_row(
    Table table, int row, double factor, const double* value, double* gradient
) noexcept nogil:
    cdef int64_t entry, stop = table.row_start[row + 1]
    cdef const int* columns = &table.row_columns[0]
    cdef const int* codes = &table.row_codes[0]
    factor *= table.share[row]
    for entry in range(table.row_start[row], stop):
        gradient[columns[entry]] += factor * value[codes[entry]]
