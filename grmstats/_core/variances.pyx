# distutils: language = c++
"""The variance of each term's score at one node: as the model has it, and as the rows have it."""

from libc.stdint cimport int64_t
from libcpp.vector cimport vector
from scipy.linalg.cython_blas cimport dsyrk

from .kernel cimport covariance_index
from .quadratic cimport back_substitute, eliminate, reduce_gradient


cdef int row_products(Design design, Workspace work, double* out) except -1 nogil:
    """Sum the outer products of the rows' scores: a Hessian with errors for covariances."""
    cdef int a, b, i, row, group, count, n = design.table.n, k = design.kernel.k
    cdef size_t n_groups = design.n_groups
    cdef int64_t first = 0
    cdef vector[double] squares, left, errors
    cdef vector[int] chosen
    cdef double share
    cdef const double* means = design.moments.data() + n_groups
    cdef double* square
    squares.assign(design.kernel.n_outputs * n_groups, 0)
    left = design.weight  # of the rows that are not visited, where the variable is 0
    errors.resize(k)
    count = n
    if not design.table.dense:
        first = design.table.column_start[design.node]
        count = design.table.column_start[design.node + 1] - first
    for i in range(count):
        row = i if design.table.dense else design.table.column_rows[first + i]
        group, share = work.group[row], design.table.share[row]
        left[group] -= share
        square = squares.data() + (1 + k) * n_groups + group
        for a in range(k):
            b = design.table.plane(design.kernel.codes[a])
            errors[a] = means[a * n_groups + group] - (
                design.table.planes[b, design.node, row] if design.table.dense
                else design.table.values[b, design.table.column_codes[first + i]]
            )
            for b in range(a + 1):
                square[0] += share * errors[a] * errors[b]
                square += n_groups
    for a in range(0 if design.table.dense else k):
        for b in range(a + 1):
            square = squares.data() + covariance_index(k, a, b) * n_groups
            for i in range(<int>n_groups):
                square[i] += max(left[i], 0.0) * means[a * n_groups + i] * means[b * n_groups + i]
    for a in range(design.m):
        chosen.push_back(a)
    return design.products(
        &design.table.ones[0], squares.data(), chosen.data(), design.m, out, work
    )


cdef int cluster_products(Design design, Workspace work, double* out) except -1 nogil:
    """As `row_products`, with the scores summed in each cluster, and over the number of rows."""
    cdef int i, j, m = design.m, n = design.table.n, count = design.table.n_clusters
    cdef vector[double] errors, column, sums
    cdef double one = 1, zero = 0
    errors.resize(<size_t>design.kernel.k * n)
    column.resize(design.n_groups)
    sums.assign(<size_t>m * count, 0)
    design.take_errors(work, errors.data())
    for j in range(m):
        design.take_feature(j, column.data())
        for i in range(n):
            sums[<size_t>j * count + design.table.clusters[i]] += (
                design.table.share[i] * column[work.group[i]]
                * errors[<size_t>design.slot[j] * n + i]
            )
    dsyrk(b"L", b"T", &m, &count, &one, sums.data(), &count, &zero, out, &m)
    return 0


cdef double concentration(Design design, int j, const double* totals) noexcept nogil:
    """Return the rows' mean squared share of a centred feature's curvature, over its mean's square.

    `totals` holds the means of the conditional variance and of its square.
    """
    cdef bint whole = design.columns[j] != NULL
    cdef int i, group, count = design.n_groups if whole else design.start[j + 1] - design.start[j]
    cdef const double* values = (
        design.columns[j] if whole else design.values.data() + design.start[j]
    )
    cdef const int* groups = design.groups.data() + design.start[j]
    cdef const double* weight = design.weight.data()
    cdef const double* variance = design.moments.data() + <size_t>design.n_groups * (
        covariance_index(design.kernel.k, design.slot[j], design.slot[j])
    )
    cdef double mean = 0, square, part, first, second
    for i in range(count):
        group = i if whole else groups[i]
        mean += weight[group] * variance[group] * values[i]
    mean /= totals[0]
    cdef double zero = 0 if whole else mean * mean
    first, second = zero * totals[0], zero * zero * totals[1]
    for i in range(count):
        group = i if whole else groups[i]
        square, part = (values[i] - mean) * (values[i] - mean), weight[group] * variance[group]
        first += part * (square - zero)
        second += part * variance[group] * (square * square - zero * zero)
    return second / first / first if first > 0 else 0


cdef int score_variances(
    Design design, Workspace work, const double* hessian, int n_own, int n_known, double* out
) except -1 nogil:
    """For each term write both variances and, if it is known, its concentration.

    What the other known coefficients can absorb is taken out of a term's score first. The design
    must be the latest on `work`.
    """
    cdef int a, b, j, m = design.m, k = design.kernel.k
    cdef vector[double] factor, rows, right, direction, totals
    cdef const double* variance
    cdef double total, scale
    factor.assign(hessian, hessian + <size_t>m * m)
    eliminate(factor.data(), m, n_known)
    rows.resize(<size_t>m * m)
    if design.table.n_clusters:
        cluster_products(design, work, rows.data())
    else:
        row_products(design, work, rows.data())
    totals.assign(2 * k, 0)
    for j in range(k):
        variance = design.moments.data() + <size_t>covariance_index(k, j, j) * design.n_groups
        for a in range(design.n_groups):
            totals[2 * j] += design.weight[a] * variance[a]
            totals[2 * j + 1] += design.weight[a] * variance[a] * variance[a]
    for j in range(n_own, m):
        right.assign(m, 0)
        direction.assign(m, 0)
        if j < n_known:
            right[j] = -1
            reduce_gradient(factor.data(), m, n_known, right.data())
        else:
            direction[j] = 1
        back_substitute(factor.data(), m, n_known, right.data(), direction.data())
        scale, total = 1 / direction[j], 0
        for a in range(m):
            if direction[a] != 0:
                total += direction[a] * direction[a] * rows[<size_t>a * (m + 1)]
                for b in range(a + 1, m):
                    total += 2 * direction[a] * direction[b] * rows[<size_t>a * m + b]
        out[3 * j] = scale if j < n_known else factor[<size_t>j * (m + 1)]
        out[3 * j + 1] = max(total, 0.0) * scale * scale
        out[3 * j + 2] = concentration(design, j, &totals[2 * design.slot[j]]) if j < n_known else 0
    return 0
