"""Find the coefficients of a joint fit that have no finite estimate."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Mask
from ..design.levels import statistics_of
from ..design.terms import has_covariate, orders
from .newton_model import Quadratic
from .objective import Objective

# Such a coefficient gets a normal prior of deviation 10, in units of eta.
_RIDGE = 0.01
SETTLED = 1e-6  # nats in all: a coefficient that still moves steadily below this is running away
_RUNAWAY_STEPS = 32  # or one that has done so for this long: it has doubled to beyond 1e9
_COLLAPSED = 1e-9  # a conditional's variance, over its variable's


def units(objective: Objective) -> Floats:
    """Return a typical small value of each statistic: 1 for counts, whatever their size."""
    problem, keys = objective.problem, objective.keys
    layout, p = problem.layout, problem.data.p
    size = np.sqrt(layout.variance + layout.mean**2)
    size[:, [family.discrete for family in problem.data.families]] = 1
    covariates = np.sqrt(layout.covariates**2 @ layout.share)
    table = np.ones((len(size), p + len(covariates) + 1))  # the last column is for the padding
    table[:, :p], table[:, p:-1] = size, np.where(covariates > 0, covariates, 1)
    return table[
        layout.plane_of[statistics_of(keys)], np.minimum(keys[:, 1:], len(table.T) - 1)
    ].prod(axis=1)


def weak_ridge(objective: Objective, unit: Floats) -> Floats:
    return _RIDGE * unit**2 / objective.problem.data.nobs


def is_unsigned(objective: Objective) -> Mask:
    """Mark the terms whose statistic is never negative, so that a mean of 0 is its minimum."""
    terms, families = objective.terms, objective.problem.data.families
    codes = statistics_of(terms)
    has_sign = (terms[:, 1:] >= len(families)).any(axis=1)  # a given column
    for code in np.unique(codes[codes > 1]).tolist():
        signed = np.array([*(family.is_signed(code) for family in families), False])
        has_sign |= (signed[np.minimum(terms[:, 1:], len(families))] & (codes == code)).any(axis=1)
    return np.append(np.zeros(objective.n_own, bool), ~has_sign)


def plainly_infinite(objective: Objective) -> Mask:
    """Mark the terms that are zero in every row, and the pairs of proportional columns."""
    found = (objective.observed == 0) & is_unsigned(objective)
    layout, terms = objective.problem.layout, objective.terms
    p = objective.problem.data.p
    pairs = np.flatnonzero((orders(terms, p) == 2) & ~has_covariate(terms, p))
    at = layout.plane_of[statistics_of(terms[pairs])[:, :2]], terms[pairs, 1:3]
    mean, variance = layout.mean[at], layout.variance[at]
    product = objective.observed[objective.n_own + pairs] / 2  # both nodes have added it
    proportional = product**2 > (1 - 1e-13) * (variance + mean**2).prod(axis=1)
    # At large counts, independent columns are all but proportional too.
    correlated = (product - mean.prod(axis=1)) ** 2 > 0.99 * variance.prod(axis=1)
    found[objective.n_own + pairs] |= proportional & correlated
    return found


class DivergenceMonitor:
    """Follows Newton's steps, and marks the coefficients that are running away."""

    def __init__(self, objective: Objective, unit: Floats, ridge: Floats) -> None:
        self._objective, self._unit, self._free = objective, unit, ridge == 0
        self._previous, self._streak = np.zeros(len(unit)), np.zeros(len(unit), int)
        layout, nodes = objective.problem.layout, objective.own.nodes
        at = layout.plane_of[[node.keys[0, 0] for node in nodes]], [node.index for node in nodes]
        counts = np.where([node.family.discrete for node in nodes], layout.mean[at], np.inf)
        self._least_variance = _COLLAPSED * np.minimum(layout.variance[at], counts)

    def runaways(self, coef: Floats, step: Floats, model: Quadratic, decrement: float) -> Mask:
        steady = (np.abs(step) * self._unit > 0.02) & (step * self._previous > 0)
        steady &= np.abs(step) > 0.6 * np.abs(self._previous)
        self._streak, self._previous = np.where(steady & self._free, self._streak + 1, 0), step
        found = self._streak >= (3 if decrement < SETTLED else _RUNAWAY_STEPS)
        # Where some variables fix another, rounding can end the run before the streak does.
        objective = self._objective
        for s in np.flatnonzero(model.variances < self._least_variance):
            rows = slice(objective.start[s] + objective.own.sizes[s], objective.start[s + 1])
            params = objective.params[rows]
            effect = np.abs(coef[params]) * np.sqrt(objective.metric[rows])
            found[params[effect > max(1e-3 * effect.max(initial=0), 1e3)]] = True
        return found & self._free
