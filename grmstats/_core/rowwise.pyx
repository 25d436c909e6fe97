# distutils: language = c++
"""A node's likelihood for fixed keys, row by row: for predictions and standard errors."""

import numpy as np

from libc.stdint cimport int64_t

from .design cimport Design
from .kernel cimport Kernel
from .table cimport Workspace


cdef class NodeLikelihood(Design):
    """Moments and scores are those at the latest `loss` call."""

    def __init__(self, Workspace work, Kernel kernel, int node, const int[:, ::1] keys, edge=0.0):
        self.table, self.kernel, self.node, self.edge = work.table, kernel, node, edge
        with nogil:
            self.build(&keys[0, 0], keys.shape[0], keys.shape[1], work)

    def loss(self, const double[::1] coef):
        cdef double value
        with nogil:
            value = self.evaluate(&coef[0])
        return value

    def curvature(self, Workspace work):
        """Return the Hessian of the loss."""
        cdef double[:, ::1] out = np.empty((self.m, self.m))
        cdef int[::1] chosen = np.arange(self.m, dtype=np.intc)
        with nogil:
            self.hessian(&chosen[0], self.m, &out[0, 0], work)
        return np.triu(out) + np.triu(out, 1).T

    def by_group(self):
        """Return eta (k, groups), the moments as in Kernel.moments, and each group's share."""
        cdef int n = self.n_groups
        return (
            np.array(<double[:self.kernel.k, :n]>self.eta.data()),
            np.array(<double[:self.kernel.n_outputs, :n]>self.moments.data()),
            np.array(<double[:n]>self.weight.data()),
        )

    def groups_of_rows(self, Workspace work):
        """Return each row's group. This must be the latest design built on `work`."""
        return np.array(<int[:self.table.n]>work.group.data())

    def scores(self, Workspace work):
        """Return each row's gradient, (features, rows), on the same condition."""
        cdef int i, j, root, plane, n = self.table.n
        cdef int64_t entry
        cdef double[:, ::1] out = np.empty((self.m, n)), errors = np.empty((self.kernel.k, n))
        cdef double[::1] column = np.empty(self.n_groups)
        with nogil:
            for root in range(self.kernel.k):
                plane = self.table.plane(self.kernel.codes[root])
                for i in range(n):
                    errors[root, i] = self.moments[(1 + root) * self.n_groups + work.group[i]]
                if self.table.dense:
                    for i in range(n):
                        errors[root, i] -= self.table.planes[plane, self.node, i]
                    continue
                for entry in range(
                    self.table.column_start[self.node], self.table.column_start[self.node + 1]
                ):
                    errors[root, self.table.column_rows[entry]] -= self.table.values[
                        plane, self.table.column_codes[entry]
                    ]
            for j in range(self.m):
                for i in range(self.n_groups):
                    column[i] = self.columns[j][i] if self.dense else 0
                if not self.dense:
                    for i in range(self.start[j], self.start[j + 1]):
                        column[self.groups[i]] = self.values[i]
                for i in range(n):
                    out[j, i] = errors[self.slot[j], i] * column[work.group[i]]
        return np.asarray(out)
