# distutils: language = c++
"""Factors by power sums: no pair or triple of theirs is ever formed.

A loading is a coefficient of its own node, and also part of every other node's feature. The
gradient through those is the remote one. With a = loading * root, a node's residual R and its
signed loading c, it needs only the sums over nodes of c R and of c R a in each row.
"""

import numpy as np

from ..lasso.features cimport PAIR_FACTOR
from ..lasso.table cimport Column, add_list, dot
from ..kernels.windows cimport vector_loops

cdef enum:
    TOGETHER = 4  # dense columns, which then stay in the cache for every factor


def power_sums(Workspace work, const int[::1] orders, const double[:, ::1] loadings):
    """Return the sums over variables of a and, for triples, of a^2: (factors, 2, rows)."""
    cdef double[:, :, ::1] out = np.zeros((orders.shape[0], 2, work.table.n))
    cdef const double* columns[TOGETHER + 1]
    cdef double coefs[TOGETHER + 1]
    cdef int f, t, i, count, first = 0, n = work.table.n, p = work.table.p
    cdef Column column
    with nogil:
        while first < p:
            count = min(p - first, <int>TOGETHER)
            for f in range(orders.shape[0]):
                columns[0], coefs[0] = &out[f, 0, 0], 1
                for t in range(count):
                    column = work.table.column(work.table.plane(orders[f]), first + t)
                    columns[1 + t], coefs[1 + t] = column.values, loadings[f, first + t]
                    if column.rows != NULL:
                        add_list(column, coefs[1 + t], &out[f, 0, 0])
                    for i in range(column.count * (orders[f] == 3)):
                        out[f, 1, i if column.rows == NULL else column.rows[i]] += (
                            coefs[1 + t] * column.values[i]
                        ) ** 2
                if work.table.dense:
                    vector_loops().combine(n, 1 + count, columns, coefs, 0, &out[f, 0, 0])
            first += count
    return np.asarray(out)


cdef int add_remote(
    Design design, Workspace work, bint is_first, double* by_row, double* by_node
) except -1 nogil:
    """Add to `by_row`, (factors, 2, rows), or start it anew. The design was just evaluated.

    For each factor, `by_node` gets what `remote_gradient` wrongly credits to this node's own
    loading, and the sum of R.
    """
    cdef int f, i, j, slot, n = design.table.n
    cdef double loading, own
    cdef const double* columns[2]
    cdef double coefs[2]
    cdef const double* root
    cdef double* sums
    for j in range(design.m):
        f, slot, loading = design.features[j].factor, design.features[j].slot, design.coef[j]
        if f < 0:
            continue
        sums, own = by_row + <size_t>2 * f * n, design.sums[3 * slot + 1]
        columns[0], coefs[0] = sums, 1
        columns[1], coefs[1] = &work.residual[<size_t>slot * n], design.table.signs[f] * loading
        vector_loops().combine(n, 2 - is_first, columns + is_first, coefs + is_first, 0, sums)
        if design.features[j].kind != PAIR_FACTOR:
            root, own = design.root(slot, work), 0
            for i in range(n):
                sums[n + i] = (0 if is_first else sums[n + i]) + (
                    coefs[1] * columns[1][i] * loading * root[i]
                )
                own += (
                    columns[1][i] * root[i] * (design.table.sums[f, 0, i] - 2 * loading * root[i])
                )
        by_node[2 * f], by_node[2 * f + 1] = coefs[1] * own, design.sums[3 * slot]
    return 0


def remote_gradient(Workspace work, const int[::1] orders, const double[:, :, ::1] by_row):
    """Return the remote gradient, (factors, variables), as if every node had every loading."""
    cdef double[:, ::1] out = np.zeros((orders.shape[0], work.table.p))
    cdef const double* columns[TOGETHER]
    cdef int f, t, count, first = 0, n = work.table.n, p = work.table.p
    cdef Column column
    with nogil:
        while first < p:
            count = min(p - first, <int>TOGETHER)
            for f in range(orders.shape[0]):
                for t in range(first, first + count):
                    column = work.table.column(work.table.plane(orders[f]), t)
                    columns[t - first] = column.values
                    if orders[f] == 3:
                        out[f, t] = through_triples(
                            column, work.table.loadings[f, t], &work.table.sums[f, 0, 0],
                            &by_row[f, 0, 0], &by_row[f, 1, 0]
                        )
                    elif column.rows != NULL:
                        out[f, t] = dot(column, &by_row[f, 0, 0])
                if work.table.dense and orders[f] == 2:
                    vector_loops().add_dots(n, count, columns, &by_row[f, 0, 0], &out[f, first])
            first += count
    return np.asarray(out)


cdef double through_triples(
    Column root, double loading, const double* sums, const double* first, const double* second
) noexcept nogil:
    cdef int i, row
    cdef double total = 0
    for i in range(root.count):
        row = i if root.rows == NULL else root.rows[i]
        total += root.values[i] * (
            first[row] * (sums[row] - loading * root.values[i]) - second[row]
        )
    return total
