from libcpp.vector cimport vector


cdef extern from "aligned.h" nogil:
    cdef cppclass GrmAligned[T]:
        pass

ctypedef vector[double, GrmAligned[double]] Buffer


cdef inline double* room(Buffer& buffer, size_t size) except NULL nogil:
    """Return space for so many numbers. Whatever is added to the buffer is zero."""
    if buffer.size() <= size:
        buffer.resize(size + 1)
    return buffer.data()
