"""The kernel of any family on the values 0, 1, ..., m - 1, from a table of its statistics."""

from libc.math cimport INFINITY, exp
from libc.stdint cimport uint64_t

from .draws cimport uniform
from .kernel cimport Kernel
from .windows cimport vector_loops

cdef enum:
    SERIES_FROM = 1000  # rows, from which interpolation beats the sum


cdef class FiniteKernel(Kernel):
    cdef const double[:, ::1] statistics  # (value, slot)
    cdef const double[::1] log_base

    def __init__(self, codes, statistics, log_base, bint roots_coincide):
        super().__init__(codes)
        self.series_from = SERIES_FROM
        self.statistics, self.log_base, self.roots_coincide = statistics, log_base, roots_coincide

    cdef inline double exponent(self, const double* eta, int x) noexcept nogil:
        cdef double total = self.log_base[x]
        cdef int j
        for j in range(self.k):
            if self.statistics[x, j] != 0:  # eta may be infinite
                total += eta[j] * self.statistics[x, j]
        return total

    cdef double highest(self, const double* eta) noexcept nogil:
        cdef double top = -INFINITY
        cdef int x
        for x in range(self.log_base.shape[0]):
            top = max(top, self.exponent(eta, x))
        return top

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        vector_loops().sum_levels(
            self.k, self.log_base.shape[0], &self.statistics[0, 0], &self.log_base[0], n, eta, out
        )

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        cdef int x
        cdef double left = 0, top = self.highest(eta)
        for x in range(self.log_base.shape[0]):
            left += exp(self.exponent(eta, x) - top)
        left *= uniform(stream)
        for x in range(self.log_base.shape[0] - 1, -1, -1):
            left -= exp(self.exponent(eta, x) - top)
            if left < 0:
                break
        out[0] = x
        return left == left

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        cdef int j
        for j in range(self.k):
            out[j] = self.statistics[<int>x, j]
