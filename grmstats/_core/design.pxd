from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from .kernel cimport Kernel
from .table cimport Table, Workspace


cdef class Design:
    cdef Table table
    cdef Kernel kernel
    cdef int node, n_subdomains
    cdef readonly int m, n_groups
    cdef double edge
    # For each feature: its slot of eta, whether it differs by row, its deviation, its statistic.
    cdef vector[int] slot
    cdef vector[char] varies
    cdef vector[double] spread, observed
    # For each group: its share of the rows, its offset, and its sum of share * root, by slot.
    cdef vector[double] weight, offset, statistic
    # A feature's values by group are a whole column or, where that is NULL, a list. The lists
    # are also kept by group.
    cdef vector[const double*] columns
    cdef vector[double] whole, values, row_values
    cdef vector[int] start, groups, row_start, row_features
    cdef vector[int] factor_features, factor_keys  # the latter holds (order, number)
    # The latest evaluation.
    cdef vector[double] eta, moments, residual, gap
    cdef readonly double noise, barrier, lowered

    cdef int build(self, const int* keys, int m, int width, Workspace work) except -1 nogil
    cdef int group_rows(
        self, const int* keys, int width, Workspace work, vector[int]& first_row
    ) except -1 nogil
    cdef int sum_groups(self, Workspace work, const vector[int]& first_row) except -1 nogil
    cdef int take_columns(self, const int* keys, int width, Workspace work) except -1 nogil
    cdef int take_groups(
        self, const int* keys, Workspace work, const vector[int]& first_row
    ) except -1 nogil
    cdef int index_lists(self, const vector[int64_t]& places) except -1 nogil
    cdef void fill_factors(self) noexcept nogil
    cdef int shrink(self) except -1 nogil
    cdef double evaluate(self, const double* coef) except? -1 nogil
    cdef void add_barrier(self) noexcept nogil
    cdef void project(self, const double* by_slot, double* out) noexcept nogil
    cdef int hessian(self, const int* chosen, int size, double* out, Workspace work) except -1 nogil
    cdef int products(
        self, const double* weight, const double* moments, const int* chosen, int size, double* out,
        Workspace work
    ) except -1 nogil
    cdef int list_products(
        self, const double* weight, const double* moments, const int* chosen, int size, double* out
    ) except -1 nogil
    cdef int column_products(
        self, const double* weight, const double* moments, const int* chosen, int size, double* out,
        Workspace work
    ) except -1 nogil
    cdef void take_feature(self, int j, double* out) noexcept nogil
    cdef void take_errors(self, Workspace work, double* out) noexcept nogil
