# distutils: language = c++
"""Kernels for values of 0 or more: the lognormal, and an atom at 0 beside any positive part."""

from libc.math cimport INFINITY, exp, log
from libc.stdint cimport uint64_t

from .interpolation cimport evaluate_rows as evaluate_all
from .draws cimport uniform
from .kernel cimport MAX_OUTPUTS, MAX_SLOTS, Accuracy, Kernel, covariance_index
from .windows cimport vector_loops

cdef enum:
    BLOCK = 256  # rows at a time


cdef class LogNormalKernel(Kernel):
    """A gaussian kernel, of u = log(x / unit)."""

    cdef Kernel normal
    cdef double shift

    def __init__(self, Kernel normal, double unit):
        super().__init__(normal.codes)
        self.normal, self.shift, self.series_from = normal, log(unit), normal.series_from

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        self.normal.evaluate(n, eta, out)

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        if not self.normal.draw(eta, room, stream, out):
            return False
        out[0] = exp(out[0] + self.shift)
        return 1e-150 < out[0] < 1e150

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        self.normal.take_statistics(log(x) - self.shift if x > 0 else 0, out)


cdef class ZeroAtomKernel(Kernel):
    """Adds x = 0, with base measure 1. A last code beyond the `positive` kernel's is [x > 0].

    That slot only weighs the two parts, so it may vary by row and still leave the positive part
    to a series.
    """

    cdef Kernel positive
    cdef double at_zero[MAX_SLOTS]  # the positive part's statistics; a centre moves them

    def __init__(self, codes, Kernel positive):
        super().__init__(codes)
        self.positive, self.series_from = positive, positive.series_from
        positive.take_statistics(0, self.at_zero)

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        self.positive.evaluate(n, eta, out)
        self.add_atom(n, eta, out)

    cdef int evaluate_rows(
        self, long n, const double* eta, uint64_t varying, Accuracy accuracy, double* out
    ) except -1 nogil:
        varying &= (1ULL << self.positive.k) - 1
        evaluate_all(self.positive, n, eta, varying, accuracy, out)
        self.add_atom(n, eta, out)
        return 0

    cdef void add_atom(self, long n, const double* eta, double* out) noexcept nogil:
        """Turn the positive part's outputs, in the first rows of `out`, into the whole's."""
        cdef double log_odds[BLOCK]
        cdef double present[BLOCK]
        cdef double absent[BLOCK]
        cdef double atom[BLOCK]  # its log mass
        cdef int i, a, b, count, inner = self.positive.k, k = self.k
        cdef long first = 0
        cdef double* mean
        cdef double* target
        cdef const double* source
        while first < n:
            count, mean = min(n - first, <long>BLOCK), out + n + first
            for i in range(count):
                log_odds[i] = out[first + i] + (eta[inner * n + first + i] if k > inner else 0)
                atom[i] = 0
            for a in range(inner):
                for i in range(count * (self.at_zero[a] != 0)):
                    atom[i] += eta[a * n + first + i] * self.at_zero[a]
                    mean[a * n + i] -= self.at_zero[a]
            for i in range(count):
                log_odds[i] -= atom[i]
            for i in range(count, (count + 7) // 8 * 8):
                log_odds[i] = 0
            vector_loops().logistic(count, log_odds, present, absent)
            for i in range(count):
                out[first + i] = log_odds[i] + atom[i] if log_odds[i] < INFINITY else INFINITY
            # From the last row up, as the covariances move down to make room for a mean.
            for a in range(inner - 1, -1, -1):
                for b in range(a, -1, -1):
                    source = out + covariance_index(inner, a, b) * n + first
                    target = out + covariance_index(k, a, b) * n + first
                    for i in range(count):
                        target[i] = present[i] * (
                            source[i] + absent[i] * mean[a * n + i] * mean[b * n + i]
                        )
            if k > inner:
                for i in range(count):
                    mean[inner * n + i] = 1
                for a in range(k):
                    target = out + covariance_index(k, inner, a) * n + first
                    for i in range(count):
                        target[i] = present[i] * absent[i] * mean[a * n + i]
            for a in range(k):
                for i in range(count):
                    mean[a * n + i] = mean[a * n + i] * present[i] + self.at_zero[a]
            first += count

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        cdef double moments[MAX_OUTPUTS]
        cdef int j
        self.evaluate(1, eta, moments)
        out[0] = 0
        if not moments[0] < INFINITY:
            return False
        for j in range(self.positive.k):
            moments[0] -= eta[j] * self.at_zero[j]
        return log(uniform(stream)) < -moments[0] or self.positive.draw(eta, room, stream, out)

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        out[self.k - 1] = x > 0
        self.positive.take_statistics(x, out)
