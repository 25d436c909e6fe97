# distutils: language = c++
"""Newton steps in one node's own coefficients, with its terms and the factors held.

A joint step can throw a few nodes far off, as when a conditional gains a second mode. To mend
those alone is far cheaper than to shorten the step of all.
"""

from libcpp.vector cimport vector

from ..lasso.products cimport hessian, no_extras
from ..lasso.quadratic cimport back_substitute, eliminate, reduce_gradient

cdef enum:
    MOST_TRIALS = 30  # what is left then goes to the joint steps


cdef double penalty(int size, const double* coef, const double* ridge) noexcept nogil:
    cdef double total = 0
    cdef int j
    for j in range(size):
        total += ridge[j] * coef[j] * coef[j] / 2
    return total


cdef double aim(
    Design design, int size, const double* coef, const double* ridge, double* matrix, double* step
) except? -1 nogil:
    """Write Newton's step for a Hessian, which is lost. Return the gain that it promises."""
    cdef vector[double] gradient
    cdef int j
    for j in range(size):
        matrix[j * (size + 1)] += ridge[j]
        gradient.push_back(design.gradient[j] + ridge[j] * coef[j])
    eliminate(matrix, size, size)
    cdef double decrement = reduce_gradient(matrix, size, size, gradient.data())
    back_substitute(matrix, size, size, gradient.data(), step)
    return decrement / 2


cdef double settle(
    Design design, Workspace work, double* coef, double value, int size, const double* ridge,
    const double* earlier, double slack
) except? -1 nogil:
    """Move the first `size` coefficients until they can gain at most `slack`. Return the value.

    The design was just evaluated at `coef`, to a finite `value`, and is again at the end. An
    `earlier` Hessian of all its coefficients tells cheaply whether there is anything to do.
    """
    cdef vector[double] matrix, step, trial
    cdef vector[int] chosen
    cdef int i, j, trials = 0
    cdef double length = 1, reached, gain
    matrix.resize(<size_t>size * size)
    step.resize(size)
    for i in range(size):
        chosen.push_back(i)
        for j in range(size):
            matrix[i * size + j] = earlier[<size_t>i * design.m + j]
    if aim(design, size, coef, ridge, matrix.data(), step.data()) <= slack:
        return value
    while trials < MOST_TRIALS:
        hessian(design, chosen.data(), size, matrix.data(), work, no_extras())
        gain = aim(design, size, coef, ridge, matrix.data(), step.data())
        if not gain > slack:
            break
        length = min(4 * length, 1.0)
        while True:
            work.check_interrupt()
            trial.assign(coef, coef + design.m)
            for j in range(size):
                trial[j] += length * step[j]
            reached, trials = design.evaluate(trial.data(), work), trials + 1
            trial[0] -= design.lowered
            if reached + penalty(size, trial.data(), ridge) < value + penalty(size, coef, ridge):
                break
            if trials >= MOST_TRIALS:
                return design.evaluate(coef, work)
            length /= 4
        value = reached
        for j in range(size):
            coef[j] = trial[j]
    return value
