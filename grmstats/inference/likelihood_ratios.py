"""What each node's conditional loses when one of its terms is taken out.

The loss is the mean Kullback-Leibler divergence from the fitted conditional to the nearest one
without the term. Where a node is at its own optimum, 2 n times that is the likelihood ratio
statistic. Unlike the statistic it is never negative, so it also serves a lasso, a maximum
likelihood fit and coefficients that were given.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .._core.joint.pseudo import Nodes
from .._core.lasso.rowwise import NodeLikelihood
from .._core.lasso.table import Table, Workspace
from ..arrays import Floats, Indices, Keys
from ..design.levels import roots_of
from ..families.base import Family

# Newton's method ends when the fall that it still expects is this share of the loss. That fall is
# then subtracted, which leaves an error of about a tenth of it.
_NEAR = 0.02
_ROUNDING = 1e-12  # nats a row
_MOST_STEPS, _MOST_HALVINGS = 60, 40
_DAMPING = 1e-11  # of a Hessian with a unit diagonal


class Divergence:
    """The divergence from one node's fitted conditional, as a function of its coefficients."""

    def __init__(
        self,
        table: Table,
        work: Workspace,
        node: int,
        family: Family,
        edge: float,
        keys: Keys,
        coef: Floats,
    ) -> None:
        kernel, start = family.kernel(family.codes(roots_of(keys).tolist())), [0, len(keys)]
        self._nodes = Nodes(
            table,
            [node],
            [kernel],
            [edge],
            [None] * (node + 1),
            np.array(start, np.int64),
            keys,
            np.inf,
        )
        self._work, self._latest = work, np.zeros((3, 1))
        self._likelihood = lambda: NodeLikelihood(work, kernel, node, keys, edge)
        self._coef = np.array(coef, float)
        self._loss, self._gradient = self._evaluate(self._coef)
        self._hessian = self._differentiate()
        self._inverse = solve(self._hessian, np.eye(len(keys)))

    def without(self, dropped: Indices) -> float:
        """Return the least divergence with these coefficients at 0."""
        free = np.ones(len(self._coef), bool)
        free[dropped] = False
        columns = self._inverse[:, dropped]
        block = 1 / columns[dropped] if len(dropped) == 1 else np.linalg.pinv(columns[dropped])
        point = (self._coef - columns @ (block @ self._coef[dropped])) * free
        value, gradient = self._at(point)
        # Most terms are so weak that the fit's own Hessian finishes the work.
        fall = (gradient @ self._inverse - gradient @ columns @ block @ columns.T) @ gradient / 2
        if 0 <= fall <= _NEAR * value + _ROUNDING < np.inf:
            return max(float(value - fall), 0.0)
        plain = self._coef * free
        return self._minimise(point if value < self._at(plain)[0] else plain, free)

    def inflations(self, groups: Sequence[Indices], share: Floats) -> Floats:
        """Return each term's score variance as the rows have it, over that in the model."""
        likelihood = self._likelihood()
        likelihood.locate(self._coef)
        by_rows = (self._inverse @ likelihood.scores()) ** 2 @ share
        return np.array([(by_rows / self._inverse.diagonal())[group].mean() for group in groups])

    def _minimise(self, point: Floats, free: Indices) -> float:
        value, gradient = self._at(point)
        for _ in range(_MOST_STEPS if np.isfinite(value) else 0):
            step = np.zeros(len(point))
            step[free] = -solve(self._differentiate()[np.ix_(free, free)], gradient[free])
            if (fall := -gradient @ step / 2) <= _NEAR * value + _ROUNDING:
                return max(float(value - fall), 0.0)
            for _ in range(_MOST_HALVINGS):
                found = self._at(trial := point + step)
                if found[0] < value:
                    break
                step /= 2
            else:
                break
            point, (value, gradient) = trial, found
        return max(value, 0.0)

    def _at(self, point: Floats) -> tuple[float, Floats]:
        """As in `Nodes.evaluate`, the intercept of `point` is lowered into its domain."""
        loss, gradient = self._evaluate(point)
        value = loss - self._loss - self._gradient @ (point - self._coef)
        return value if np.isfinite(value) else np.inf, gradient - self._gradient

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        self._nodes.evaluate(self._work, 0, 1, point, self._latest)
        return float(self._latest[0, 0]), np.array(self._nodes.gradient)

    def _differentiate(self) -> Floats:
        size = len(self._coef)
        self._nodes.differentiate(self._work, 0, 1)
        hessian = self._nodes.eliminate(np.zeros(1, np.int64), np.zeros(size))[1]
        return hessian.reshape(size, size)


def solve(hessian: Floats, right: Floats) -> Floats:
    """Solve with a Hessian that may be singular, in a way that does not depend on units."""
    hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
    unit = 1 / np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
    scaled, damping = hessian * unit * unit[:, None], _DAMPING
    while True:
        factor, failed = dpotrf(scaled + damping * np.eye(len(unit)))
        if not failed:
            return (dpotrs(factor, (right.T * unit).T)[0].T * unit).T
        damping *= 100
