from .kernel cimport Kernel


cdef class SmoothKernel(Kernel):
    cdef bint is_cheap  # a closed form is quicker than a series
