"""The loadings among a joint fit's coefficients.

Roots can have means far larger than their deviations, so that any change of a loading would have to
be met by every node's intercept. The solver therefore works with each factor's feature less its
value at the roots' means, wherever a node's own terms can make up that constant.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.outer import remote_gradient
from .._core.table import Table, Workspace
from ..arrays import Floats
from ..design.low_rank import Factors, from_others, is_loading
from ..design.problem import Node, Problem

_RIDGE = 0.01  # a normal prior of deviation 10 on a standardised loading, which keeps it finite


def _constant(node: Node, root: int) -> Floats:
    """Return the own coefficients that add up to a root, or zeros if none do."""
    codes, others = node.keys[: node.n_unpenalised, :2].T
    direction = (others < 0) * (node.family.roots_coincide | (codes == root)) * 1.0
    if direction.any() or not node.family.levels:
        return direction
    return node.family.statistic(np.maximum(-codes, 0.0), root) * (others < 0)


class Loadings:
    def __init__(self, problem: Problem, centred: bool = True) -> None:
        own, layout, self.start = problem.own, problem.layout, problem.factors
        self.places = np.flatnonzero(is_loading(own.keys)).reshape(problem.data.p, -1).T
        planes = layout.plane_of[self.start.orders]
        self.deviations, self._means = layout.deviation[planes], layout.mean[planes]
        self.ridge = _RIDGE * self.deviations**2 / problem.data.nobs
        self._nodes, self._share = own.places, layout.share
        by_order = {
            order: centred * np.concatenate([_constant(node, order) for node in own.nodes])
            for order in set(self.start.orders.tolist())
        }
        self._constants = np.array([by_order[order] for order in self.start.orders.tolist()])
        self._centred = np.array([np.bincount(own.places, row) > 0 for row in self._constants])

    def of(self, coef: Floats) -> Factors:
        return replace(self.start, loadings=coef[self.places])

    def _centres(self, factors: Factors) -> Floats:
        rows = zip(factors.loadings, self._means, factors.orders, self._centred, strict=False)
        return np.array([centred * from_others(x * m, order) for x, m, order, centred in rows])

    def shift(self, factors: Factors) -> Floats:
        """Return what centring adds to the own coefficients. These may be the first few factors."""
        if not factors:
            return np.zeros(len(self._nodes))
        constant = factors.signs[:, None] * factors.loadings * self._centres(factors)
        return (self._constants[: len(factors)] * constant[:, self._nodes]).sum(axis=0)

    def move(self, coef: Floats, work: Workspace, table: Table) -> None:
        self._factors = self.of(coef)
        self._sums = self._factors.apply(work, table, self._centres(self._factors))

    def remote(self, work: Workspace, by_row: Floats, by_node: Floats) -> tuple[Floats, Floats]:
        """Return each loading's gradient through the other nodes, and about its curvature."""
        factors, (own, totals, variances) = self._factors, by_node.T
        gradient = remote_gradient(work, factors.orders, by_row) - own
        curvature = factors.loadings**2 * variances
        curvature = variances * (curvature.sum(axis=1, keepdims=True) - curvature)
        # The centres act as one more row, whose roots are the means.
        residuals = -factors.signs[:, None] * factors.loadings * totals * self._centred
        for f, (c, mean) in enumerate(zip(residuals, self._means, strict=True)):
            others, a = c.sum() - c, factors.loadings[f] * mean
            if factors.orders[f] == 3:
                others = others * (a.sum() - a) - (c @ a - c * a)
                curvature[f] *= self._share @ self._sums[f, 0] ** 2
            gradient[f] += mean * others
        return gradient, curvature
