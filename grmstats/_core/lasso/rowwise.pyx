# distutils: language = c++
"""A node's likelihood for fixed keys, row by row: for predictions and standard errors."""

import numpy as np

from libc.string cimport memcpy

from ..aligned cimport room
from ..kernels.interpolation cimport read_whole
from .design cimport Design, Memo, error_for
from ..kernels.kernel cimport Kernel, covariance_index
from .products cimport hessian, no_extras
from .table cimport Column, Workspace
from ..kernels.windows cimport vector_loops


cdef class NodeLikelihood(Design):
    """Moments and scores are those at the latest `locate` call.

    With a `tol`, they are only as exact as a solver with that tolerance needs them.
    """

    cdef Workspace work

    def __init__(
        self, Workspace work, Kernel kernel, int node, const int[:, ::1] keys, edge=0.0,
        Memo memo=None, double tol=0
    ):
        self.table, self.kernel, self.node, self.edge = work.table, kernel, node, edge
        self.work, self.memo, self.is_read_whole = work, memo, not tol
        self.error = error_for(tol)
        with nogil:
            self.build(&keys[0, 0], keys.shape[0], keys.shape[1], work)

    def locate(self, const double[::1] coef):
        with nogil:
            self.move_to(&coef[0], self.work)

    def curvature(self):
        """Return the Hessian of the loss."""
        cdef double[:, ::1] out = np.empty((self.m, self.m))
        cdef int[::1] chosen = np.arange(self.m, dtype=np.intc)
        with nogil:
            hessian(self, &chosen[0], self.m, &out[0, 0], self.work, no_extras())
        return np.triu(out) + np.triu(out, 1).T

    def by_group(self):
        """Return eta (k, groups), the moments as in Kernel.moments, and each group's share."""
        cdef int n = self.n_groups
        cdef double[:, ::1] moments = np.empty((self.kernel.n_outputs, n))
        cdef double* eta = self.whole_eta(self.work)
        if self.is_interpolated:
            read_whole(&self.fitted, eta, &moments[0, 0])
        else:
            memcpy(&moments[0, 0], self.moments.data(), 8 * self.moments.size())
        return (
            np.array(<double[:self.kernel.k, :n]>eta),
            np.asarray(moments),
            np.array(<double[:n]><double*>self.weight),
        )

    def groups_of_rows(self):
        """Return each row's group. This must be the latest design built on its workspace."""
        return np.array(<int[:self.table.n]>self.work.group.data())

    def features_by_row(self):
        """Return the features' slots and values, (features, rows), on the same condition."""
        cdef double[:, ::1] out = np.empty((self.m, self.table.n))
        cdef double[::1] column = np.empty(self.n_groups)
        cdef int[::1] slots = np.empty(self.m, np.intc)
        cdef int i, j
        with nogil:
            for j in range(self.m):
                slots[j] = self.features[j].slot
                self.take_feature(j, 0, self.n_groups, &column[0], self.work)
                for i in range(self.table.n):
                    out[j, i] = column[self.work.group[i]]
        return np.asarray(slots), np.asarray(out)

    def errors(self):
        """Return expected - observed, (slots, rows), on the same condition."""
        cdef double[:, ::1] out = np.empty((self.kernel.k, self.table.n))
        self.take_errors(self.work, &out[0, 0])
        return np.asarray(out)

    def uneven_rows(self):
        """Return the rows, some twice, outside of which every error is the same. None is all.

        This must be the latest design built on its workspace.
        """
        cdef Column own = self.table.column(0, self.node)
        cdef int touched = self.work.touched.size()
        if self.table.dense or self.is_by_row or touched + own.count >= self.table.n:
            return None
        cdef int[::1] rows = np.empty(touched + own.count + 1, np.intc)
        memcpy(&rows[0], self.work.touched.data(), touched * sizeof(int))
        memcpy(&rows[touched], own.rows, own.count * sizeof(int))
        return np.asarray(rows[: touched + own.count])

    def weighted_errors(self, int code, float[::1] out):
        """Write share * (expected - observed) of a statistic, on the same condition.

        If `out` is shorter than the table, write what the `uneven_rows` add to the others' error.
        Return the mean conditional variance, unless of a level, and that error or 0.
        """
        cdef int i, row, slot = self.kernel.slot(code), touched = self.work.touched.size()
        cdef int variance = covariance_index(self.kernel.k, slot, slot)
        cdef int n_totals = variance + 1 if code > 0 else 0
        cdef Column own = self.table.column(self.table.plane(code), self.node)
        cdef const double* share = &self.table.share[0]
        cdef double* errors
        cdef double baseline = 0
        with nogil:
            errors = room(self.work.residual, self.table.n)
            if out.shape[0] == self.table.n:
                self.take_error(slot, errors, self.work, n_totals)
                for i in range(self.table.n):
                    out[i] = share[i] * errors[i]
            else:
                self.take_output(1 + slot, errors, self.work, n_totals)
                baseline = errors[0]
                for i in range(touched):
                    row = self.work.touched[i]
                    out[i] = share[row] * (errors[self.work.group[row]] - baseline)
                for i in range(own.count):
                    out[touched + i] = -share[own.rows[i]] * own.values[i]
        return self.totals[variance], baseline

    def mean_variances(self):
        """Return each slot's conditional variance, averaged over the rows."""
        cdef int slot, k = self.kernel.k
        with nogil:
            self.take_output(0, NULL, self.work, self.kernel.n_outputs)
        return [self.totals[covariance_index(k, slot, slot)] for slot in range(k)]

    def variances(self, int code):
        """Return a statistic's conditional variance in each row, on the same condition."""
        cdef double[::1] by_group = np.empty(self.n_groups)
        cdef int slot = self.kernel.slot(code)
        with nogil:
            self.take_output(covariance_index(self.kernel.k, slot, slot), &by_group[0], self.work)
        return np.asarray(by_group)[slice(None) if self.is_by_row else self.groups_of_rows()]

    def gradients(self, const int[:, ::1] keys, const double[:, ::1] errors):
        """Return the standardised gradients of keys that it need not have, from `errors()`."""
        cdef double[::1] out = np.empty(keys.shape[0])
        cdef double part, total, first, second
        cdef int i, j, row, slot, width = keys.shape[1]
        cdef Column column
        with nogil:
            for j in range(keys.shape[0]):
                column, slot = self.work.product(&keys[j, 0], width), self.kernel.slot(keys[j, 0])
                total = first = second = 0
                for i in range(column.count):
                    row = i if column.rows == NULL else column.rows[i]
                    part = self.table.share[row] * column.values[i]
                    total, first = total + part * errors[slot, row], first + part
                    second += part * column.values[i]
                out[j] = total / max(self.table.spread(&keys[j, 0], width, first, second), 1e-300)
                out[j] /= self.table.deviation[self.table.plane(keys[j, 0]), self.node]
        return np.asarray(out)

    def scores(self):
        """Return each row's gradient, (features, rows), on the same condition."""
        slots, values = self.features_by_row()
        values *= self.errors()[slots]
        return values

    def scores_along(self, const double[:, ::1] directions):
        """Return directions @ scores(), less its means, on the same condition."""
        cdef int i, a, slot, n = self.table.n
        cdef const double[:, ::1] errors = self.errors()
        cdef double[:, ::1] out = np.zeros((directions.shape[0], n))
        cdef double[::1] buffer = np.empty(self.n_groups)
        cdef const double* share = &self.table.share[0]
        cdef const double* error
        cdef double* column = &buffer[0]
        cdef double* score
        cdef double mean
        with nogil:
            for a in range(directions.shape[0]):
                score = &out[a, 0]
                for slot in range(self.kernel.k):
                    error = &errors[slot, 0]
                    if not self.combine(slot, &directions[a, 0], NULL, &mean, column, self.work):
                        for i in range(n):
                            score[i] += mean * error[i]
                    elif self.is_by_row:
                        for i in range(n):
                            score[i] += column[i] * error[i]
                    else:
                        for i in range(n):
                            score[i] += column[self.work.group[i]] * error[i]
                mean = 0
                vector_loops().add_dots(n, 1, &share, score, &mean)
                for i in range(n):
                    score[i] -= mean
        return np.asarray(out)
