from libc.stdint cimport uint64_t
from libcpp.unordered_set cimport unordered_set
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from ..aligned cimport Buffer
from .design cimport Design
from .table cimport Table, Workspace

# One row's part in a product: the entries [next, stop) of the row may still join it.
cdef struct Partial:
    int next, stop
    double residual, share, product

cdef struct Entry:
    int column
    float later_max  # rounded up
    double value

cdef struct Sums:
    double gradient, first, second


cdef class Scanner:
    cdef Table table
    cdef Workspace work
    cdef const int[:, ::1] pools
    cdef const unsigned char[:, ::1] members
    cdef const double[:, ::1] row_max
    cdef const float[:, ::1] directions
    cdef const double[::1] lengths
    cdef unordered_set[uint64_t] excluded, free
    cdef bint standardize
    cdef bint has_signs  # some roots above 2 are negative
    cdef int width, node
    cdef const double* order_factor
    # The best candidates so far: a heap of (-ratio, position in `keys`), and the ratio to beat.
    cdef vector[pair[double, int]] found
    cdef vector[int] keys
    cdef size_t capacity
    cdef double threshold, top
    # The pool being scanned.
    cdef int plane, size
    cdef double own_weight, least_square
    cdef vector[int] key, alive
    cdef vector[Entry] entries
    cdef vector[Sums] sums
    cdef Buffer residual
    cdef vector[double] gradient
    cdef int residual_root

    cdef double weight(self, const int* key, double spread) noexcept nogil
    cdef bint in_pool(self, const int* key) noexcept nogil
    cdef bint is_allowed(self, const int* key) noexcept nogil
    cdef int scan(
        self, Design design, const int* keys, const int* listed, int n_listed, double lam,
        double watch, size_t capacity
    ) except -1 nogil
    cdef int open(self, int pool) except -1 nogil
    cdef int offer_pair(self, int other, double gradient) except -1 nogil
    cdef int offer_product(self, Sums sums) except -1 nogil
    cdef int offer(self, const int* key, double ratio) except -1 nogil
    cdef int set_residual(self, Design design, int root) except -1 nogil
    cdef int try_key(self, const int* key) except -1 nogil
    cdef int scan_pairs(self, Design design) except -1 nogil
    cdef int screen_pairs(self) except -1 nogil
    cdef bint may_violate(self, int depth, int column, double bound) noexcept nogil
    cdef int scan_sparse(self, int pool) except -1 nogil
    cdef int descend_sparse(self, int depth, const Partial* rows, size_t count) except -1 nogil
    cdef int finish_sparse(self, int depth, const Partial* rows, size_t count) except -1 nogil
    cdef int descend_dense(self, int depth, int first, const double* residual) except -1 nogil
    cdef int finish_dense(self, int depth, int first, const double* residual) except -1 nogil


cdef uint64_t hash_key(const int* key, int width) noexcept nogil
