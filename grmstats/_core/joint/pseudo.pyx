# distutils: language = c++
"""The likelihoods of many nodes at once, so that the joint refit has no loop in Python.

Arrays hold all nodes' coefficients, node after node: node s has start[s] : start[s + 1]. Methods
with `first` and `stride` do those nodes only, and threads may run them side by side.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy
from libcpp.vector cimport vector

from ..lasso.design cimport Design, error_for
from .outer cimport add_remote
from ..lasso.products cimport Extras, hessian
from ..lasso.quadratic cimport back_substitute, eliminate, reduce_gradient
from ..lasso.table cimport Table, Workspace
from .own_steps cimport settle
from .variances cimport score_variances


cdef class Nodes:
    """A design that takes more than `allowance` bytes is built again whenever it is needed.

    With no allowance, each Hessian needs a `move_to`.
    """

    cdef list owners
    cdef vector[void*] designs
    cdef double allowance
    cdef const int64_t[::1] start, areas
    cdef const int[:, ::1] keys
    cdef double[::1] latest, hessians
    cdef vector[char] is_evaluated, has_hessian  # at `latest`
    cdef vector[char] had_hessian, is_borrowed
    # The mean of each statistic; and at `latest`, the gradient, the Hessian's diagonal, and the
    # mean conditional variance of each coefficient's root.
    cdef readonly double[::1] observed, gradient, diagonal, variances

    def __init__(self, Table table, indices, kernels, edges, memos, start, keys, allowance):
        cdef Design design
        self.owners, self.start, self.keys, self.allowance = [], start, keys, allowance
        self.latest, self.observed, self.gradient, self.diagonal, self.variances = np.zeros(
            (5, len(keys))
        )
        self.areas = np.append(0, np.cumsum(np.diff(start) ** 2))
        self.hessians = np.empty(self.areas[len(indices)] if allowance else 0)
        self.is_evaluated.resize(len(indices))
        self.has_hessian.resize(len(indices))
        self.had_hessian.resize(len(indices))
        self.is_borrowed.resize(len(indices))
        for index, kernel, edge in zip(indices, kernels, edges):
            design = Design.__new__(Design)
            design.table, design.node, design.kernel, design.edge = table, index, kernel, edge
            design.memo = memos[index]
            self.owners.append(design)
            self.designs.push_back(<void*>design)

    def set_kernels(self, kernels):
        cdef int s
        for s, (design, kernel) in enumerate(zip(self.owners, kernels)):
            if (<Design>design).kernel is not kernel:
                (<Design>design).kernel, self.is_evaluated[s] = kernel, False

    def aim_for(self, double tol):
        """Let the moments be only as exact as a solution to this tolerance needs."""
        cdef double error = error_for(tol)
        cdef int s
        for s, design in enumerate(self.owners):
            self.is_evaluated[s] &= error >= (<Design>design).error
            (<Design>design).error = error

    cdef int prepare(self, int s, Workspace work) except -1 nogil:
        """Build node s, unless it still is. Return whether it was."""
        cdef int m = self.start[s + 1] - self.start[s]
        cdef void* design = self.designs[s]
        work.check_interrupt()
        if (<Design>design).m:
            return True
        (<Design>design).build(&self.keys[self.start[s], 0], m, self.keys.shape[1], work)
        memcpy(&self.observed[self.start[s]], (<Design>design).observed.data(), 8 * m)
        return False

    cdef void finish(self, int s) noexcept nogil:
        if (<Design>self.designs[s]).count_bytes() >= self.allowance:
            (<Design>self.designs[s]).release()

    def build(self, Workspace work, int first, int stride):
        cdef int s = first
        with nogil:
            while s < <int>self.designs.size():
                self.prepare(s, work)
                self.finish(s)
                s += stride

    def move_to(self, const double[::1] coef):
        """Say where to differentiate, without evaluating. Only for designs that are not kept."""
        self.latest[:] = coef
        self.hessians = np.empty(self.areas[self.designs.size()])
        self.has_hessian.assign(self.designs.size(), False)

    cdef double evaluate_at(self, int s, const double* coef, Workspace work) except? -1 nogil:
        cdef void* design = self.designs[s]
        cdef double value = (<Design>design).evaluate(coef, work)
        memcpy(
            &self.gradient[self.start[s]], (<Design>design).gradient.data(), 8 * (<Design>design).m
        )
        return value

    def evaluate(
        self, Workspace work, int first, int stride, double[::1] coef, double[:, ::1] out,
        const int64_t[::1] n_free=None, const double[::1] ridge=None, double slack=0,
        double[:, :, :, ::1] by_row=None, double[:, :, ::1] by_node=None
    ):
        """Update the value, noise and barrier of each node whose coefficients have changed.

        With factors, that is every node. Then by_row[first] and by_node[s] are as `add_remote`
        leaves them. With a `slack`, the first n_free[s] coefficients move, as `settle` says.
        """
        cdef int s = first
        cdef int64_t at, size
        cdef double value
        cdef bint has_factors = by_row is not None
        cdef void* design
        with nogil:
            while s < <int>self.designs.size():
                at, size = self.start[s], 8 * (self.start[s + 1] - self.start[s])
                design = self.designs[s]
                if has_factors or not self.is_evaluated[s] or memcmp(
                    &coef[at], &self.latest[at], size
                ):
                    self.prepare(s, work)
                    out[0, s] = self.evaluate_at(s, &coef[at], work)
                    coef[at] -= (<Design>design).lowered
                    self.is_evaluated[s], self.has_hessian[s] = True, self.is_borrowed[s]
                    self.is_borrowed[s] = False
                    if slack and n_free[s] and out[0, s] < INFINITY:
                        if not self.had_hessian[s]:  # the first step will need it anyway
                            self.take_hessian(s, work)
                        value = settle(
                            <Design>design, work, &coef[at], out[0, s], n_free[s], &ridge[at],
                            &self.hessians[self.areas[s]], slack
                        )
                        self.has_hessian[s] &= value == out[0, s]
                        out[0, s] = value
                        memcpy(&self.gradient[at], (<Design>design).gradient.data(), size)
                    out[1, s], out[2, s] = (<Design>design).noise, (<Design>design).barrier
                    memcpy(&self.latest[at], &coef[at], size)
                    if has_factors:
                        add_remote(
                            <Design>design, work, s == first, &by_row[first, 0, 0, 0],
                            &by_node[s, 0, 0]
                        )
                    self.finish(s)
                s += stride

    def differentiate(
        self, Workspace work, int first, int stride, const double[::1] ridge=None,
        const int64_t[::1] held=None, const int64_t[::1] known=None, double[:, ::1] tests=None
    ):
        """Take the Hessians that are not known yet.

        Given how many coefficients are `held` and `known`, designs that are not kept also write
        `score_variances` in `tests`.
        """
        cdef int s = first
        cdef int64_t at
        cdef bint has_tests = tests is not None
        with nogil:
            while s < <int>self.designs.size():
                at = self.start[s]
                if not self.has_hessian[s]:
                    if not self.prepare(s, work):
                        self.evaluate_at(s, &self.latest[at], work)
                    if has_tests and self.start[s + 1] - at > held[s]:
                        self.take_hessian(s, work, &tests[at, 0], &ridge[at], held[s], known[s])
                    else:
                        self.take_hessian(s, work)
                    self.finish(s)
                s += stride

    cdef int take_hessian(
        self, int s, Workspace work, double* tests=NULL, const double* ridge=NULL, int held=0,
        int known=0
    ) except -1 nogil:
        """Take it where the node was last evaluated, and unless NULL, its `score_variances`."""
        cdef vector[int] chosen
        cdef vector[double] by_slot
        cdef int64_t at = self.start[s]
        cdef int a, m = self.start[s + 1] - at
        cdef void* design = self.designs[s]
        cdef double* matrix = &self.hessians[self.areas[s]]
        by_slot.resize((<Design>design).kernel.k)
        if tests != NULL:
            score_variances(<Design>design, work, ridge, held, known, matrix, by_slot.data(), tests)
        else:
            for a in range(m):
                chosen.push_back(a)
            hessian(
                <Design>design, chosen.data(), m, matrix, work,
                Extras(NULL, 0, NULL, by_slot.data(), NULL, 0)
            )
        for a in range(m):
            self.diagonal[at + a] = matrix[<size_t>a * (m + 1)]
            self.variances[at + a] = by_slot[(<Design>design).features[a].slot]
        self.has_hessian[s], self.had_hessian[s] = True, self.allowance > 0
        return 0

    def borrow(self, Nodes other, const int64_t[::1] places):
        """Let the Hessians of nodes that have these keys at `places` serve one evaluation."""
        cdef int s, a, b, m, wide
        cdef int64_t at, first, row
        with nogil:
            for s in range(<int>self.designs.size()):
                at, m = self.start[s], self.start[s + 1] - self.start[s]
                first, wide = other.start[s], other.start[s + 1] - other.start[s]
                for a in range(m):
                    self.diagonal[at + a] = other.diagonal[places[at + a]]
                    self.variances[at + a] = other.variances[places[at + a]]
                    row = other.areas[s] + (places[at + a] - first) * wide - first
                    for b in range(m):
                        self.hessians[self.areas[s] + a * m + b] = other.hessians[
                            row + places[at + b]
                        ]
                self.had_hessian[s] = self.is_borrowed[s] = True

    def hessian(self, int s):
        """Return the latest of one node."""
        size = self.start[s + 1] - self.start[s]
        upper = np.reshape(self.hessians[self.areas[s] : self.areas[s + 1]], (size, size))
        return upper + np.triu(upper, 1).T

    def eliminate(self, const int64_t[::1] held, const double[::1] ridge):
        """Add `ridge` to the Hessians, then eliminate the first held[s] coefficients.

        Return the eliminated columns of the Cholesky factors, and the Hessians of the rest.
        """
        sizes = np.diff(self.start)
        cdef double[::1] factors = np.empty(sizes @ held)
        cdef double[::1] blocks = np.empty(np.sum((sizes - held) ** 2))
        cdef vector[double] matrix
        cdef int s, a, b, m, u
        cdef int64_t factor = 0, block = 0
        cdef const double* raw
        with nogil:
            for s in range(<int>self.designs.size()):
                m, u = self.start[s + 1] - self.start[s], held[s]
                raw = &self.hessians[self.areas[s]]
                matrix.assign(raw, raw + <size_t>m * m)
                for a in range(m):
                    matrix[<size_t>a * (m + 1)] += ridge[self.start[s] + a]
                eliminate(matrix.data(), m, u)
                memcpy(&factors[factor], matrix.data(), <size_t>8 * u * m)
                for a in range(m - u):
                    for b in range(a, m - u):
                        blocks[block + <int64_t>a * (m - u) + b] = blocks[
                            block + <int64_t>b * (m - u) + a
                        ] = matrix[<size_t>(u + a) * m + u + b]
                factor += <int64_t>u * m
                block += <int64_t>(m - u) * (m - u)
        return np.asarray(factors), np.asarray(blocks)

    def reduce(self, const int64_t[::1] held, const double[::1] factors, gradient):
        """Return the nodes' gradients with their first held[s] coefficients eliminated."""
        cdef double[::1] reduced = np.array(gradient)
        cdef int s, m
        cdef int64_t factor = 0
        with nogil:
            for s in range(<int>self.designs.size()):
                m = self.start[s + 1] - self.start[s]
                reduce_gradient(&factors[factor], m, held[s], &reduced[self.start[s]])
                factor += held[s] * m
        return np.asarray(reduced)

    def complete(
        self, const int64_t[::1] held, const double[::1] factors, const double[::1] reduced, step
    ):
        """Return `step` with the best steps of the eliminated coefficients, given the others."""
        cdef double[::1] whole = np.array(step)
        cdef int s, m
        cdef int64_t at, factor = 0
        with nogil:
            for s in range(<int>self.designs.size()):
                at, m = self.start[s], self.start[s + 1] - self.start[s]
                back_substitute(&factors[factor], m, held[s], &reduced[at], &whole[at])
                factor += held[s] * m
        return np.asarray(whole)
