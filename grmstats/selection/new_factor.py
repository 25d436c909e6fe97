"""Where to start one more factor: the direction along which the likelihood rises most steeply."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ..arrays import Floats
from ..design.low_rank import NO_FACTORS, Factors, from_others
from ..design.problem import Problem
from ..solvers.fit import Fit
from ..solvers.prediction import by_node

_CELLS = 4e6  # a start needs no more than evenly spaced rows that make so many
_WHOLE_UP_TO = 200  # variables, for which the matrix of pair scores is formed
_RIVAL = 0.8  # of the best start's gain
_POWER_STEPS = 20
_CLOSED = 2.0  # the length of the standardised loadings from which a fixed total starts


def starts(
    problem: Problem, fit: Fit, order: int, both: bool, negative: bool
) -> list[tuple[float, Floats]]:
    """Return a sign and loadings from each end of the spectrum of the pairs' scores, best first.

    Unless `both`, a negative one is left out if it promises less. Terms hide a positive one
    too well for that.
    """
    roots, errors, deviation, share = _standardised(problem, fit, order)
    centred, weighted = roots - share @ roots, share[:, None] * errors
    found = []
    for direction in _extreme_directions(centred, weighted).T:
        for _ in range(_POWER_STEPS * (order > 2)):
            slopes = (weighted * from_others(roots * direction, order)).sum(axis=0)
            direction = direction + np.sign(direction @ slopes) * slopes / np.linalg.norm(slopes)
            direction /= np.linalg.norm(direction)
        features = from_others(roots * direction, order) * direction
        features -= share @ features
        slope, curvature = (weighted * features).sum(), (share @ features**2).sum()
        if slope != 0 and curvature > 0 and (slope > 0 or negative):
            loadings = abs(slope / curvature) ** (1 / order) * direction / deviation
            found.append((slope**2 / curvature, float(np.sign(slope)), loadings))
    found.sort(key=lambda start: -start[0])
    least = 0 if both or not found else _RIVAL * found[0][0]
    return [(sign, loadings) for gain, sign, loadings in found if sign > 0 or gain >= least]


def closed_starts(problem: Problem) -> list[Factors]:
    """Return the factors of independent amounts that were divided by their total.

    A negative one holds the total, as far as that is linear in the roots. Where a few columns make
    up most of it, the division also moves all the others together, which a positive one describes.
    """
    data, layout = problem.data, problem.layout
    mean, deviation = layout.mean[layout.plane_of[2]], layout.deviation[layout.plane_of[2]]
    products = data.roots(2).multiply(data.matrix).T @ layout.share
    shares = (products - mean * [x.mean for x in data.samples]) / deviation
    total = NO_FACTORS.adding(2, -1, _CLOSED * shares / np.linalg.norm(shares) / deviation)
    return [total, total.adding(2, 1, 1 / np.sqrt(data.p) / deviation)]


def _standardised(problem: Problem, fit: Fit, order: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the roots and their errors over their conditional deviations, and rows' shares."""
    data, layout, stride = (
        problem.data,
        problem.layout,
        int(problem.data.n * problem.data.p / _CELLS),
    )
    if stride:
        data = data.reweighted(data.weights * (np.arange(data.n) % (stride + 1) == 0))
    roots, errors, variance = *np.empty((2, data.p, data.n)), np.empty(data.p)
    codes = [node.roots for node in problem.nodes]
    for rows in by_node(data, fit.conditionals, None if stride else layout, codes=codes):
        roots[rows.node] = rows.family.statistic(rows.values, order)
        errors[rows.node] = roots[rows.node] - rows.means(order)[rows.group]
        variance[rows.node] = rows.variances(order) @ rows.share
    deviation = np.sqrt(np.maximum(variance, 1e-12 * layout.deviation[layout.plane_of[order]] ** 2))
    return roots.T / deviation, errors.T / deviation, deviation, data.weights / data.nobs


def _extreme_directions(roots: Floats, errors: Floats) -> Floats:
    """Return the first and the last eigenvector of the pairs' scores."""
    p, diagonal = roots.shape[1], 2 * (roots * errors).sum(axis=0)
    if p <= _WHOLE_UP_TO:
        scores = roots.T @ errors
        return np.linalg.eigh(scores + scores.T - np.diag(diagonal))[1][:, [0, -1]]

    def multiply(v: Floats) -> Floats:
        return roots.T @ (errors @ v) + errors.T @ (roots @ v) - diagonal * v

    operator = LinearOperator((p, p), multiply, dtype=float)
    return eigsh(operator, 2, which="BE", v0=np.ones(p), tol=1e-2)[1]
