# distutils: language = c++
"""The data as the solver sees it: products of roots over a few columns, made on demand."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport time
from libc.math cimport sqrt


cdef class Table:
    """Typed, read-only views of a `Layout`, shared by all threads."""

    def __init__(self, layout):
        self.layout = layout
        self.n, self.p = layout.share.shape[0], layout.mean.shape[1]
        self.dense, self.discrete = layout.dense, layout.discrete
        self.share, self.offset, self.covariates = layout.share, layout.offset, layout.covariates
        self.plane_of, self.planes = layout.plane_of, layout.planes
        self.column_start, self.column_rows, self.column_codes = layout.by_column
        self.row_start, self.row_columns, self.row_codes = layout.by_row
        self.values, self.mean, self.variance = layout.values, layout.mean, layout.variance
        self.deviation, self.takes_offset = layout.deviation, layout.takes_offset
        self.row_hash, self.binary = layout.row_hash, layout.binary
        self.ones, self.rows_differ = np.ones(self.n + 1), layout.rows_differ
        self.clusters, self.n_clusters = layout.clusters, layout.n_clusters

    def set_factors(self, signs, loadings, centres, sums):
        """Designs read these at each evaluation, so no thread may be at work."""
        self.signs, self.loadings, self.centres, self.sums = signs, loadings, centres, sums

    cdef double independent_variance(self, const int* key, int width) noexcept nogil:
        """Return the variance that a product would have if its factors were independent."""
        cdef int i, plane
        cdef double variance = 0, squared_mean = 1, own, square
        for i in range(1, 1 + count_others(key, width)):
            plane = self.plane_at(key[0], i)
            own = self.variance[plane, key[i]]
            square = self.mean[plane, key[i]] * self.mean[plane, key[i]]
            variance = variance * (own + square) + squared_mean * own
            squared_mean *= square
        return variance

    cdef double spread(self, const int* key, int width, double first, double second) noexcept nogil:
        """Return a product's deviation from its two moments, floored as if by independence."""
        cdef int size = count_others(key, width)
        if size == 0 or key[1] >= self.p:
            return sqrt(second) if second > 0 else 1
        if size == 1:
            return self.deviation[self.plane_at(key[0], 1), key[1]]
        cdef double variance = max(second - first * first, self.independent_variance(key, width))
        return sqrt(variance if variance > 0 else second)  # a constant product has its size


cdef class Workspace:
    """One thread's buffers. `poll` is called now and then, and stops the work by raising."""

    def __init__(self, Table table, poll=None):
        self.table, self.poll = table, poll
        self.row_buffer.resize(table.n + 1)
        self.value_buffer.resize(table.n + 1)
        self.scattered.resize(table.n, -1)
        self.scattered_column = -1
        self.group.resize(table.n)
        self.hashes.resize(table.n)
        self.last_poll = time()

    cdef void product(self, const int* key, int width) noexcept nogil:
        """Point `rows` and `values` at the product of a key's root over its other variables."""
        cdef int i, j, n = self.table.n, size = count_others(key, width)
        cdef int plane = self.table.plane_at(key[0], 1)
        cdef double* out = self.value_buffer.data()
        cdef const double* factor
        self.rows = NULL
        self.count, self.values, self.borrowed = n, out, False
        if size == 0:
            self.values, self.borrowed = &self.table.ones[0], True
        elif key[1] >= self.table.p:
            self.values, self.borrowed = &self.table.covariates[key[1] - self.table.p, 0], True
        elif not self.table.dense:
            self.sparse_product(key, size)
        else:
            self.values, self.borrowed = &self.table.planes[plane, key[1], 0], size == 1
            for j in range(2, size + 1):
                factor = &self.table.planes[self.table.plane_at(key[0], j), key[j], 0]
                for i in range(n):
                    out[i] = self.values[i] * factor[i]
                self.values = out

    cdef void sparse_product(self, const int* key, int size) noexcept nogil:
        """Dense equivalent: roots[:, others].prod(axis=1), keeping the non-zeros."""
        cdef const double* value = &self.table.values[self.table.plane_at(key[0], size), 0]
        cdef const double* first = &self.table.values[self.table.plane_at(key[0], 1), 0]
        cdef const int* others = key + 1
        cdef const int* rows = &self.table.column_rows[0]
        cdef const int* codes = &self.table.column_codes[0]
        cdef int* kept = self.row_buffer.data()
        cdef double* out = self.value_buffer.data()
        cdef int i, j, code, count = 0, last = others[size - 1]
        cdef int64_t entry, stop = self.table.column_start[last + 1]
        self.rows = kept
        if size == 1:
            for entry in range(self.table.column_start[last], stop):
                kept[count], out[count] = rows[entry], value[codes[entry]]
                count += 1
            self.count = count
            return
        self.scatter(others[0])
        for entry in range(self.table.column_start[last], stop):
            code = self.scattered[rows[entry]]
            if code >= 0:
                kept[count], out[count] = rows[entry], first[code] * value[codes[entry]]
                count += 1
        for j in range(1, size - 1):
            self.count, count = count, 0
            value = &self.table.values[self.table.plane_at(key[0], j + 1), 0]
            entry, stop = self.table.column_start[others[j]], self.table.column_start[others[j] + 1]
            for i in range(self.count):
                while entry < stop and rows[entry] < kept[i]:
                    entry += 1
                if entry < stop and rows[entry] == kept[i]:
                    kept[count], out[count] = kept[i], out[i] * value[codes[entry]]
                    count += 1
        self.count = count

    cdef void scatter(self, int column) noexcept nogil:
        """Spread a column's codes over the rows. Sorted keys share their first column."""
        cdef int old = self.scattered_column
        cdef int64_t entry
        if column == old:
            return
        if old >= 0:
            for entry in range(self.table.column_start[old], self.table.column_start[old + 1]):
                self.scattered[self.table.column_rows[entry]] = -1
        for entry in range(self.table.column_start[column], self.table.column_start[column + 1]):
            self.scattered[self.table.column_rows[entry]] = self.table.column_codes[entry]
        self.scattered_column = column

    cdef int check_interrupt(self) except -1 nogil:
        cdef double now = time()
        if now - self.last_poll > 0.1:
            self.last_poll = now
            with gil:
                PyErr_CheckSignals()
                if self.poll is not None:
                    self.poll()
        return 0
