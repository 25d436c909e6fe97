"""A kernel whose statistics are another's, moved to a centre."""

import numpy as np

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from .kernel cimport MAX_SLOTS, Kernel, beyond, covariance_index

cdef enum:
    ROOM = 4096  # numbers in each buffer of a block of rows; at least MAX_OUTPUTS


cdef class LoweredKernel(Kernel):
    """Each statistic less a constant. That changes A and the means, and not the distribution."""

    cdef Kernel inner
    cdef const double[::1] constants

    def __init__(self, Kernel inner, constants):
        super().__init__(inner.codes)
        self.inner, self.constants = inner, np.array(constants, float)
        self.series_from, self.cool = inner.series_from, inner.cool

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        self.inner.evaluate(n, eta, out)
        self.lower(n, eta, out)

    cdef int use_bounds(
        self, long n, const double* eta, int n_subdomains, double* out, double* gap
    ) except -1 nogil:
        self.inner.use_bounds(n, eta, n_subdomains, out, gap)
        self.lower(n, eta, out)
        return 0

    cdef void lower(self, long n, const double* eta, double* out) noexcept nogil:
        cdef long i
        cdef int j
        cdef double constant
        for j in range(self.k):
            constant = self.constants[j]
            for i in range(n * (constant != 0)):
                out[i] -= constant * eta[j * n + i]
                out[(1 + j) * n + i] -= constant

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        return self.inner.draw(eta, room, stream, out)

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        cdef int j
        self.inner.take_statistics(x, out)
        for j in range(self.k):
            out[j] -= self.constants[j]


cdef inline void add_covariance(int k, int n, double* out, int j, double factor) noexcept nogil:
    """Add to slot 0's covariance with slot j a multiple of slot 1's."""
    cdef int i
    for i in range(n):
        out[covariance_index(k, 0, j) * n + i] += factor * out[covariance_index(k, 1, j) * n + i]


cdef class MovedKernel(Kernel):
    """The statistics u^2, u and the higher roots of v = u - centre, from a kernel of v alone."""

    cdef Kernel inner
    cdef double centre

    def __init__(self, Kernel inner, double centre):
        super().__init__(inner.codes)
        self.inner, self.centre, self.series_from = inner, centre, inner.series_from

    cdef void move_eta(self, int count, long n, const double* eta, double* moved) noexcept nogil:
        """Write the eta of v for `count` of n rows."""
        cdef int i, j
        for j in range(self.k):
            memcpy(moved + j * count, eta + j * n, count * sizeof(double))
        for i in range(count):
            moved[count + i] += 2 * self.centre * moved[i]

    cdef void move_means(self, int count, long n, const double* eta, double* part) noexcept nogil:
        """Turn A and the means of v into those of u, as u^2 = v^2 + 2 m v + m^2."""
        cdef double m = self.centre
        cdef int i
        for i in range(count):
            part[i] += (eta[i] * m + eta[n + i]) * m
            part[count + i] += (2 * part[2 * count + i] + m) * m
            part[2 * count + i] += m

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        cdef double moved[ROOM]
        cdef double part[ROOM]
        cdef long first = 0
        cdef int j, count, most = ROOM // self.n_outputs // 8 * 8 or 1
        while first < n:
            count = min(n - first, <long>most)
            self.move_eta(count, n, eta + first, moved)
            self.inner.evaluate(count, moved, part)
            self.move_means(count, n, eta + first, part)
            # u^2's variance takes its covariance with u twice: before that moves, and after.
            add_covariance(self.k, count, part, 0, 2 * self.centre)
            for j in range(self.k - 1, -1, -1):
                add_covariance(self.k, count, part, j, 2 * self.centre)
            for j in range(self.n_outputs):
                memcpy(out + j * n + first, part + j * count, count * sizeof(double))
            first += count

    cdef int use_bounds(
        self, long n, const double* eta, int n_subdomains, double* out, double* gap
    ) except -1 nogil:
        cdef double moved[MAX_SLOTS]
        cdef double part[1 + MAX_SLOTS]
        cdef long i
        cdef int j
        for i in range(n):
            self.move_eta(1, n, eta + i, moved)
            self.inner.use_bounds(1, moved, n_subdomains, part, gap + i)
            self.move_means(1, n, eta + i, part)
            for j in range(1 + self.k):
                out[j * n + i] = part[j]
        return 0

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        cdef double moved[MAX_SLOTS]
        self.move_eta(1, 1, eta, moved)
        if not self.inner.draw(moved, room, stream, out):
            return False
        out[0] += self.centre
        return True

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        self.inner.take_statistics(beyond(x, self.centre), out)
        out[0], out[1] = x * x, x
