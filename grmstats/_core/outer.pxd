from .design cimport Design


cdef void add_remote(
    Design design, const double* coef, double* by_row, double* by_node
) noexcept nogil
