# distutils: language = c++
"""The least divergence from a node's fitted conditional to one without some of its coefficients."""

from libc.math cimport INFINITY, fabs
from libcpp.vector cimport vector

from ..kernels.kernel cimport Kernel
from ..lasso.design cimport Design, error_for
from ..lasso.products cimport hessian, no_extras
from ..lasso.quadratic cimport back_substitute, eliminate, reduce_gradient
from ..lasso.table cimport Workspace

# Newton's method ends when the fall that it still expects is this share of the loss. That fall is
# then subtracted, which leaves an error of about a tenth of it.
cdef double NEAR = 0.02
cdef double FAR_OFF = 4  # times the quadratic model's loss: a plain 0 may then be the better start
cdef double ROUNDING = 1e-12  # nats a row
cdef double TOL = 1e-4  # for the moments, whose errors are then far below that of NEAR
cdef double DAMPING = 1e-11  # of a Hessian's diagonal, as it may be singular

cdef enum:
    MOST_STEPS = 60
    MOST_HALVINGS = 40


cdef int factorise(vector[double]& matrix, int m) except -1 nogil:
    cdef int j
    for j in range(m * m):
        matrix[j] = matrix[j] if fabs(matrix[j]) < INFINITY else 0
    for j in range(m):
        matrix[j * (m + 1)] *= 1 + DAMPING
    return eliminate(matrix.data(), m, m)


cdef double newton_step(const vector[double]& factor, vector[double]& values) except? -1 nogil:
    """Turn a gradient into its step, and return the fall that this promises."""
    cdef vector[double] reduced = values
    cdef int m = values.size()
    cdef double decrement = reduce_gradient(factor.const_data(), m, m, reduced.data())
    back_substitute(factor.const_data(), m, m, reduced.data(), values.data())
    return decrement / 2


cdef class Divergence(Design):
    """The mean Kullback-Leibler divergence, as a function of the node's coefficients."""

    cdef Workspace work
    cdef double loss
    cdef vector[double] optimum, slope, factor  # the fit, its gradient and its Hessian's factor
    cdef vector[int] kept

    def __init__(
        self, Workspace work, Kernel kernel, int node, const int[:, ::1] keys, double edge,
        const double[::1] coef
    ):
        cdef int j, m = keys.shape[0]
        self.table, self.kernel, self.node, self.edge = work.table, kernel, node, edge
        self.work, self.error = work, error_for(TOL)
        with nogil:
            self.build(&keys[0, 0], m, keys.shape[1], work)
            self.optimum.assign(&coef[0], &coef[0] + m)
            self.loss = self.evaluate(self.optimum.data(), work)
            self.optimum[0] -= self.lowered
            self.slope = self.gradient
            for j in range(m):
                self.kept.push_back(j)
            self.take_factor(self.factor)

    def without(self, vector[int] dropped):
        """Return the least divergence with these coefficients, a rising list, at 0."""
        cdef double least
        with nogil:
            least = self.least_without(dropped)
        return max(least, 0.0)

    cdef double least_without(self, vector[int]& dropped) except? -1 nogil:
        cdef vector[double] among, pull, point, plain, gradient
        cdef vector[vector[double]] columns  # minus those of the inverse Hessian
        cdef int a, j, size = dropped.size()
        cdef double value, fall, promised
        self.kept.clear()
        for j in range(self.m):
            if j - self.kept.size() == <size_t>size or dropped[j - self.kept.size()] != j:
                self.kept.push_back(j)
        columns.resize(size)
        for a in range(size):
            columns[a].assign(self.m, 0)
            columns[a][dropped[a]] = 1
            newton_step(self.factor, columns[a])
            pull.push_back(self.optimum[dropped[a]])
            for j in dropped:
                among.push_back(-columns[a][j])
        factorise(among, size)
        promised = newton_step(among, pull)
        point = plain = self.optimum
        for a in range(size):
            for j in self.kept:
                point[j] -= columns[a][j] * pull[a]
            point[dropped[a]] = plain[dropped[a]] = 0

        # Most terms are so weak that the fit's own Hessian finishes the work.
        value = self.at(point)
        gradient = self.gradient
        fall = newton_step(self.factor, gradient)
        for a in range(size):
            pull[a] = gradient[dropped[a]]
        fall -= newton_step(among, pull)
        if 0 <= fall <= NEAR * value + ROUNDING < INFINITY:
            return value - fall
        if value < FAR_OFF * promised:
            return self.descend(point, value)
        if value < (fall := self.at(plain)):
            return self.descend(point, self.at(point))
        return self.descend(plain, fall)

    cdef double descend(self, vector[double]& point, double value) except? -1 nogil:
        """Run Newton's method in the kept coefficients, from the point that was evaluated last."""
        cdef vector[double] factor, step, trial
        cdef int _, a, j, halvings
        cdef double fall, reached = value
        for _ in range(MOST_STEPS if value < INFINITY else 0):
            step.clear()
            for j in self.kept:
                step.push_back(self.gradient[j])
            self.take_factor(factor)
            if (fall := newton_step(factor, step)) <= NEAR * value + ROUNDING:
                return value - fall
            for halvings in range(MOST_HALVINGS):
                trial = point
                for a in range(<int>step.size()):
                    trial[self.kept[a]] += step[a] * 0.5 ** halvings
                if (reached := self.at(trial)) < value:
                    break
            else:
                break
            point.swap(trial)
            value = reached
        return value

    cdef double at(self, vector[double]& point) except? -1 nogil:
        """Return the divergence, and set its `gradient`. This may lower the intercept."""
        cdef int j
        self.work.check_interrupt()
        cdef double value = self.evaluate(point.data(), self.work) - self.loss
        point[0] -= self.lowered
        for j in range(self.m):
            value -= self.slope[j] * (point[j] - self.optimum[j])
            self.gradient[j] -= self.slope[j]
        return value if fabs(value) < INFINITY else INFINITY

    cdef int take_factor(self, vector[double]& out) except -1 nogil:
        cdef int size = self.kept.size()
        out.resize(<size_t>size * size)
        hessian(self, self.kept.data(), size, out.data(), self.work, no_extras())
        return factorise(out, size)
