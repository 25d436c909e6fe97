# distutils: language = c++
"""One node's conditional likelihood as a function of a few coefficients.

Where a series gives the moments of many groups, none is stored. They are read off it a tile at a
time, which is quicker than to fetch them from memory.
"""

from libc.limits cimport LONG_MAX
from libc.math cimport INFINITY, NAN, fabs, log
from libc.string cimport memcpy
from libcpp.algorithm cimport swap

from ..aligned cimport room
from ..kernels.interpolation cimport evaluate_rows, interpolate, raise_output, read_tile
from ..kernels.kernel cimport LEAST_ERROR, SERIES_FROM
from .features cimport CONSTANT, PAIR_FACTOR
from .table cimport Column, add_list
from ..kernels.windows cimport GRM_TABLE_ROOTS, GRM_TILE, GrmLoops, vector_loops

# Heavy tails can put the optimum at eta_1 = 0, where the domain ends. Within `edge` of it a log
# barrier of this weight (nats a row) holds eta_1 inside; further in, the likelihood is untouched.
cdef double BARRIER = 1e-3
cdef double SAME = 4e-15  # of a slot's largest eta: a difference that is only rounding

cdef enum:
    STORED_UP_TO = 1024  # groups, whose moments take no more room than a series


cdef inline void scale(double* values, size_t n, double factor) noexcept nogil:
    cdef size_t i
    for i in range(n if factor != 1 else 0):
        values[i] *= factor


cdef inline void free(vector[double]& values) noexcept nogil:
    cdef vector[double] empty
    values.swap(empty)


cdef inline double barrier(double eta, double edge, double* slope, double* bend) noexcept nogil:
    """Return -log t + 2 t - t^2 / 2 - 3 / 2 for t = -eta_1 / edge < 1: smooth where it ends."""
    cdef double t = -eta / edge
    slope[0], bend[0] = BARRIER * (1 / t - 2 + t) / edge, BARRIER * (1 / t / t - 1) / edge / edge
    return BARRIER * (2 * t - log(t) - t * t / 2 - 1.5)


cdef class Memo:
    """A node's latest stored moments, for the next design that has the same eta.

    A search weighs, scans and refits each model on designs of their own.
    """

    def __reduce__(self):
        return Memo, ()


cdef bint recall(
    Memo memo, Kernel kernel, Accuracy accuracy, int n, double* eta, double* out
) noexcept nogil:
    """If the memo has this eta but for rounding, take its eta and its moments."""
    cdef size_t i, size = <size_t>kernel.k * n
    cdef double ends[2]
    cdef double allowed
    cdef int slot
    if memo.kernel is not kernel or memo.eta.size() != size:
        return False
    if memo.accuracy.error > accuracy.error or accuracy.by_row & ~memo.accuracy.by_row:
        return False
    for slot in range(kernel.k):
        vector_loops().find_range(n, eta + <size_t>slot * n, ends)
        allowed = SAME * max(-ends[0], ends[1])
        for i in range(<size_t>slot * n, <size_t>(slot + 1) * n):
            if not fabs(eta[i] - memo.eta[i]) <= allowed:
                return False
    memcpy(eta, memo.eta.data(), size * sizeof(double))
    memcpy(out, memo.moments.data(), memo.moments.size() * sizeof(double))
    return True


cdef class Design(Features):
    def __cinit__(self):
        self.error = LEAST_ERROR

    cdef double evaluate(self, const double* coef, Workspace work) except? -1 nogil:
        """Return the mean of A(eta) - eta . roots, plus the barrier; infinite on overflow.

        Also sets the gradient, the residuals in `work` of the slots that have features, and
        `noise`, the uncertainty of the value. If eta_1 leaves its domain, all this is for a first
        coefficient that is less by `lowered`. One row then need not shorten the step of a whole
        model.
        """
        cdef int j, f, slot, count, first = 0, n = self.n_groups, k = self.kernel.k
        cdef const GrmLoops* loops = vector_loops()
        cdef double mean, loss, size = 0
        for j in range(self.m):
            size += fabs(coef[j] * self.observed[j])
        self.move_to(coef, work)
        self.sums.assign(3 * k, 0)
        self.clear_totals()
        self.gradient.resize(self.m)

        cdef uint64_t by_group = self.featured | self.varying
        cdef double* residual = room(work.residual, <size_t>k * n)
        cdef double* buffer = room(work.tile, (1 + k) * GRM_TILE)
        cdef Moments moments
        while first < n:
            count = min(n - first, <int>GRM_TILE)
            moments = self.moments_of(first, count, by_group << 1, 1 + k, buffer, work)
            for slot in range(k):
                if by_group >> slot & 1:
                    loops.take_residuals(
                        count, self.weight + first, moments.values + (1 + slot) * moments.stride,
                        self.root(slot, work) + first,
                        &work.eta[<size_t>slot * n + first] if self.varying >> slot & 1 else NULL,
                        residual + <size_t>slot * n + first, &self.sums[3 * slot]
                    )
            first += count

        loss = self.totals[0]
        size += fabs(loss)
        for slot in range(k):
            mean = self.table.mean[self.table.plane(self.kernel.codes[slot]), self.node]
            if not self.varying >> slot & 1:
                self.sums[3 * slot + 2] = self.common[slot] * mean
            loss -= self.sums[3 * slot + 2]
            if not by_group >> slot & 1:
                self.sums[3 * slot] = self.totals[1 + slot] - mean
            if self.featured >> slot & 1:
                self.project(slot, residual + <size_t>slot * n, self.gradient.data())
        for j in range(self.m):
            slot, f = self.features[j].slot, self.features[j].factor
            if self.features[j].kind == CONSTANT:
                self.gradient[j] = self.sums[3 * slot]
            elif self.features[j].kind == PAIR_FACTOR:
                self.gradient[j] = self.table.signs[f] * (
                    self.gradient[j] - self.table.centres[f, self.node] * self.sums[3 * slot]
                    - self.table.loadings[f, self.node] * self.sums[3 * slot + 1]
                )
        # Rounding, and what sums and series leave out.
        self.noise += 8e-15 * size + 2e-11 / self.kernel.cool + 1e-3 * self.error
        if fabs(loss) < INFINITY and size < INFINITY:
            return loss + self.barrier
        self.noise = 0
        return INFINITY

    cdef int move_to(self, const double* coef, Workspace work) except -1 nogil:
        """Make the moments at `coef` ready."""
        cdef double ends[2]
        cdef int j
        self.coef.assign(coef, coef + self.m)
        self.noise = self.barrier = self.lowered = 0
        self.refresh_factors(work)
        self.take_eta(work)
        for j in range(self.m):
            if not fabs(coef[j]) < INFINITY:
                self.is_interpolated = False
                self.moments.assign(<size_t>self.kernel.n_outputs * self.n_groups, NAN)
                return 0
        ends[1] = self.common[0]
        if self.edge > 0 and self.varying & 1:
            vector_loops().find_range(self.n_groups, work.eta.data(), ends)
        if self.edge > 0 and ends[1] >= 0:
            self.lowered = ends[1] + self.edge / 2
            self.take_eta(work)
        cdef bint is_barred = self.edge > 0 and ends[1] > -self.edge
        self.is_interpolated = not (is_barred and self.varying & 1) and self.try_series(work)
        if not self.is_interpolated:
            return self.store_moments(work)
        if is_barred:
            self.barrier = barrier(self.common[0], self.edge, &ends[0], &ends[1])
            raise_output(&self.fitted, 1, ends[0])
            raise_output(&self.fitted, 1 + self.kernel.k, ends[1])
        return 0

    cdef int take_eta(self, Workspace work) except -1 nogil:
        """Set `common`, and the slots of eta in `work` that vary."""
        cdef int i, slot, n = self.n_groups
        cdef double* eta = room(work.eta, <size_t>self.kernel.k * n)
        cdef const double* offset = self.offset
        self.common.resize(self.kernel.k)
        self.varying, self.evaluated_on, work.owner = 0, <void*>work, <void*>self
        for slot in range(self.kernel.k):
            if self.combine(slot, self.coef.data(), offset, &self.common[slot], eta, work):
                self.varying |= 1ULL << slot
            offset = NULL
            if slot == 0 and self.lowered != 0:  # last, so that rounding cannot undo it
                self.common[0] -= self.lowered
                for i in range(n * (self.varying & 1)):
                    eta[i] -= self.lowered
            eta += n
        return 0

    cdef double* whole_eta(self, Workspace work) except NULL nogil:
        """Return eta, (slots, groups), with its constant slots filled in."""
        cdef int slot, n = self.n_groups
        if work.owner != <void*>self or self.evaluated_on != <void*>work:
            self.take_eta(work)
        for slot in range(self.kernel.k):
            if not self.varying >> slot & 1:
                vector_loops().combine(
                    n, 0, NULL, NULL, self.common[slot], &work.eta[<size_t>slot * n]
                )
        return work.eta.data()

    cdef Accuracy accuracy(self) noexcept nogil:
        return Accuracy(self.error, -1 if self.is_read_whole else self.featured | self.varying)

    cdef int try_series(self, Workspace work) except -1 nogil:
        """Return whether a series serves, in the one or two slots that vary in most groups."""
        cdef double filled[GRM_TABLE_ROOTS]
        cdef int j, slot, best = 0, second = -1, n = self.n_groups, k = self.kernel.k
        if (
            n <= STORED_UP_TO or n < self.kernel.series_from or k > GRM_TABLE_ROOTS
            or self.kernel.cool != 1 or self.n_subdomains or not self.varying
        ):
            return False
        for slot in range(k):
            filled[slot] = 0
        filled[0] = n * (self.offset != NULL)
        for j in range(self.m):
            if self.coef[j] != 0 and self.features[j].kind != CONSTANT:
                filled[self.features[j].slot] += (
                    n if self.features[j].kind == PAIR_FACTOR else self.features[j].column.count
                )
        for slot in range(k):
            best = slot if filled[slot] > filled[best] else best
        for slot in range(k):
            if slot == best or 2 * filled[slot] < n:
                continue
            if second < 0 and self.kernel.series_from <= SERIES_FROM:  # the dear kernels
                second = slot
            elif filled[slot] >= n:
                return False
        return self.varying >> best & 1 and interpolate(
            &self.fitted, self.kernel, n, work.eta.data(), self.common.data(), self.varying, best,
            second, self.accuracy()
        )

    cdef int store_moments(self, Workspace work) except -1 nogil:
        cdef int i, n = self.n_groups, k = self.kernel.k
        cdef size_t size = <size_t>k * n
        cdef double cool = self.kernel.cool
        cdef double* eta = self.whole_eta(work)
        cdef vector[double] gap
        self.moments.resize(<size_t>self.kernel.n_outputs * n)
        cdef double* moments = self.moments.data()
        cdef Accuracy accuracy = self.accuracy()
        if self.memo is None or not recall(self.memo, self.kernel, accuracy, n, eta, moments):
            scale(eta, size, cool)
            evaluate_rows(self.kernel, n, eta, self.varying, accuracy, moments)
            scale(eta, size, 1 / cool)
            scale(moments, n, 1 / cool)
            scale(moments + n + size, (k + 1) * size // 2, cool)
            if self.memo is not None and self.kernel.series_from < LONG_MAX:  # no closed form
                self.memo.eta.assign(eta, eta + size)
                self.memo.moments, self.memo.accuracy = self.moments, accuracy
                if self.memo.kernel is not self.kernel:
                    with gil:
                        self.memo.kernel = self.kernel
        for i in range(k):
            if not self.varying >> i & 1:
                self.common[i] = eta[<size_t>i * n]
        if self.n_subdomains:
            gap.resize(n)
            self.kernel.use_bounds(n, eta, self.n_subdomains, moments, gap.data())
            vector_loops().add_dots(n, 1, &self.weight, gap.data(), &self.noise)
        if self.edge > 0:
            self.add_barrier(eta)
        return 0

    cdef void add_barrier(self, const double* eta) noexcept nogil:
        cdef int i, n = self.n_groups
        cdef double value = 0, slope = 0, bend = 0
        for i in range(n):
            if -eta[i] < self.edge:
                if i == 0 or eta[i] != eta[i - 1]:
                    value = barrier(eta[i], self.edge, &slope, &bend)
                self.barrier += self.weight[i] * value
                self.moments[n + i] += slope
                self.moments[<size_t>(1 + self.kernel.k) * n + i] += bend

    cdef int resume(self, Workspace work) except -1 nogil:
        """Let `moments_of` read the latest evaluation on this workspace."""
        if self.is_interpolated and (work.owner != <void*>self or self.evaluated_on != <void*>work):
            self.take_eta(work)
        return 0

    cdef Moments moments_of(
        self, int first, int count, uint64_t wanted, int n_totals, double* buffer, Workspace work
    ) noexcept nogil:
        """Return the `wanted` outputs of up to a tile of groups. `buffer` has a tile for each.

        Add the weighted sums of the first `n_totals` outputs to `totals`.
        """
        cdef const double* column
        cdef int c
        if self.is_interpolated:
            read_tile(
                &self.fitted, work.eta.data(), first, count, wanted, buffer,
                self.weight + first, n_totals, self.totals.data()
            )
            return Moments(buffer, GRM_TILE)
        for c in range(n_totals):
            column = &self.moments[<size_t>c * self.n_groups + first]
            vector_loops().add_dots(count, 1, &column, self.weight + first, &self.totals[c])
        return Moments(self.moments.data() + first, self.n_groups)

    cdef int take_output(
        self, int output, double* out, Workspace work, int n_totals=0
    ) except -1 nogil:
        """Write one output of every group, unless `out` is NULL, and take the first `totals`."""
        cdef int count, first = 0
        cdef double* buffer = room(work.tile, (output + 1) * GRM_TILE)
        cdef Moments moments
        cdef uint64_t wanted = <uint64_t>(out != NULL) << output % 64
        self.resume(work)
        self.clear_totals()
        while first < self.n_groups:
            count = min(self.n_groups - first, <int>GRM_TILE)
            moments = self.moments_of(first, count, wanted, n_totals, buffer, work)
            if out != NULL:
                memcpy(out + first, moments.values + output * moments.stride, 8 * count)
            first += count
        return 0

    cdef int take_errors(self, Workspace work, double* out) except -1 nogil:
        """Write expected - observed, (slots, rows). This must be the latest design on `work`."""
        cdef int slot
        for slot in range(self.kernel.k):
            self.take_error(slot, out + <size_t>slot * self.table.n, work)
        return 0

    cdef int take_error(
        self, int slot, double* out, Workspace work, int n_totals=0
    ) except -1 nogil:
        """As `take_errors`, for one slot."""
        cdef int i, n = self.table.n
        cdef Column own = self.table.column(self.table.plane(self.kernel.codes[slot]), self.node)
        cdef double* means = out if self.is_by_row else room(work.scratch, self.n_groups)
        self.take_output(1 + slot, means, work, n_totals)
        for i in range(0 if self.is_by_row else n):
            out[i] = means[work.group[i]]
        if own.rows != NULL:
            add_list(own, -1, out)
            return 0
        for i in range(n):
            out[i] -= own.values[i]
        return 0

    cdef size_t count_bytes(self) noexcept nogil:
        return 4 * (self.groups.capacity() + self.fitted.rows.capacity()) + 8 * (
            self.weights.capacity() + self.offsets.capacity() + self.roots.capacity()
            + self.whole.capacity() + self.values.capacity() + self.moments.capacity()
            + self.fitted.exact.capacity() + self.fitted.series.terms.capacity()
        )

    cdef void release(self) noexcept nogil:
        """Give back the memory. The design must then be built again."""
        cdef vector[int] groups
        cdef Interpolant fitted
        fitted.series.points = self.fitted.series.points
        self.m = 0
        self.groups.swap(groups)
        swap(self.fitted, fitted)
        free(self.weights)
        free(self.offsets)
        free(self.roots)
        free(self.whole)
        free(self.values)
        free(self.moments)
