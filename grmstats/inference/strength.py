"""How strong each term is, free of units."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..design.problem import Problem
from ..design.terms import orders
from ..solvers.fit import Fit
from ..solvers.prediction import by_node


def strengths(problem: Problem, fit: Fit) -> Floats:
    """Multiply each interaction by the deviation of each of its roots, given the other variables.

    A deviation is the root of the mean conditional variance over the rows. For a gaussian pair
    the product is the partial correlation.
    """
    layout, keys, p = problem.layout, fit.keys, problem.data.p
    joined = orders(keys, p) > 1
    deviation = np.ones((len(layout.mean), p + 1))
    nodes = np.setdiff1d(keys[joined, 1:], -1).tolist()
    for rows in by_node(problem.data, fit.conditionals, layout, nodes):
        for root in problem.roots:
            if rows.family.roots_coincide or root in rows.roots:
                variance = rows.variances(root) @ rows.share
                deviation[layout.plane_of[root], rows.node] = np.sqrt(max(variance, 0))
    values = np.zeros(len(keys))
    factors = deviation[layout.plane_of[keys[joined, :1]], keys[joined, 1:]]
    values[joined] = np.nan_to_num(fit.coef[joined] * factors.prod(axis=1))
    return values
