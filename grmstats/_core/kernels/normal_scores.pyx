"""A gaussian kernel of a column's normal score. families/ranked.py describes the map."""

import numpy as np

from libc.math cimport expm1, fabs, log1p
from libc.stdint cimport uint64_t

from .kernel cimport Kernel


cdef double interpolate(double x, const double* xs, const double* ys, int n) noexcept nogil:
    cdef int middle, low = 0, high = n - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return ys[low] + (ys[high] - ys[low]) / (xs[high] - xs[low]) * (x - xs[low])


cdef class ScoreKernel(Kernel):
    cdef Kernel normal
    cdef const double[::1] knots, scores
    cdef double below, above  # the scales of the tails

    def __init__(self, Kernel normal, knots, scores, tails):
        super().__init__(normal.codes)
        self.normal, self.series_from = normal, normal.series_from
        self.knots, self.scores = np.array(knots, float), np.array(scores, float)
        self.below, self.above = tails

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        self.normal.evaluate(n, eta, out)

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        cdef int n = self.knots.shape[0]
        if not self.normal.draw(eta, room, stream, out):
            return False
        cdef double z = out[0], inside = min(max(z, self.scores[0]), self.scores[n - 1])
        out[0] = interpolate(inside, &self.scores[0], &self.knots[0], n)
        out[0] += (self.above if z > inside else -self.below) * expm1(fabs(z - inside))
        return fabs(out[0]) < 1e150

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        cdef int n = self.knots.shape[0]
        cdef double inside = min(max(x, self.knots[0]), self.knots[n - 1])
        cdef double z = interpolate(inside, &self.knots[0], &self.scores[0], n)
        if x > inside:
            z += log1p((x - inside) / self.above)
        elif x < inside:
            z -= log1p((inside - x) / self.below)
        self.normal.take_statistics(z, out)
