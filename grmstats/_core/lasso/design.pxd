from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from ..kernels.interpolation cimport Interpolant
from .features cimport Features
from ..kernels.kernel cimport LEAST_ERROR, Accuracy, Kernel
from .table cimport Workspace


cdef inline double error_for(double tol) noexcept nogil:
    """Return the error that means may have, in a solution to this tolerance.

    Even the most leaves A right to 1e-6 in a row, which is enough to compare models.
    """
    return min(max(tol / 100, LEAST_ERROR), 1e-4)


# The moments of some groups: output c of the i-th of them is at values[c * stride + i].
cdef struct Moments:
    const double* values
    long stride


cdef class Memo:
    cdef Kernel kernel
    cdef Accuracy accuracy
    cdef vector[double] eta, moments


cdef class Design(Features):
    cdef int n_subdomains
    cdef double edge
    cdef double error  # that interpolated means may have, as in Accuracy
    cdef bint is_read_whole  # every moment of every group, where a solver needs only sums of most
    cdef Memo memo
    # The latest evaluation. By slot, `common` is the part of eta that all groups share, and `sums`
    # has those of `take_residuals`. By output, `totals` are the moments' weighted sums.
    cdef vector[double] coef, common, sums, totals, gradient
    cdef uint64_t varying
    cdef void* evaluated_on
    cdef readonly double noise, barrier, lowered
    # Its moments are either read off a series or stored.
    cdef bint is_interpolated
    cdef Interpolant fitted
    cdef vector[double] moments

    cdef double evaluate(self, const double* coef, Workspace work) except? -1 nogil
    cdef int move_to(self, const double* coef, Workspace work) except -1 nogil
    cdef int take_eta(self, Workspace work) except -1 nogil
    cdef double* whole_eta(self, Workspace work) except NULL nogil
    cdef Accuracy accuracy(self) noexcept nogil
    cdef int try_series(self, Workspace work) except -1 nogil
    cdef int store_moments(self, Workspace work) except -1 nogil
    cdef void add_barrier(self, const double* eta) noexcept nogil
    cdef int resume(self, Workspace work) except -1 nogil
    cdef Moments moments_of(
        self, int first, int count, uint64_t wanted, int n_totals, double* buffer, Workspace work
    ) noexcept nogil
    cdef int take_output(
        self, int output, double* out, Workspace work, int n_totals=*
    ) except -1 nogil
    cdef int take_errors(self, Workspace work, double* out) except -1 nogil
    cdef int take_error(self, int slot, double* out, Workspace work, int n_totals=*) except -1 nogil
    cdef size_t count_bytes(self) noexcept nogil
    cdef void release(self) noexcept nogil

    cdef inline int clear_totals(self) except -1 nogil:
        self.totals.assign(self.kernel.n_outputs + 7, 0)
        return 0
