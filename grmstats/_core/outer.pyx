# distutils: language = c++
"""Factors by power sums: no pair or triple of theirs is ever formed.

A loading is a coefficient of its own node, and also part of every other node's feature. The
gradient through those is the remote one. With a = loading * root, a node's residual R and its
signed loading c, it needs only the sums over nodes of c R and of c R a in each row.
"""

import numpy as np

from .kernel cimport covariance_index
from .table cimport Workspace


def power_sums(Workspace work, const int[::1] orders, const double[:, ::1] loadings):
    """Return the sums over variables of a and of a^2, (factors, 2, rows)."""
    cdef double[:, :, ::1] out = np.zeros((orders.shape[0], 2, work.table.n))
    cdef int[2] key
    cdef int f, t, i, row
    cdef double a
    with nogil:
        for f in range(orders.shape[0]):
            for t in range(work.table.p):
                key[0], key[1] = orders[f], t
                work.product(key, 2)
                for i in range(work.count):
                    row = work.rows[i] if work.rows != NULL else i
                    a = loadings[f, t] * work.values[i]
                    out[f, 0, row] += a
                    out[f, 1, row] += a * a
    return np.asarray(out)


cdef void add_remote(
    Design design, const double* coef, double* by_row, double* by_node
) noexcept nogil:
    """Add to `by_row`, (factors, 2, rows). For each factor, `by_node` gets three numbers.

    They are what `remote_gradient` wrongly credits to this node's own loading, the sum of R, and
    the mean conditional variance of the root.
    """
    cdef int f, i, slot, n = design.table.n
    cdef double c, loading, root, own, total, variance
    cdef const double* residual
    cdef const double* statistic
    cdef const double* covariance
    cdef const double* weight = design.weight.data()
    cdef double* sums
    for f in range(<int>design.factor_features.size()):
        slot, loading = design.slot[design.factor_features[f]], coef[design.factor_features[f]]
        c, sums = design.table.signs[f] * loading, by_row + <size_t>2 * f * n
        residual = design.residual.data() + <size_t>slot * n
        statistic = design.statistic.data() + <size_t>slot * n
        covariance = design.moments.data() + (
            <size_t>covariance_index(design.kernel.k, slot, slot) * n
        )
        own = total = variance = 0
        for i in range(n):
            root = statistic[i] / weight[i]
            sums[i] += c * residual[i]
            total += residual[i]
            variance += weight[i] * covariance[i]
            if design.factor_keys[2 * f] == 2:
                own += residual[i] * root
            else:
                sums[n + i] += c * residual[i] * loading * root
                own += residual[i] * root * (design.table.sums[f, 0, i] - 2 * loading * root)
        by_node[3 * f], by_node[3 * f + 1], by_node[3 * f + 2] = c * own, total, variance


def remote_gradient(Workspace work, const int[::1] orders, const double[:, :, ::1] by_row):
    """Return the remote gradient, (factors, variables), as if every node had every loading."""
    cdef double[:, ::1] out = np.zeros((orders.shape[0], work.table.p))
    cdef int[2] key
    cdef int f, t, i, row
    cdef double total, part
    with nogil:
        for f in range(orders.shape[0]):
            for t in range(work.table.p):
                key[0], key[1], total = orders[f], t, 0
                work.product(key, 2)
                for i in range(work.count):
                    row = work.rows[i] if work.rows != NULL else i
                    part = by_row[f, 0, row]
                    if orders[f] == 3:
                        part *= (
                            work.table.sums[f, 0, row] - work.table.loadings[f, t] * work.values[i]
                        )
                        part -= by_row[f, 1, row]
                    total += part * work.values[i]
                out[f, t] = total
    return np.asarray(out)
