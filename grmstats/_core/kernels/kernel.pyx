"""What the solvers and the sampler need of a family: the moments of its statistics, and draws."""

import numpy as np

from libc.limits cimport LONG_MAX
from libc.math cimport INFINITY, exp, fabs, log1p
from libc.string cimport memcpy

MAX_ROOTS = MAX_SLOTS
globals().update(ROOT_LIMIT=ROOT_LIMIT, LEVEL_LIMIT=LEVEL_LIMIT)  # the names are C constants here


cdef class Kernel:
    """One family with one list of statistics, each in its own slot of eta.

    A subclass gives `evaluate`, `draw` and `take_statistics`.
    """

    def __init__(self, codes):
        if len(codes) > MAX_SLOTS:
            raise ValueError(f"A variable can have {MAX_ROOTS} different roots, not {len(codes)}.")
        self.codes, self.k, self.cool = np.array(codes, dtype=np.int32), len(codes), 1
        self.n_outputs, self.series_from = covariance_index(self.k, self.k, 0), LONG_MAX

    cdef int slot(self, int code) except -1 nogil:
        cdef int j
        code = statistic_code(code, 0)
        for j in range(self.k):
            if self.codes[j] == code:
                return j
        if self.roots_coincide:
            return 0
        raise ValueError("a term has a root that the family does not")

    def moments(self, const double[:, ::1] eta):
        """Map eta (k, n) to rows holding A, k means, and the lower triangle of the covariance."""
        cdef double[:, ::1] out = np.empty((self.n_outputs, eta.shape[1]))
        if eta.shape[0] != self.k:
            raise ValueError(f"eta needs {self.k} rows.")
        if eta.shape[1]:
            with nogil:
                self.evaluate(eta.shape[1], &eta[0, 0], &out[0, 0])
        return np.asarray(out)

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        """As `moments`. Where the mass is infinite, so is A, and the other rows mean nothing."""

    cdef int evaluate_rows(
        self, long n, const double* eta, uint64_t varying, Accuracy accuracy, double* out
    ) except -1 nogil:
        """As `evaluate`, for a kernel that gains by knowing which slots' bits are in `varying`."""
        self.evaluate(n, eta, out)
        return 0

    cdef int use_bounds(
        self, long n, const double* eta, int n_subdomains, double* out, double* gap
    ) except -1 nogil:
        raise ValueError("the bounds do not cover its family")

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        """Write one draw. False means that the mass is infinite, or too far out."""
        return False

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        """Write each slot's statistic of x."""


cdef void merge(int k, double* total, const double* part) noexcept nogil:
    """Pool the log masses, means and centred covariances of two sets of points."""
    cdef int i, j, c = 1 + k
    if total[0] == -INFINITY:
        memcpy(total, part, covariance_index(k, k, 0) * sizeof(double))
        return
    cdef double ratio = exp(-fabs(part[0] - total[0]))
    cdef double old = 1 / (1 + ratio), new = ratio * old
    if part[0] > total[0]:
        old, new = new, old
    total[0] = max(total[0], part[0]) + log1p(ratio)
    for i in range(k):
        for j in range(i + 1):
            total[c] = old * total[c] + new * part[c] + (
                old * new * (part[1 + i] - total[1 + i]) * (part[1 + j] - total[1 + j])
            )
            c += 1
    for i in range(k):
        total[1 + i] = old * total[1 + i] + new * part[1 + i]
