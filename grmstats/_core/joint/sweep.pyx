# distutils: language = c++
"""Stepwise selection on a quadratic model, by the sweep operator on each of its blocks.

In a swept block, the coefficients in the model have minus their covariance, and `estimates` holds
their values. The others have their information given those, and minus their gradient. A term with
several blocks takes one step in all of them; each block then adjusts its other terms freely. All
the coefficients of a term lie in the same blocks, and move together.
"""

import numpy as np

from libc.math cimport expm1, log1p
from libc.stdint cimport int64_t
from libcpp.queue cimport priority_queue
from libcpp.utility cimport pair
from libcpp.vector cimport vector
from scipy.linalg.cython_blas cimport dger, dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dposv, dpotrf, dpotri

cdef double SPENT = 1e-9  # of its information: a term with less left repeats others
cdef double LARGEST_SHIFT = 200  # in an exponent
cdef double SINGULAR = 1e-10  # of a diagonal: added to it, as where two levels never meet


cdef int sweep_in(double* block, int m, int u) except -1 nogil:
    """Sweep the first u terms, damping them if rounding needs it."""
    cdef vector[double] given
    cdef double damping = 1e-13, one = 1, minus = -1
    cdef int i, j, info = u > 0, rest = m - u
    cdef double* right = block + <size_t>u * m
    given.assign(block, right)
    while info:
        if damping > 1e30:
            raise FloatingPointError("The Hessian of the terms is not positive definite.")
        for j in range(u):
            for i in range(u):
                block[<size_t>j * m + i] = given[<size_t>j * m + i] * (1 + damping * (i == j))
        dpotrf(b"U", &u, block, &m, &info)
        damping *= 100
    if u and rest:
        dtrsm(b"L", b"U", b"T", b"N", &u, &rest, &one, block, &m, right, &m)
        dsyrk(b"U", b"T", &rest, &u, &minus, right, &m, &one, right + u, &m)
        dtrsm(b"L", b"U", b"N", b"N", &u, &rest, &one, block, &m, right, &m)
    if u:
        dpotri(b"U", &u, block, &m, &info)
    for j in range(m):
        for i in range(j + 1):
            if j < u:
                block[<size_t>j * m + i] *= -1
            block[<size_t>i * m + j] = block[<size_t>j * m + i]
    return 0


cdef int solve(vector[double]& matrix, int m, double* right, int count) noexcept nogil:
    """Solve with a covariance that may be singular, which is lost. Return whether that failed."""
    cdef int i, info
    for i in range(m):
        matrix[i * (m + 1)] = matrix[i * (m + 1)] * (1 + SINGULAR) + 1e-300
    dposv(b"U", &m, &count, matrix.data(), &m, right, &m, &info)
    return info != 0


cdef class Sweep:
    """The first len(coef) coefficients start in the model, and come first in each block.

    Coefficient k belongs to term number[k]. Its `information` and `coef` are its own, were it in
    the model with those that are, and its `skew` corrects its worth. A term that is in the model
    is worth at least its `least_worth`.
    """

    cdef readonly object information, coef, inside
    cdef public const double[::1] skew, least_worth
    cdef double[::1] values, estimates, informations, coefs, least, column
    cdef unsigned char[::1] is_inside
    cdef const int64_t[::1] at, start, offset, entries, ends, owner, number, members, member_start
    cdef vector[int64_t] neighbours  # the terms that share a block with the latest to move
    cdef int n_known

    def __init__(self, blocks, ridge, coef, gradient, number):
        places, sizes, size = blocks.places, blocks.sizes, blocks.size
        homes, owner = np.bincount(places, minlength=size), np.repeat(np.arange(len(sizes)), sizes)
        self.at, self.owner, self.n_known = places, owner.astype(np.int64), len(coef)
        self.number, self.members = number, np.argsort(number, kind="stable")
        self.member_start = np.append(0, np.cumsum(np.bincount(number)))
        self.skew, self.least_worth = np.ones(size), np.zeros(len(self.member_start) - 1)
        self.start, self.offset = np.append(0, np.cumsum(sizes)), np.append(0, np.cumsum(sizes**2))
        self.entries = np.argsort(places, kind="stable").astype(np.int64)
        self.ends = np.append(0, np.cumsum(homes)).astype(np.int64)
        values = np.array(blocks.values)
        local = np.arange(len(places)) - np.array(self.start)[owner]
        diagonal = np.asarray(self.offset)[owner] + local * (sizes[owner] + 1)
        values[diagonal] += (ridge / homes)[places]
        total = np.bincount(places, values[diagonal], size).astype(float)
        self.estimates = -(gradient / total)[places] * values[diagonal]
        self.values, self.least, self.column = values, SPENT * total, np.empty(sizes.max(initial=0))
        self.informations = self.information = np.empty(size)
        self.coefs = self.coef = np.empty(size)
        self.inside = np.arange(size) < len(coef)
        self.is_inside = self.inside.view(np.uint8)

        cdef const int64_t[::1] known = np.bincount(owner[places < len(coef)], None, len(sizes))
        cdef const double[::1] given = coef
        cdef int b, i, j, m
        cdef int64_t first
        with nogil:
            for b in range(known.shape[0]):
                first, m = self.start[b], self.start[b + 1] - self.start[b]
                if known[b] == 0:
                    continue
                sweep_in(&self.values[self.offset[b]], m, known[b])
                for j in range(known[b]):
                    self.column[j] = self.estimates[first + j]
                    self.estimates[first + j] = given[self.at[first + j]]
                for j in range(known[b]):
                    for i in range(m):
                        self.estimates[first + i] -= (
                            self.values[self.offset[b] + <int64_t>j * m + i] * self.column[j]
                        )
            for j in range(self.coefs.shape[0]):
                self.pool(j)

    cdef inline double pivot(self, int64_t entry) noexcept nogil:
        cdef int64_t b = self.owner[entry], m = self.start[b + 1] - self.start[b]
        cdef double value = self.values[self.offset[b] + (entry - self.start[b]) * (m + 1)]
        if self.is_inside[self.at[entry]]:
            return min(value, -1e-300)
        return max(value, self.least[self.at[entry]] / 4)

    cdef void pool(self, int64_t k) noexcept nogil:
        """Combine a coefficient's blocks."""
        cdef int64_t home, entry
        cdef double information = 0, score = 0, pivot
        for home in range(self.ends[k], self.ends[k + 1]):
            entry = self.entries[home]
            pivot = self.pivot(entry)
            information += -1 / pivot if pivot < 0 else pivot
            score += self.estimates[entry] * (-1 / pivot if pivot < 0 else 1)
        self.informations[k], self.coefs[k] = information, score / information

    cdef void move(self, int64_t k) noexcept nogil:
        cdef int64_t home, entry, b, first, j
        cdef int i, m, one = 1
        cdef double pivot, step, scale
        cdef double* block
        for home in range(self.ends[k], self.ends[k + 1]):
            entry = self.entries[home]
            b, pivot = self.owner[entry], self.pivot(entry)
            first, m = self.start[b], self.start[b + 1] - self.start[b]
            block, j = &self.values[self.offset[b]], entry - first
            step = self.coefs[k] / pivot if pivot < 0 else self.coefs[k]
            for i in range(m):
                self.column[i] = block[j * m + i]
                self.estimates[first + i] -= step * self.column[i]
            scale = -1 / pivot
            dger(&m, &m, &scale, &self.column[0], &one, &self.column[0], &one, block, &m)
            for i in range(m):
                block[j * m + i] = block[<int64_t>i * m + j] = self.column[i] / abs(pivot)
            block[j * (m + 1)], self.estimates[entry] = scale, -step if pivot < 0 else step
        self.is_inside[k] = not self.is_inside[k]
        self.neighbours.clear()
        for home in range(self.ends[k], self.ends[k + 1]):
            b = self.owner[self.entries[home]]
            for entry in range(self.start[b], self.start[b + 1]):
                self.pool(self.at[entry])
                if self.at[entry] == self.first(self.number[self.at[entry]]):
                    self.neighbours.push_back(self.number[self.at[entry]])

    cdef inline int64_t first(self, int64_t term) noexcept nogil:
        return self.members[self.member_start[term]]

    cdef void move_term(self, int64_t term) noexcept nogil:
        cdef int64_t place
        for place in range(self.member_start[term], self.member_start[term + 1]):
            self.move(self.members[place])

    cdef double worth(self, int64_t term) noexcept nogil:
        """Return the likelihood that a term adds."""
        cdef int size = self.member_start[term + 1] - self.member_start[term]
        cdef double worth = self.worth_of_one(self.first(term)) if size == 1 else (
            self.worth_of_several(&self.members[self.member_start[term]], size)
        )
        return max(worth, self.least_worth[term] * self.is_inside[self.first(term)])

    cdef double worth_of_one(self, int64_t k) noexcept nogil:
        cdef double shift = self.skew[k] * self.coefs[k]
        cdef double scale = self.informations[k] / self.skew[k] / self.skew[k]
        if k < self.n_known:  # the model was taken with the term in it
            shift = min(-shift, LARGEST_SHIFT)
            return scale * (expm1(shift) - shift)
        if self.informations[k] <= self.least[k]:
            return 0
        shift = max(shift, -0.999)
        return scale * ((1 + shift) * log1p(shift) - shift)

    cdef double worth_of_several(self, const int64_t* members, int size) noexcept nogil:
        """This is quadratic, and so the same for any reference level."""
        cdef vector[double] total, score, part, right
        cdef int64_t home, row, block, base
        cdef int i, j
        cdef bint is_inside = self.is_inside[members[0]]
        cdef double worth = 0
        total.assign(size * size, 0)
        score.assign(size, 0)
        part.resize(size * size)
        for home in range(self.ends[members[0] + 1] - self.ends[members[0]]):
            right.assign(size * (size + 1), 0)  # the block's information, and then its score
            for i in range(size):
                row = self.entries[self.ends[members[i]] + home]
                block, right[size * size + i] = self.owner[row], self.estimates[row]
                base = self.offset[block] - self.start[block] + (row - self.start[block]) * (
                    self.start[block + 1] - self.start[block]
                )
                for j in range(size):
                    part[i * size + j] = self.values[
                        base + self.entries[self.ends[members[j]] + home]
                    ]
                part[i * (size + 1)] = self.pivot(row)
            if is_inside:
                for i in range(size * size):
                    part[i], right[i] = -part[i], i % (size + 1) == 0
                if solve(part, size, right.data(), size + 1):
                    return 0
            for i in range(size * size):
                total[i] += right[i] if is_inside else part[i]
            for i in range(size):
                score[i] += right[size * size + i]
        right = score
        if solve(total, size, right.data(), 1):
            return 0
        for i in range(size):
            worth += score[i] * right[i] / 2
        return worth

    def worths(self, terms):
        return np.array([self.worth(term) for term in terms])

    def toggle(self, terms):
        """Move terms in or out, whatever they are worth. Return the gain."""
        cdef double gain = 0
        for term in terms:
            gain += self.worth(term) * (1 - 2 * self.is_inside[self.first(term)])
            self.move_term(term)
        return gain

    def select(self, may_enter, may_leave, const double[::1] price):
        """Make the best move until none pays. Return the gain less the prices."""
        cdef unsigned char[::1] enters = np.array(may_enter, np.uint8)
        cdef unsigned char[::1] leaves = np.array(may_leave, np.uint8)
        cdef double[::1] gain = np.zeros(price.shape[0])
        cdef priority_queue[pair[double, int64_t]] queue  # holds outdated gains too
        cdef int64_t term
        cdef double total = 0
        cdef bint is_inside
        with nogil:
            self.neighbours.clear()
            for term in range(price.shape[0]):
                self.neighbours.push_back(term)
            while True:
                for term in self.neighbours:
                    is_inside, gain[term] = self.is_inside[self.first(term)], 0
                    if leaves[term] if is_inside else enters[term]:
                        gain[term] = (self.worth(term) - price[term]) * (1 - 2 * is_inside)
                    if gain[term] > 0:
                        queue.push(pair[double, int64_t](gain[term], term))
                while not queue.empty() and queue.top().first != gain[queue.top().second]:
                    queue.pop()
                if queue.empty():
                    break
                term = queue.top().second
                queue.pop()
                # The skewed gains belong to no one function, so only this rules out a cycle.
                enters[term] = enters[term] and not self.is_inside[self.first(term)]
                total += gain[term]
                self.move_term(term)
        return total
