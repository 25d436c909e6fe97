from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from ..kernels.kernel cimport Kernel
from .table cimport Column, Table, Workspace

cdef enum Kind:
    CONSTANT
    WHOLE
    LIST
    PAIR_FACTOR  # has no values of its own: sign * (sums - loading * root - centre)


cdef struct Feature:
    Column column  # by group. The tiles of a list's groups never fall.
    Kind kind
    int slot, factor  # the latter is -1, but for a loading


cdef class Features:
    cdef Table table
    cdef Kernel kernel
    cdef int node
    cdef readonly int m, n_groups
    cdef bint is_by_row  # each row is its own group
    cdef vector[Feature] features
    cdef uint64_t featured  # a bit for each slot with a feature that is not constant
    cdef vector[double] observed  # the mean of root * feature; 0 for a loading
    # By group: its share of the rows, and its offset or NULL.
    cdef const double* weight
    cdef const double* offset
    # What those point to, where it is not the table; and the groups' mean roots, by slot.
    cdef vector[double] weights, offsets, roots, whole, values
    cdef vector[int] groups

    cdef int build(self, const int* keys, int m, int width, Workspace work) except -1 nogil
    cdef bint rows_differ(self, const int* keys, int width) noexcept nogil
    cdef int take_rows(self, const int* keys, int width, Workspace work) except -1 nogil
    cdef int take_groups(self, const int* keys, int width, Workspace work) except -1 nogil
    cdef int sum_groups(self, Workspace work, const vector[int]& first_row) except -1 nogil
    cdef int keep(self, int j, Column column, size_t* place) except -1 nogil
    cdef void point_at(self, const size_t* places) noexcept nogil
    cdef int take_observed(self, Workspace work) except -1 nogil
    cdef const double* root(self, int slot, Workspace work) except NULL nogil
    cdef int refresh_factors(self, Workspace work) except -1 nogil
    cdef int take_feature(
        self, int j, int first, int count, double* out, Workspace work
    ) except -1 nogil
    cdef int combine(
        self, int slot, const double* coef, const double* offset, double* constant, double* out,
        Workspace work
    ) except -1 nogil
    cdef int project(self, int slot, const double* values, double* out) except -1 nogil
    cdef double spread(self, int j, const int* key, int width, Workspace work) except -1 nogil
