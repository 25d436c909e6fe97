from libc.math cimport fabs
from libc.stdint cimport uint64_t

cdef extern from *:
    const double LEAST_ERROR "1e-9"  # of an interpolated mean: about that of the exact ones

cdef enum:
    ROOT_LIMIT = 1024
    LEVEL_LIMIT = 32
    SERIES_FROM = 96  # rows, from which interpolation beats a sum or an integral
    MAX_SLOTS = 64  # a bit each in `varying`
    MAX_OUTPUTS = 2145  # 1 + k + k (k + 1) / 2 at MAX_SLOTS


# What is asked of interpolated moments.
cdef struct Accuracy:
    double error  # the most in a mean, in units of its root's deviation
    uint64_t by_row  # a bit for each slot that must be right in every row, and not only in sums


cdef class Kernel:
    cdef readonly int k, n_outputs
    cdef int[::1] codes
    cdef bint roots_coincide
    cdef long series_from  # rows, from which interpolation beats `evaluate`; see interpolation.pyx
    cdef double cool  # 1 / temperature

    cdef int slot(self, int code) except -1 nogil
    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil
    cdef int evaluate_rows(
        self, long n, const double* eta, uint64_t varying, Accuracy accuracy, double* out
    ) except -1 nogil
    cdef int use_bounds(
        self, long n, const double* eta, int n_subdomains, double* out, double* gap
    ) except -1 nogil
    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil
    cdef void take_statistics(self, double x, double* out) noexcept nogil


cdef void merge(int k, double* total, const double* part) noexcept nogil


cdef inline int statistic_code(int code, int place) noexcept nogil:
    """Return the statistic that a key takes of its node (place 0), or of another variable.

    That is the key's root, or the indicator of a level; see design/levels.py.
    """
    if code < ROOT_LIMIT:
        return code
    cdef int level = (code >> (10 + 5 * place)) & 31
    return -level if level else code & (ROOT_LIMIT - 1)


cdef inline double beyond(double u, double centre) noexcept nogil:
    """Return u - centre, or 0 if that is only the rounding of a log, which a cusp would magnify."""
    return u - centre if fabs(u - centre) > 4e-15 * fabs(centre) else 0


cdef inline int covariance_index(int k, int i, int j) noexcept nogil:
    """Return the output row that holds the covariance of two slots."""
    return 1 + k + (i * (i + 1) // 2 + j if i >= j else j * (j + 1) // 2 + i)
