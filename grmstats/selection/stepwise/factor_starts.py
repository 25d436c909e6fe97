"""Where to start one more factor: the direction along which the likelihood rises most steeply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ..._core.lasso.rowwise import NodeLikelihood
from ...arrays import Floats, Singles
from ...design.low_rank import from_others, workspace
from ...design.planes import lay_out
from ...design.problem import Problem
from ...runtime.parallel import Runner
from ...solvers.fit import Fit
from ...solvers.objective import ROUGH_TOL

_CELLS = 4e6  # a start needs no more than evenly spaced rows that make so many
_WHOLE_UP_TO = 600  # variables, for which the matrix of pair scores is formed
_POWER_STEPS = 20


@dataclass(frozen=True)
class Start:
    order: int
    sign: float
    loadings: Floats
    gain: float  # in -2 llf, as its score promises
    inflation: float  # the rows' variance over the model's, at the median node


@dataclass(frozen=True)
class _Rows:
    """By variable and row, in units of each variable's conditional `deviation`."""

    roots: Singles  # less their `mean`
    errors: Singles  # share * (observed - expected)
    variances: Singles
    mean: Floats
    deviation: Floats
    share: Singles


def starts(problem: Problem, fit: Fit, order: int, count: int, runner: Runner) -> list[Start]:
    """Return `count` from the top of the spectrum of the pairs' scores, and one from its bottom."""
    rows, found = _standardised(problem, fit, order, runner), []
    directions = _extreme_directions(rows.roots, rows.errors, count if order == 2 else 1)
    if order == 2:
        slopes, curvatures = _along_pairs(rows, directions)
    else:
        whole = rows.roots.T + rows.mean, rows.errors.T, rows.share
        turned = [_along_triples(*whole, direction) for direction in directions]
        directions, slopes, curvatures = map(np.array, zip(*turned, strict=True))
    squares = (directions.astype(np.float32) @ rows.roots) ** 2
    by_rows = (squares / rows.share) @ np.square(rows.errors).T
    inflations = np.median(by_rows / ((squares * rows.share) @ rows.variances.T + 1e-30), axis=1)
    for direction, slope, curvature, inflation in zip(
        directions, slopes, curvatures, inflations.tolist(), strict=True
    ):
        if slope != 0 and curvature > 0:
            loadings = abs(slope / curvature) ** (1 / order) * direction / rows.deviation
            gain = problem.data.nobs * slope**2 / curvature
            found.append(Start(order, np.sign(slope), loadings, gain, inflation))
    return found


def _along_pairs(rows: _Rows, directions: Floats) -> tuple[Floats, Floats]:
    """Return the likelihood's slope and curvature in the size of a factor with these loadings."""
    roots, errors, share = rows.roots, rows.errors, rows.share
    totals = directions.astype(np.float32) @ roots
    own, variance = np.einsum("ij,ij->i", errors, roots), np.square(roots) @ share
    others = (totals**2 @ share)[:, None] - directions * (
        2 * (share * totals) @ roots.T - directions * variance
    )
    slopes = directions * (totals @ errors.T - directions * own)
    return slopes.sum(axis=1), (directions**2 * others).sum(axis=1)


def _along_triples(
    roots: Floats, weighted: Singles, share: Singles, direction: Floats
) -> tuple[Floats, float, float]:
    """As `_along_pairs`, after turning the direction towards the steepest."""
    for _ in range(_POWER_STEPS):
        slopes = (weighted * from_others(roots * direction, 3)).sum(axis=0)
        direction = direction + np.sign(direction @ slopes) * slopes / np.linalg.norm(slopes)
        direction /= np.linalg.norm(direction)
    features = from_others(roots * direction, 3) * direction
    features -= share @ features
    return direction, float((weighted * features).sum()), float((share @ features**2).sum())


def _standardised(problem: Problem, fit: Fit, order: int, runner: Runner) -> _Rows:
    data, layout = problem.data, problem.layout
    if stride := int(data.n * data.p / _CELLS):
        data = data.reweighted(data.weights * (np.arange(data.n) % (stride + 1) == 0))
        layout = lay_out(data, problem.roots)
    roots, errors, variances = np.empty((3, data.p, data.n), np.float32)
    plane, nodes, deviation = layout.plane_of[order], problem.nodes, np.empty(data.p)
    conditionals, count, mean = fit.conditionals, runner.n_threads, layout.mean[plane]

    def take(first: int) -> None:
        work = workspace(layout, fit.factors, runner.poll)
        for s in range(first, data.p, count):
            (keys, coef), node = conditionals.of(s), nodes[s]
            likelihood = NodeLikelihood(work, node.kernel(), s, keys, node.edge, None, ROUGH_TOL)
            likelihood.locate(coef)
            variance = likelihood.weighted_errors(order, errors[s])[0]
            deviation[s] = scale = max(np.sqrt(variance), layout.deviation[plane, s] / 1e6)
            errors[s] *= np.float32(-1 / scale)
            variances[s] = likelihood.variances(order) * scale**-2
            roots[s] = (layout.column(plane, s) - mean[s]) * (1 / scale)

    runner.local(take, count)
    share = layout.share.astype(np.float32)
    return _Rows(roots, errors, variances, mean / deviation, deviation, share)


def _extreme_directions(roots: Singles, errors: Singles, count: int) -> Floats:
    """Return the first `count` eigenvectors, and the last, of the pairs' scores: a row each."""
    p, wanted = len(roots), [*range(-1, -1 - count, -1), 0]
    if p <= _WHOLE_UP_TO:
        scores = (roots @ errors.T).astype(float)
        np.fill_diagonal(scores, 0)
        return np.linalg.eigh(scores + scores.T)[1].T[wanted]
    diagonal = 2 * np.einsum("ij,ij->i", roots, errors)

    def multiply(v: Floats) -> Floats:
        short = v.astype(np.float32)
        return roots @ (short @ errors) + errors @ (short @ roots) - diagonal * v

    operator = LinearOperator((p, p), multiply, dtype=float)
    vectors = eigsh(operator, max(2 * count - 1, 2), which="BE", v0=np.ones(p), tol=1e-2)[1]
    return vectors.T[wanted]
