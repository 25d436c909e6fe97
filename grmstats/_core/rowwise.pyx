# distutils: language = c++
"""A node's likelihood for fixed keys, row by row: for predictions and standard errors."""

import numpy as np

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

    def features(self, Workspace work):
        """Return the features' slots and values, (features, rows), on the same condition."""
        cdef double[:, ::1] out = np.empty((self.m, self.table.n))
        cdef double[::1] column = np.empty(self.n_groups)
        cdef int i, j
        with nogil:
            for j in range(self.m):
                self.take_feature(j, &column[0])
                for i in range(self.table.n):
                    out[j, i] = column[work.group[i]]
        return np.array(<int[:self.m]>self.slot.data()), np.asarray(out)

    def errors(self, Workspace work):
        """Return expected - observed, (slots, rows), on the same condition."""
        cdef double[:, ::1] out = np.empty((self.kernel.k, self.table.n))
        self.take_errors(work, &out[0, 0])
        return np.asarray(out)

    def scores(self, Workspace work):
        """Return each row's gradient, (features, rows), on the same condition."""
        slots, values = self.features(work)
        values *= self.errors(work)[slots]
        return values
