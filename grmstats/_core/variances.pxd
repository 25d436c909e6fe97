from .design cimport Design
from .table cimport Workspace


cdef int score_variances(
    Design design, Workspace work, const double* hessian, int n_own, int n_known, double* out
) except -1 nogil
