# distutils: language = c++
"""Chebyshev series of a kernel's outputs in one or two slots of eta, from a grid of exact values.

The decay of a series that has not died out tells how many points it needs.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, log, log10, sqrt
from libc.string cimport memset

from ..aligned cimport room
from .kernel cimport LEAST_ERROR, covariance_index
from .windows cimport (
    GRM_DEPTH, GRM_OUTPUTS, GRM_POINTS, GRM_TABLE_ROOTS, GRM_TERMS, vector_loops
)

cdef enum:
    STEP = 8  # points: a vector of them
    SIZES = 16  # of grids, up to GRM_POINTS
    FEWEST_POINTS = 24
    POINTS_A_DIGIT = 6  # what a column of counts usually needs beyond 8

# The most that the terms left out may add to a mean, in units of its root's deviation, is the
# accuracy's `error`. These are its multiples for A, and for the variance of any sum of the roots.
# Such errors swing about 0, so a sum over the rows has a hundredth of them.
cdef double OF_A = 0.01
cdef double OF_VARIANCES = 1000
cdef double MOST_ROUNDING = 1e-5  # of such a variance; the rows' own rounding averages out
cdef double GROWTH = 1.3  # the least, from one grid to the next
cdef double MOST_EXCESS = 4  # of a box: the decay of so few terms foretells no more
cdef double MARGIN = 4  # for a term that is foretold, and stands for its whole row


def _grid(size):
    """Return the map from values to terms, (point, term), followed by the points."""
    angles = np.pi * (np.outer(2 * np.arange(size) + 1, np.arange(size)) % (4 * size)) / (2 * size)
    halved = np.where(np.arange(size), 2, 1) / size
    return np.append(np.cos(angles) * halved, np.cos(angles[:, 1]))


# How far along a grid the middle of each bin lies.
cdef double[BINS] places = np.arccos((2 * np.arange(BINS) + 1) / <int>BINS - 1) / np.pi
cdef const double* grids[SIZES + 1]
cdef const double[::1] _view
_arrays = [_grid(size) for size in range(STEP, GRM_POINTS + 1, STEP)]
for _place, _view in enumerate(_arrays):
    grids[_place + 1] = &_view[0]


cdef double fit_series(
    Series* series, Kernel kernel, const double* common, int most, Accuracy accuracy
) except -1 nogil:
    """Return 0 if a grid of at most so many points makes a series that is exact enough.

    Otherwise, return about how many times too wide the box is: infinitely, if no narrower will do.
    With two axes, a series along the first alone finds out cheaply how many points that needs.
    """
    cdef double allowed[GRM_OUTPUTS]
    cdef double along = 0, across
    cdef int points = series.points, depth = STEP if points and series.second >= 0 else 1
    if not points:  # where few points may be spent, a small grid is worth a try
        points = whole_steps(min(8 - POINTS_A_DIGIT * log10(accuracy.error), most / 8.0))
    points, series.points = min(max(points, <int>FEWEST_POINTS), most // STEP * STEP), 0
    while 0 < points * depth <= most:
        if not take_terms(series, kernel, common, points, depth, accuracy, allowed):
            return INFINITY
        cut_terms(series, kernel.n_outputs, points, depth, allowed, &along, &across)
        if not (along <= GRM_POINTS and across <= GRM_DEPTH):
            break
        if along <= points and across <= depth and (depth > 1 or series.second < 0):
            series.points = whole_steps(along)
            return series.size > GRM_TERMS
        if depth == 1 and series.second >= 0:
            points, depth = min(whole_steps(along + 2), <int>GRM_POINTS), STEP
        else:
            if along > points:  # by enough that terms which are only noise soon end the tries
                points = whole_steps(max(along, min(GROWTH * points, <double>GRM_POINTS)))
            depth = whole_steps(max(across, depth)) if depth > 1 else 1
    return min(max(along / min(most, <int>GRM_POINTS), 1.0), MOST_EXCESS)


cdef inline int whole_steps(double points) noexcept nogil:
    return <int>((points + STEP - 1e-6) / STEP) * STEP


cdef int take_terms(
    Series* series, Kernel kernel, const double* common, int points, int depth, Accuracy accuracy,
    double* allowed
) except -1 nogil:
    """Take the terms, (depth, points, width), and the error that each output is allowed.

    False means that no series can keep to that.
    """
    cdef Buffer buffer
    cdef int i, j, c, k = kernel.k, n = points * depth, width = whole_steps(kernel.n_outputs)
    cdef double* values = room(buffer, (width + k + kernel.n_outputs) * n)
    cdef double* eta = values + width * n
    cdef double* exact = eta + k * n
    cdef double* terms = room(series.terms, width * n)
    cdef const double* along = grids[points // STEP]
    cdef const double* across = grids[depth // STEP]
    cdef double second = 0
    for j in range(2):
        series.fields.centre[j] = (series.ends[2 * j + 1] + series.ends[2 * j]) / 2
        series.fields.half[j] = (series.ends[2 * j + 1] - series.ends[2 * j]) / 2
    series.fields.shear, series.fields.terms = series.shear, terms
    series.fields.width, series.fields.points, series.fields.depth = width, points, depth
    for j in range(k):
        vector_loops().combine(n, 0, NULL, NULL, common[j], eta + j * n)
    for j in range(depth):
        if series.second >= 0:
            second = series.fields.centre[1]
            second += series.fields.half[1] * across[depth * depth + j] if depth > 1 else 0
            for i in range(points):
                eta[series.second * n + j * points + i] = second
        for i in range(points):
            eta[series.slot * n + j * points + i] = (
                series.fields.centre[0] - series.shear * second
                + series.fields.half[0] * along[points * points + i]
            )
    kernel.evaluate(n, eta, exact)
    if not allowed_errors(series, k, exact, accuracy, allowed):
        return False

    # Less their first value, they lose fewer digits.
    cdef double* start = terms if depth > 1 else values
    for c in range(width):
        for i in range(n):
            start[i * width + c] = exact[c * n + i] - exact[c * n] if c < kernel.n_outputs else 0
    if depth > 1:
        vector_loops().transform(depth, across, terms, points * width, values)
    for j in range(depth):
        i = j * points * width
        vector_loops().transform(points, along, values + i, width, terms + i)
    for c in range(kernel.n_outputs):
        terms[c] += exact[c * n]
    return True


cdef bint allowed_errors(
    const Series* series, int k, const double* exact, Accuracy accuracy, double* allowed
) noexcept nogil:
    """Write each output's, from the moments on the grid.

    A slot's deviation is its least, or if only its sums are read, about its mean over the rows.
    """
    cdef int points = series.fields.points, n = points * series.fields.depth
    cdef const double* middle = exact + series.fields.depth // 2 * points
    cdef double covariance[GRM_TABLE_ROOTS][GRM_TABLE_ROOTS]
    cdef double deviation[GRM_TABLE_ROOTS]
    cdef int b, i, j, output
    cdef double variance, rounding = 0
    for i in range(n):
        if not fabs(exact[i]) < INFINITY:
            return False
        rounding = max(rounding, 4e-15 * fabs(exact[i]))
    for j in range(k):
        for i in range(j + 1):
            output, covariance[j][i] = covariance_index(k, i, j), 0
            for b in range(BINS):
                variance = middle[output * n + <int>(places[b] * points)]
                covariance[j][i] += series.shares[b] * variance
        variance = covariance[j][j]
        for i in range(n if accuracy.by_row >> j & 1 else 0):
            variance = min(variance, exact[output * n + i])
        deviation[j] = sqrt(max(variance, 1e-300))
    cdef double apart = least_unexplained(k, covariance)
    variance = max(OF_VARIANCES * accuracy.error * apart, LEAST_ERROR) + rounding
    allowed[0] = OF_A * accuracy.error + rounding
    for j in range(k):
        allowed[1 + j] = (accuracy.error + rounding) * deviation[j]
        for i in range(j + 1):
            allowed[covariance_index(k, i, j)] = variance * deviation[i] * deviation[j]
    return rounding < MOST_ROUNDING * apart


cdef double least_unexplained(int k, double covariance[][GRM_TABLE_ROOTS]) noexcept nogil:
    """Return the least share of a root's variance that the earlier ones leave. The matrix is lost.

    The roots of a narrow density are so nearly collinear that a Hessian needs every digit.
    """
    cdef int a, b, j
    cdef double given[GRM_TABLE_ROOTS]
    cdef double least = 1
    for j in range(k):
        given[j] = covariance[j][j]
    for j in range(k):
        if not covariance[j][j] > 0:
            return 0
        least = min(least, covariance[j][j] / given[j])
        for a in range(j + 1, k):
            for b in range(j + 1, a + 1):
                covariance[a][b] -= covariance[a][j] / covariance[j][j] * covariance[b][j]
    return least


cdef void cut_terms(
    Series* series, int n_outputs, int points, int depth, const double* allowed, double* along,
    double* across
) noexcept nogil:
    """Leave out the last terms of each output. Write how many points each axis needs."""
    cdef int c, i, j, length, longest, width = series.fields.width
    cdef double dropped, start, end, size, earlier = 0
    cdef const double* terms
    along[0] = across[0] = series.size = 0
    for j in range(depth):
        longest, size = 0, 0
        memset(series.fields.lengths[j], 0, GRM_OUTPUTS * sizeof(int))
        for c in range(n_outputs):
            terms, length, dropped = &series.terms[j * points * width + c], points, 0
            while length > (j == 0):
                dropped += fabs(terms[(length - 1) * width])
                if not dropped <= allowed[c]:
                    break
                length -= 1
            series.fields.lengths[j][c] = length
            longest = max(longest, length)
            for i in range(length if j else 0):
                size = max(size, fabs(terms[i * width]) / allowed[c])
            start = fabs(series.terms[width + c]) + fabs(series.terms[2 * width + c])
            end = fabs(terms[(points - 1) * width]) + fabs(terms[(points - 2) * width])
            along[0] = max(
                along[0],
                length + 2 if length + 2 <= points else needed(points, start, end, allowed[c])
            )
        series.size += longest
        if j and longest:  # the terms fall fast enough to foretell the next ones
            across[0] = j + 1 + (j == 1 or MARGIN * size * size > earlier)
        earlier = size


cdef inline double needed(int points, double start, double end, double allowed) noexcept nogil:
    """Return when terms that have fallen from `start` to `end` will be as small as is allowed."""
    if not start > end > 0:
        return INFINITY
    return max(2 + points * log(start / allowed) / log(start / end), points + 1.0)
