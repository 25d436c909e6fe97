# distutils: language = c++
"""Screen the candidates of several nodes at once, and keep the best at each.

A candidate multiplies the node's root by a leading product w and by one more column. The scores of
all such columns x, at nodes with errors e, are x' (w e). For pairs w is 1, for triples a variable,
and for moderated pairs a moderator. All of it is in single precision.
"""

import numpy as np

from libc.math cimport log1p, sqrt
from libc.stdint cimport int64_t, uint64_t
from libcpp.unordered_set cimport unordered_set
from libcpp.vector cimport vector
from scipy.linalg.cython_blas cimport sgemm

from ..kernels.windows cimport vector_loops
from ..lasso.table cimport mix

cdef int TILE = 512  # rows, so that w e is still in the cache when BLAS reads it
cdef float SKEWED_FROM = 4  # a smaller square cannot pay, however skewed


cdef class ProductScan:
    """`errors` (rows, columns of `nodes`) are share * (expected - observed), over their deviations.

    On a sparse table they may be CSR, and are then what each adds to share * its `baselines`.
    Further columns are padding.

    `nodes` and `columns` are `Columns`. A candidate's merit is its statistic over its price, which
    is `per_coefficient` for each of those, plus `by_class` for as many of its pairs as are
    `linked`. Sets of `width` others are kept, but for those that are `barred` with their node.
    """

    cdef int n, size, lanes, count, width
    cdef bint dense, has_lists
    cdef const float[::1] error_values, baselines
    cdef const int[::1] error_start, error_lanes
    cdef const float[:, ::1] x, errors
    cdef const float[::1] values, skews, node_skews
    cdef const double[::1] share, by_class
    cdef const int64_t[::1] row_start, starts
    cdef const int[::1] row_columns, owners, df, labels, node_owners, node_df, node_labels
    cdef const unsigned char[:, ::1] linked
    cdef double per_coefficient, nobs
    cdef unordered_set[uint64_t] barred
    cdef float[:, ::1] scores, squares, merits
    cdef float[::1] means, sizes  # of w x and of its square, by column
    cdef float[::1] least  # the worst merit by node
    cdef int[:, :, ::1] sets
    cdef vector[float] tile
    cdef vector[int] touched, waiting  # the columns that have scores; the variables with squares
    cdef vector[char] is_waiting

    def __init__(
        self, nodes, errors, baselines, columns, const int[:, ::1] barred, linked, by_class,
        double per_coefficient, double nobs, double least, int count, int width
    ):
        self.linked, self.by_class, self.share = linked, by_class, nodes.share
        self.n, self.lanes, self.size = errors.shape[0], len(nodes.owners), len(columns.owners)
        self.baselines, self.has_lists = baselines, not isinstance(errors, np.ndarray)
        if self.has_lists:
            self.error_start, self.error_lanes = errors.indptr, errors.indices
            self.error_values = errors.data
        else:
            self.errors = errors
        self.per_coefficient, self.nobs = per_coefficient, nobs
        self.count, self.width, self.starts = count, width, columns.starts
        self.skews, self.owners, self.df = columns.skews, columns.owners, columns.df
        self.node_skews, self.node_owners, self.node_df = nodes.skews, nodes.owners, nodes.df
        self.labels, self.node_labels = columns.labels, nodes.labels
        self.dense = isinstance(columns.matrix, np.ndarray)
        if self.dense:
            self.x = columns.matrix
            self.tile.resize(<size_t>TILE * self.lanes)
        else:
            self.values, self.row_columns = columns.matrix.data, columns.matrix.indices
            self.row_start = columns.row_start
        self.scores = np.zeros((self.size, errors.shape[1]), np.float32)
        self.squares = np.zeros((len(columns.df), len(nodes.df)), np.float32)
        self.sizes, self.means = np.zeros((2, self.size), np.float32)
        self.is_waiting.resize(len(columns.df))
        self.least = np.full(len(nodes.df), least, np.float32)
        self.merits = np.full((len(nodes.df), count), least, np.float32)
        self.sets = np.full((len(nodes.df), count, width), -1, np.intc)
        cdef int i, j
        cdef uint64_t code
        for i in range(barred.shape[0]):
            code = 0
            for j in range(barred.shape[1]):
                code += mix(barred[i, j])
            self.barred.insert(code)

    def add(self, const int[::1] rows, const float[::1] w, float skew, int first):
        """Add the squared scores of one w, which is 0 but on `rows`, from variable `first` on."""
        with nogil:
            if self.dense:
                self.multiply_dense(rows, w, self.starts[first])
            else:
                self.multiply_sparse(rows, w, self.starts[first])
            self.add_squares(skew)

    cdef void multiply_dense(
        self, const int[::1] rows, const float[::1] w, int first
    ) noexcept nogil:
        cdef int i, j, count, entry = 0, start = 0, m = self.size - first, lanes = self.lanes
        cdef int width = self.scores.shape[1]
        cdef float one = 1, part
        cdef float* sizes = &self.sizes[first]
        cdef const float* row
        cdef float* out
        while start < self.n:
            count = min(TILE, self.n - start)
            for i in range(count):
                part, out, row = 0, self.tile.data() + i * lanes, &self.errors[start + i, 0]
                if entry < rows.shape[0] and rows[entry] == start + i:
                    part, entry = w[entry], entry + 1
                for j in range(lanes):
                    out[j] = part * row[j]
                part, row = part * part * self.share[start + i], &self.x[start + i, first]
                for j in range(m):
                    sizes[j] += part * row[j] * row[j]
            sgemm(
                b"N", b"T", &lanes, &m, &count, &one, self.tile.data(), &lanes,
                <float*>&self.x[start, first], &self.size, &one, &self.scores[first, 0], &width
            )
            start += count
        for j in range(first, self.size):
            self.touched.push_back(j)

    cdef void multiply_sparse(
        self, const int[::1] rows, const float[::1] w, int first
    ) noexcept nogil:
        cdef int i, j, c, row
        cdef int64_t entry, start, stop
        cdef float part, share, error
        for i in range(rows.shape[0]):
            row, share = rows[i], self.share[rows[i]]
            start = stop = self.row_start[row + 1]
            while start > self.row_start[row] and self.row_columns[start - 1] >= first:
                start -= 1
                c, part = self.row_columns[start], w[i] * self.values[start]
                if self.sizes[c] == 0:
                    self.touched.push_back(c)
                self.means[c] += share * part
                self.sizes[c] += max(share * part * part, <float>1e-30)
            if start == stop:
                continue
            if not self.has_lists:
                vector_loops().add_outer(
                    stop - start, &self.row_columns[start], &self.values[start], w[i],
                    &self.errors[row, 0], self.scores.shape[1], &self.scores[0, 0]
                )
                continue
            for j in range(self.error_start[row], self.error_start[row + 1]):
                c, error = self.error_lanes[j], w[i] * self.error_values[j]
                for entry in range(start, stop):
                    self.scores[self.row_columns[entry], c] += error * self.values[entry]

    cdef void add_squares(self, float skew) noexcept nogil:
        """A product counts as no smaller than if its factors were independent."""
        cdef int c, j, owner
        cdef float z, square, shift, scale, leaning
        for c in self.touched:
            owner, scale = self.owners[c], 1 / sqrt(max(self.sizes[c], <float>1))
            leaning = skew * self.skews[c] * scale
            for j in range(self.lanes):
                z = -scale * (self.scores[c, j] + self.means[c] * self.baselines[j])
                square, self.scores[c, j] = <float>self.nobs * z * z, 0
                if square > SKEWED_FROM:  # a rare product is scored as a Poisson count
                    shift = max(z * leaning * self.node_skews[j], <float>-0.999)
                    if abs(shift) > 0.01:
                        square *= 2 * ((1 + shift) * log1p(shift) - shift) / (shift * shift)
                self.squares[owner, self.node_owners[j]] += square
            if not self.is_waiting[owner]:
                self.waiting.push_back(owner)
            self.means[c], self.sizes[c], self.is_waiting[owner] = 0, 0, True
        self.touched.clear()

    def keep(self, const int[::1] members, int df):
        """Offer each variable with the `members` of the latest products, and clear the squares."""
        cdef int v, node
        cdef float square, floor
        with nogil:
            for v in self.waiting:
                floor = self.per_coefficient * df * self.df[v]
                for node in range(self.least.shape[0]):
                    square, self.squares[v, node] = self.squares[v, node], 0
                    if square > floor * self.least[node]:
                        self.offer(
                            node, members, self.labels[v], square, floor * self.node_df[node]
                        )
                self.is_waiting[v] = False
            self.waiting.clear()

    cdef void offer(
        self, int node, const int[::1] members, int last, float square, float price
    ) noexcept nogil:
        """Put a set in the place of the node's worst, if it is better."""
        cdef int i, pairs = 0, worst = 0, own = self.node_labels[node]
        cdef uint64_t code = mix(own) + mix(last)
        if self.linked.shape[0]:
            pairs = self.linked[own, last]
            if members[0] < self.linked.shape[0]:
                pairs += self.linked[own, members[0]] + self.linked[members[0], last]
        cdef float merit = square / (price + self.by_class[pairs])
        if not merit > self.least[node] or own == last:
            return
        for i in range(members.shape[0]):
            code += mix(members[i])
            if members[i] == own:
                return
        if self.barred.count(code):
            return
        while self.merits[node, worst] > self.least[node]:
            worst += 1
        self.merits[node, worst] = self.least[node] = merit
        for i in range(members.shape[0]):
            self.sets[node, worst, i] = members[i]
        self.sets[node, worst, self.width - 1] = last
        for i in range(self.count):
            self.least[node] = min(self.least[node], self.merits[node, i])

    def best(self):
        """Return each node's merits and sets. An unused place has the set -1."""
        return np.asarray(self.merits), np.asarray(self.sets)
