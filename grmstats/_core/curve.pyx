# distutils: language = c++
"""The moments of many rows whose eta differ in one slot only, as with pairs and no covariates.

They are smooth functions of that slot, so a few exact values determine the rest. An interval is
halved until its Chebyshev series has died out to the exact evaluator's own precision, or until it
has so few rows that they are better computed one by one.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cos, fabs, sqrt
from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from .kernel cimport covariance_index
from .windows cimport GRM_POINTS, GRM_TABLE_ROOTS, vector_loops

cdef enum:
    MIN_ROWS = 64  # with fewer, trials that fail cost more than those that succeed save
    MAX_OUTPUTS = 45  # at GRM_TABLE_ROOTS roots

# The most that a series' last coefficients may be: in A, and in units of the roots' deviations.
cdef double A_ERROR = 1e-11
cdef double MEAN_ERROR = 1e-9
cdef double COVARIANCE_ERROR = 1e-7

cdef double[GRM_POINTS] points
cdef double[GRM_POINTS][GRM_POINTS] transform
for _i in range(GRM_POINTS):
    points[_i] = cos(M_PI * _i / (GRM_POINTS - 1))
    for _j in range(GRM_POINTS):
        transform[_i][_j] = cos(M_PI * _i * _j / (GRM_POINTS - 1)) * 2 / (GRM_POINTS - 1) / (
            (1 + (_i % (GRM_POINTS - 1) == 0)) * (1 + (_j % (GRM_POINTS - 1) == 0))
        )


cdef struct Line:
    int n, slot
    const double* eta
    double* out
    int* exact  # the rows that no series covers
    int n_exact


def moments_on_line(Kernel kernel, const double[:, ::1] eta, int slot):
    """As Kernel.moments, for an eta whose other slots are constant."""
    cdef double[:, ::1] out = np.empty((kernel.n_outputs, eta.shape[1]))
    kernel.evaluate_rows(eta.shape[1], &eta[0, 0], 1 << slot, &out[0, 0])
    return np.asarray(out)


cdef class SmoothKernel(Kernel):
    cdef int evaluate_rows(
        self, long n, const double* eta, uint64_t varying, double* out
    ) except -1 nogil:
        cdef int slot = 0
        if n < 2 * MIN_ROWS or self.k > GRM_TABLE_ROOTS or self.is_cheap or varying & (varying - 1):
            self.evaluate(n, eta, out)
            return 0
        while varying >> (slot + 1):
            slot += 1
        return evaluate_on_line(self, n, eta, slot, out)


cdef int evaluate_on_line(
    Kernel kernel, int n, const double* eta, int slot, double* out
) except -1 nogil:
    cdef vector[int] rows
    cdef vector[double] packed
    cdef int i, j, k = kernel.k
    rows.resize(2 * n)
    for i in range(n):
        rows[i] = i
    cdef Line line = Line(n, slot, eta, out, rows.data() + n, 0)
    cover(kernel, &line, rows.data(), n, 0)

    cdef size_t left = line.n_exact
    packed.resize((k + kernel.n_outputs) * left + 1)
    for j in range(k):
        for i in range(line.n_exact):
            packed[j * left + i] = eta[<size_t>j * n + line.exact[i]]
    kernel.evaluate(left, packed.data(), packed.data() + k * left)
    for j in range(kernel.n_outputs):
        for i in range(line.n_exact):
            out[<size_t>j * n + line.exact[i]] = packed[(k + j) * left + i]
    return 0


cdef void cover(Kernel kernel, Line* line, int* rows, int count, double excess) noexcept nogil:
    """Fill in these rows. `excess` is a guess of their series' error, over what is allowed."""
    cdef double series[MAX_OUTPUTS * GRM_POINTS]
    cdef double eta[GRM_TABLE_ROOTS]
    cdef const double* value = line.eta + <size_t>line.slot * line.n
    cdef double low = INFINITY, high = -INFINITY
    cdef int i, row, below = 0
    for i in range(count):
        low, high = min(low, value[rows[i]]), max(high, value[rows[i]])
    cdef double middle = (low + high) / 2
    if count > 1 and low == high:
        for i in range(kernel.k):
            eta[i] = line.eta[<size_t>i * line.n + rows[0]]
        kernel.evaluate(1, eta, series)
        for row in range(count):
            for i in range(kernel.n_outputs):
                line.out[<size_t>i * line.n + rows[row]] = series[i]
        return
    if count < MIN_ROWS or not low < middle < high or excess == INFINITY:
        for i in range(count):
            line.exact[line.n_exact + i] = rows[i]
        line.n_exact += count
        return
    if excess < 100:
        excess = fit_series(kernel, line, middle, high - middle, series)
        if excess <= 1:
            vector_loops().sum_series(
                kernel.n_outputs, series, middle, 1 / (high - middle), count, rows, value, line.n,
                line.out
            )
            return
    for i in range(count):
        row = rows[i]
        rows[i] = rows[below]
        rows[below] = row
        below += value[row] < middle
    # Halving an interval cuts the error about three hundredfold.
    cover(kernel, line, rows, below, excess / 300)
    cover(kernel, line, rows + below, count - below, excess / 300)


cdef double fit_series(
    Kernel kernel, const Line* line, double middle, double half, double* series
) noexcept nogil:
    """Return the series' error over what is allowed; infinite if no narrower one will do."""
    cdef double eta[GRM_TABLE_ROOTS * GRM_POINTS]
    cdef double exact[MAX_OUTPUTS * GRM_POINTS]
    cdef double allowed[MAX_OUTPUTS]
    cdef double deviation[GRM_TABLE_ROOTS]
    cdef int i, j, c, k = kernel.k
    cdef double total, excess = 0, size = 0, sharpness = INFINITY
    for j in range(k):
        for i in range(GRM_POINTS):
            eta[j * GRM_POINTS + i] = (
                middle + half * points[i] if j == line.slot else line.eta[<size_t>j * line.n]
            )
    kernel.evaluate(GRM_POINTS, eta, exact)
    for i in range(GRM_POINTS):
        if not fabs(exact[i]) < INFINITY:
            return INFINITY
        size = max(size, fabs(exact[i]))
        sharpness = min(sharpness, exact[GRM_POINTS + i] ** 2 / exact[(1 + k) * GRM_POINTS + i])
    # The roots of a narrow density are so nearly collinear that a Hessian needs every digit,
    # unless the rows' means differ widely.
    total = exact[GRM_POINTS] / exact[2 * GRM_POINTS - 1]
    sharpness = min(sharpness, 4 * total / (total - 1) ** 2)
    if sharpness > 1e4:
        return INFINITY
    size *= 4e-15  # the exact values' own rounding
    allowed[0] = A_ERROR + size
    for j in range(k):
        total = INFINITY
        for i in range(GRM_POINTS):
            total = min(total, exact[covariance_index(k, j, j) * GRM_POINTS + i])
        deviation[j] = sqrt(max(total, 1e-300))
        allowed[1 + j] = (MEAN_ERROR + size) * deviation[j]
        for i in range(j + 1):
            allowed[covariance_index(k, i, j)] = (
                (COVARIANCE_ERROR / max(sharpness, 1.0) + size) * deviation[i] * deviation[j]
            )
    for c in range(kernel.n_outputs):
        for j in range(GRM_POINTS):
            total = 0
            for i in range(GRM_POINTS):
                total += transform[j][i] * exact[c * GRM_POINTS + i]
            series[c * GRM_POINTS + j] = total
            if j >= GRM_POINTS - 2:
                total = fabs(total) / allowed[c]
                excess = max(excess, total) if total < 1e8 else 1e8
    return excess
