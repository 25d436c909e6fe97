"""How strong each term is, free of units."""

from __future__ import annotations

from functools import reduce

import numpy as np

from ..arrays import Floats
from ..design.levels import plain_keys, roots_of
from ..design.problem import Problem
from ..design.terms import orders, term_groups
from ..solvers.fit import Fit
from ..solvers.prediction import by_node


def strengths(problem: Problem, fit: Fit) -> tuple[Floats, Floats | None]:
    """Multiply each interaction by the deviation of each of its roots, given the other variables.

    A deviation is the root of the mean conditional variance over the rows. For a gaussian pair
    the product is the partial correlation. A term with levels gets the root of the sum of its
    squared canonical correlations. Also return the deviations that go with the loadings.
    """
    layout, keys, p = problem.layout, fit.keys, problem.data.p
    joined = orders(keys, p) > 1
    deviation = np.ones((len(layout.mean), p + 1))
    nodes = None if fit.factors else np.setdiff1d(keys[joined, 1:], -1).tolist()
    spreads = {}
    for rows in by_node(problem.data, fit.conditionals, layout, nodes):
        if rows.family.n_unordered:
            spreads[rows.node] = rows.level_covariance()
        for root in problem.roots:
            if rows.family.roots_coincide or root in rows.roots:
                variance = rows.variances(root) @ rows.share
                deviation[layout.plane_of[root], rows.node] = np.sqrt(np.maximum(variance, 0))
    values = np.zeros(len(keys))
    factors = deviation[layout.plane_of[roots_of(keys[joined])[:, None]], keys[joined, 1:]]
    values[joined] = np.nan_to_num(fit.coef[joined] * factors.prod(axis=1))
    for group in term_groups(keys):
        root, *members = plain_keys(keys[group[:1]])[0].tolist()
        scalar = deviation[layout.plane_of[root]] ** 2
        # A group's coefficients are listed with its last variable's level changing slowest.
        spread = reduce(np.kron, (spreads.get(v, scalar[[[v]]]) for v in members[::-1]))
        values[group] = np.sqrt(max(float(fit.coef[group] @ spread @ fit.coef[group]), 0))
    return values, deviation[layout.plane_of[fit.factors.orders], :p] if fit.factors else None


def term_strengths(problem: Problem, fit: Fit) -> Floats:
    return strengths(problem, fit)[0]
