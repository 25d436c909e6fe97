from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from .chebyshev cimport Series
from .kernel cimport Accuracy, Kernel


# The moments of n rows: a series, and a list of the rows that it misses with their own.
cdef struct Interpolant:
    Series series
    int n, n_outputs
    vector[int] rows
    vector[double] exact


cdef int interpolate(
    Interpolant* fitted, Kernel kernel, int n, const double* eta, const double* common,
    uint64_t varying, int slot, int second, Accuracy accuracy
) except -1 nogil
cdef void read_tile(
    const Interpolant* fitted, const double* eta, int first, int count, uint64_t wanted,
    double* out, const double* weight, int n_totals, double* totals
) noexcept nogil
cdef int read_whole(const Interpolant* fitted, const double* eta, double* out) except -1 nogil
cdef void raise_output(Interpolant* fitted, int output, double amount) noexcept nogil
cdef int evaluate_rows(
    Kernel kernel, long n, const double* eta, uint64_t varying, Accuracy accuracy, double* out
) except -1 nogil
