# distutils: language = c++
"""The likelihoods of many nodes at once, so that the joint refit has no loop in Python.

Arrays hold all nodes' coefficients, node after node: node s has start[s] : start[s + 1]. Methods
with `first` and `stride` do those nodes only, and threads may run them side by side.
"""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy
from libcpp.vector cimport vector

from .design cimport Design
from .outer cimport add_remote
from .quadratic cimport back_substitute, eliminate, reduce_gradient
from .table cimport Table, Workspace
from .variances cimport score_variances


cdef class Nodes:
    """Unless it `keeps` the designs, each is built again whenever it is needed."""

    cdef bint keeps
    cdef list owners
    cdef vector[void*] designs
    cdef const int64_t[::1] start
    cdef const int[:, ::1] keys
    cdef double[::1] latest, observed

    def __init__(self, Table table, indices, kernels, edges, start, keys, observed, keeps):
        cdef Design design
        self.observed, self.keeps = observed, keeps
        self.owners, self.start, self.keys = [], start, keys
        self.latest = np.full(len(keys), np.finfo(float).max)
        for index, kernel, edge in zip(indices, kernels, edges):
            design = Design.__new__(Design)
            design.table, design.node, design.kernel, design.edge = table, index, kernel, edge
            self.owners.append(design)
            self.designs.push_back(<void*>design)

    def set_kernels(self, kernels):
        cdef int s
        for s, (design, kernel) in enumerate(zip(self.owners, kernels)):
            if (<Design>design).kernel is not kernel:
                (<Design>design).kernel, self.latest[self.start[s]] = kernel, np.finfo(float).max

    cdef int prepare(self, int s, Design design, Workspace work) except -1 nogil:
        """Build node s in `design`, and write each statistic's mean."""
        cdef int m = self.start[s + 1] - self.start[s]
        design.node, design.edge = (<Design>self.designs[s]).node, (<Design>self.designs[s]).edge
        if not self.keeps:
            with gil:
                design.table, design.kernel = work.table, (<Design>self.designs[s]).kernel
        design.build(&self.keys[self.start[s], 0], m, self.keys.shape[1], work)
        memcpy(&self.observed[self.start[s]], design.observed.data(), 8 * m)
        return 0

    def build(self, Workspace work, int first, int stride):
        cdef int s = first
        cdef Design spare = Design.__new__(Design)
        cdef void* design
        with nogil:
            while s < <int>self.designs.size():
                work.check_interrupt()
                design = self.designs[s] if self.keeps else <void*>spare
                self.prepare(s, <Design>design, work)
                (<Design>design).shrink()
                s += stride

    def move_to(self, const double[::1] coef):
        """Say where to differentiate, without evaluating. Only for designs that are not kept."""
        self.latest[:] = coef

    def evaluate(
        self, Workspace work, int first, int stride, double[::1] coef, double[:, ::1] out,
        double[::1] gradient=None, double[:, :, :, ::1] by_row=None, double[:, :, ::1] by_node=None
    ):
        """Update the value, noise and barrier of each node whose coefficients have changed.

        With factors, that is every node. Then also write `gradient`, and add to by_row[first]
        and by_node[s] as `add_remote` does.
        """
        cdef int s = first
        cdef int64_t at, size
        cdef bint has_factors = gradient is not None
        cdef Design spare = Design.__new__(Design)
        cdef void* design
        with nogil:
            while s < <int>self.designs.size():
                at, size = self.start[s], 8 * (self.start[s + 1] - self.start[s])
                if has_factors or memcmp(&coef[at], &self.latest[at], size):
                    work.check_interrupt()
                    design = self.designs[s] if self.keeps else <void*>spare
                    if not self.keeps:
                        self.prepare(s, spare, work)
                    out[0, s] = (<Design>design).evaluate(&coef[at])
                    out[1, s], out[2, s] = (<Design>design).noise, (<Design>design).barrier
                    coef[at] -= (<Design>design).lowered
                    memcpy(&self.latest[at], &coef[at], size)
                    if has_factors:
                        (<Design>design).project((<Design>design).residual.data(), &gradient[at])
                        add_remote(
                            <Design>design, &coef[at], &by_row[first, 0, 0, 0], &by_node[s, 0, 0]
                        )
                s += stride

    def differentiate(
        self, Workspace work, int first, int stride, const int64_t[::1] held,
        const double[::1] ridge, double[:, ::1] out, double[::1] factors, double[::1] blocks,
        const int64_t[::1] known=None, double[:, ::1] variances=None
    ):
        """Add `ridge` to the Hessians, then eliminate the first held[s] coefficients.

        The rows of `out` get the gradient and the Hessian's diagonal. `factors` gets the
        eliminated columns of the Cholesky factors, and `blocks` the Hessians of the rest. Given
        how many coefficients are `known`, designs that are not kept also give `score_variances`.
        """
        cdef vector[double] matrix
        cdef vector[int] chosen
        cdef int s, a, b, m, u
        cdef int64_t at, factor = 0, block = 0
        cdef bint tests = known is not None
        cdef Design spare = Design.__new__(Design)
        cdef void* design
        with nogil:
            for s in range(<int>self.designs.size()):
                at, m, u = self.start[s], self.start[s + 1] - self.start[s], held[s]
                if s % stride == first:
                    work.check_interrupt()
                    design = self.designs[s] if self.keeps else <void*>spare
                    if not self.keeps:
                        self.prepare(s, spare, work)
                        spare.evaluate(&self.latest[at])
                    matrix.resize(<size_t>m * m)
                    for a in range(<int>chosen.size(), m):
                        chosen.push_back(a)
                    (<Design>design).project((<Design>design).residual.data(), &out[0, at])
                    (<Design>design).hessian(chosen.data(), m, matrix.data(), work)
                    for a in range(m):
                        out[1, at + a] = matrix[<size_t>a * (m + 1)]
                        matrix[<size_t>a * (m + 1)] += ridge[at + a]
                    if tests and m > u:
                        score_variances(spare, work, matrix.data(), u, known[s], &variances[at, 0])
                    eliminate(matrix.data(), m, u)
                    memcpy(&factors[factor], matrix.data(), <size_t>8 * u * m)
                    for a in range(m - u):
                        for b in range(a, m - u):
                            blocks[block + <int64_t>a * (m - u) + b] = blocks[
                                block + <int64_t>b * (m - u) + a
                            ] = matrix[<size_t>(u + a) * m + u + b]
                factor += <int64_t>u * m
                block += <int64_t>(m - u) * (m - u)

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
