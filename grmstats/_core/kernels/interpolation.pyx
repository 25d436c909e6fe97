# distutils: language = c++
"""The moments of many rows whose eta differ in one or two slots, as with pairs and triples.

They are smooth functions of those slots, so a series through a few exact values gives the rest.
Where none does, one is tried on the fullest half of the range, and the rows that are left out are
evaluated apart. The sum of any output over the rows follows from the sums of the polynomials. So
only the outputs that meet a feature are ever read row by row.
"""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset
from libcpp.algorithm cimport lower_bound

from ..aligned cimport Buffer, room
from .chebyshev cimport BINS, fit_series
from .kernel cimport LEAST_ERROR, covariance_index
from .windows cimport GRM_OUTPUTS, GRM_TABLE_ROOTS, GRM_TILE, vector_loops

cdef enum:
    ROWS_A_POINT = 3  # with fewer, trials that fail cost more than those that succeed save
    FEWEST_ROWS = 48
    SAMPLE = 256  # rows that are enough to tell where the others lie
    PROBES = 8  # rows that tell how alike two slots' statistics are


def interpolated(
    Kernel kernel, const double[:, ::1] eta, int slot, int second=-1, double error=LEAST_ERROR
):
    """As Kernel.moments, for an eta whose other slots are constant."""
    cdef double[:, ::1] out = np.empty((kernel.n_outputs, eta.shape[1]))
    cdef const double[::1] common = np.array(eta[:, 0])
    cdef uint64_t varying = 1 << slot | (1 << second if second >= 0 else 0)
    cdef Interpolant fitted
    fitted.series.points = 0
    if kernel.k > GRM_TABLE_ROOTS or not interpolate(
        &fitted, kernel, eta.shape[1], &eta[0, 0], &common[0], varying, slot, second,
        Accuracy(error, -1)
    ):
        return kernel.moments(eta)
    read_whole(&fitted, &eta[0, 0], &out[0, 0])
    return np.asarray(out)


cdef int evaluate_rows(
    Kernel kernel, long n, const double* eta, uint64_t varying, Accuracy accuracy, double* out
) except -1 nogil:
    """As Kernel.evaluate, where only the slots whose bits are in `varying` differ by row."""
    cdef double common[GRM_TABLE_ROOTS]
    cdef Interpolant fitted
    cdef int j, slot = 0
    if varying == 0 and n > 1:
        return repeat_first(kernel, n, eta, out)
    if n >= kernel.series_from and kernel.k <= GRM_TABLE_ROOTS and not varying & (varying - 1):
        while varying >> (slot + 1):
            slot += 1
        for j in range(kernel.k):
            common[j] = eta[j * n]
        fitted.series.points = 0
        if interpolate(&fitted, kernel, n, eta, common, varying, slot, -1, accuracy):
            return read_whole(&fitted, eta, out)
    return kernel.evaluate_rows(n, eta, varying, accuracy, out)


cdef int repeat_first(Kernel kernel, long n, const double* eta, double* out) except -1 nogil:
    cdef vector[double] row
    cdef int j
    row.resize(kernel.k + kernel.n_outputs)
    for j in range(kernel.k):
        row[j] = eta[j * n]
    kernel.evaluate(1, row.data(), row.data() + kernel.k)
    for j in range(kernel.n_outputs):
        vector_loops().combine(n, 0, NULL, NULL, row[kernel.k + j], out + j * n)
    return 0


cdef int interpolate(
    Interpolant* fitted, Kernel kernel, int n, const double* eta, const double* common,
    uint64_t varying, int slot, int second, Accuracy accuracy
) except -1 nogil:
    """Return whether a series in `slot`, and in `second` unless that is -1, serves.

    Of `eta`, (k, n), only the `varying` slots are read. In most rows, the others of those must have
    their `common` values.
    """
    cdef Series* series = &fitted.series
    cdef Buffer buffer
    cdef vector[int] found
    cdef int _, j, inside = n
    cdef double excess
    fitted.rows.clear()
    fitted.n, fitted.n_outputs, series.slot, series.second = n, kernel.n_outputs, slot, second
    series.shear = series.ends[2] = series.ends[3] = 0
    for j in range(kernel.k):
        if j != slot and j != second and varying >> j & 1:
            leave_out(fitted.rows, n, eta + <size_t>j * n, common[j], common[j], found)
    if 2 * fitted.rows.size() > <size_t>n:
        return False
    cdef const double* values = eta + <size_t>slot * n
    if second >= 0:
        values = sheared(series, kernel, n, eta, common, room(buffer, n))
    take_range(n, values, series.ends)
    for j in range(1 + (second >= 0)):
        if not 1e-30 < series.ends[2 * j + 1] - series.ends[2 * j] < 1e30:
            return False
    take_shares(series, n, values)
    while (excess := fit_series(series, kernel, common, inside // ROWS_A_POINT, accuracy)):
        if second >= 0 or excess == INFINITY:
            return False
        for _ in range(1 + (excess > 2)):
            keep_fullest_half(series)
            inside = min(take_shares(series, n, values), n - 1)
        if inside < FEWEST_ROWS or series.ends[1] - series.ends[0] < 1e-9 * fabs(series.ends[0]):
            return False
    leave_out(fitted.rows, n, values, series.ends[0], series.ends[1], found)
    if second >= 0:
        leave_out(fitted.rows, n, eta + <size_t>second * n, series.ends[2], series.ends[3], found)
    fitted.exact.resize(fitted.n_outputs * fitted.rows.size())
    if fitted.rows.size():
        pack(kernel.k, n, eta, common, varying, fitted.rows, buffer)
        evaluate_rows(
            kernel, fitted.rows.size(), buffer.data(), varying, accuracy, fitted.exact.data()
        )
    return True


cdef int pack(
    int k, int n, const double* eta, const double* common, uint64_t varying,
    const vector[int]& rows, Buffer& buffer
) except -1 nogil:
    """Write the whole eta of some rows."""
    cdef size_t i, j, count = rows.size()
    cdef double* out = room(buffer, k * count)
    for j in range(<size_t>k):
        for i in range(count):
            out[j * count + i] = eta[j * n + rows[i]] if varying >> j & 1 else common[j]
    return 0


cdef const double* sheared(
    Series* series, Kernel kernel, int n, const double* eta, const double* common, double* out
) except NULL nogil:
    """Return the rows' places on the first axis, and set the ends of the second.

    Two roots of one variable are much alike. So the first axis takes all that the second slot does
    through the first root, which leaves few terms to the second axis.
    """
    cdef double moments[GRM_OUTPUTS * PROBES]
    cdef const double* columns[2]
    cdef double coefs[2]
    cdef Buffer probes
    cdef vector[int] rows
    cdef int i, slot = series.slot, second = series.second
    cdef double covariance = 0, variance = 0
    for i in range(PROBES):
        rows.push_back(<long>n * (2 * i + 1) // (2 * PROBES))
    pack(kernel.k, n, eta, common, 1ULL << slot | 1ULL << second, rows, probes)
    kernel.evaluate(PROBES, probes.data(), moments)
    for i in range(PROBES):
        covariance += moments[covariance_index(kernel.k, slot, second) * PROBES + i]
        variance += moments[covariance_index(kernel.k, slot, slot) * PROBES + i]
    series.shear = covariance / variance if fabs(covariance) < 1e30 * variance else 0
    columns[0], columns[1] = eta + <size_t>slot * n, eta + <size_t>second * n
    coefs[0], coefs[1] = 1, series.shear
    vector_loops().combine(n, 2, columns, coefs, 0, out)
    take_range(n, columns[1], series.ends + 2)
    return out


cdef void take_range(int n, const double* values, double* ends) noexcept nogil:
    """Write a sample's. The few rows beyond it cost less than the terms that they would need."""
    cdef int i, stride = 1 + n // SAMPLE
    ends[0] = ends[1] = values[0]
    for i in range(n // stride):
        ends[0], ends[1] = min(ends[0], values[i * stride]), max(ends[1], values[i * stride])


cdef int take_shares(Series* series, int n, const double* values) noexcept nogil:
    """Return about how many rows lie between the ends."""
    cdef int counts[BINS]
    cdef int i, total = 0, stride = 1 + n // SAMPLE
    cdef double place, scale = BINS / (series.ends[1] - series.ends[0])
    memset(counts, 0, sizeof(counts))
    for i in range(n // stride):
        place = (values[i * stride] - series.ends[0]) * scale
        if 0 <= place <= BINS:
            counts[min(<int>place, BINS - 1)] += 1
            total += 1
    for i in range(BINS):
        series.shares[i] = counts[i] / max(total, 1.0)
    return total * stride


cdef void keep_fullest_half(Series* series) noexcept nogil:
    cdef int i, best = 0
    cdef double gain = 0, most = 0, width = (series.ends[1] - series.ends[0]) / BINS
    for i in range(BINS // 2):
        gain += series.shares[i + BINS // 2] - series.shares[i]
        if gain > most:
            best, most = i + 1, gain
    series.ends[0] += best * width
    series.ends[1] -= (BINS // 2 - best) * width


cdef int leave_out(
    vector[int]& rows, int n, const double* values, double low, double high, vector[int]& found
) except -1 nogil:
    """Add the rows whose values lie outside [low, high] to a rising list."""
    cdef vector[int] earlier
    cdef int row, i = 0
    found.resize(n + 1)
    cdef int count = vector_loops().list_outside(n, values, low, high, found.data())
    earlier.swap(rows)
    rows.reserve(earlier.size() + count)
    for row in earlier:
        while i < count and found[i] <= row:
            if found[i] < row:
                rows.push_back(found[i])
            i += 1
        rows.push_back(row)
    rows.insert(rows.end(), found.data() + i, found.data() + count)
    return 0


cdef void read_tile(
    const Interpolant* fitted, const double* eta, int first, int count, uint64_t wanted,
    double* out, const double* weight, int n_totals, double* totals
) noexcept nogil:
    """Write the `wanted` outputs of up to a tile of rows, each in its own tile of `out`.

    Add the weighted sums of the first `n_totals` outputs to `totals`, which is padded to 8.
    """
    cdef double kept[GRM_TILE]
    cdef int c, i, size = fitted.rows.size()
    cdef const Series* series = &fitted.series
    cdef const int* rows = fitted.rows.const_data()
    cdef int start = lower_bound(rows, rows + size, first) - rows
    cdef int stop = lower_bound(rows, rows + size, first + count) - rows
    cdef const double* exact
    cdef const double* covered = weight
    if n_totals and start < stop:
        covered = <double*>memcpy(kept, weight, count * sizeof(double))
        for i in range(start, stop):
            kept[rows[i] - first] = 0
    vector_loops().sum_series(
        &series.fields, count, eta + <size_t>series.slot * fitted.n + first,
        eta + <size_t>series.second * fitted.n + first if series.second >= 0 else NULL,
        wanted, out, covered, n_totals, totals
    )
    cdef double total
    for c in range(fitted.n_outputs if start < stop else 0):
        exact, total = fitted.exact.const_data() + <size_t>c * size, 0
        for i in range(start, stop if wanted >> c & 1 else 0):
            out[c * GRM_TILE + rows[i] - first] = exact[i]
        if c < n_totals:
            for i in range(start, stop):
                total += weight[rows[i] - first] * exact[i]
            totals[c] += total


cdef int read_whole(const Interpolant* fitted, const double* eta, double* out) except -1 nogil:
    """Write every output of every row, as Kernel.evaluate does."""
    cdef Buffer buffer
    cdef double* tiles = room(buffer, fitted.n_outputs * GRM_TILE)
    cdef int c, count, first = 0, n = fitted.n
    while first < n:
        count = min(n - first, <int>GRM_TILE)
        read_tile(fitted, eta, first, count, (1ULL << fitted.n_outputs) - 1, tiles, NULL, 0, NULL)
        for c in range(fitted.n_outputs):
            memcpy(out + <size_t>c * n + first, tiles + c * GRM_TILE, count * sizeof(double))
        first += count
    return 0


cdef void raise_output(Interpolant* fitted, int output, double amount) noexcept nogil:
    cdef size_t i, size = fitted.rows.size()
    fitted.series.terms[output] += amount
    for i in range(size):
        fitted.exact[output * size + i] += amount
