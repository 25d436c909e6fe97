"""How far a term's nodes have the same score.

If they do, the deviation of its whole score is the sum of theirs. Where other variables predict
much of its roots, they agree less, and a test that added their deviations would lose power.
"""

from __future__ import annotations

import threading

import numpy as np

from ..._core.lasso.rowwise import NodeLikelihood
from ...arrays import Floats, Indices
from ...solvers.objective import Objective

_CELLS = 3e7  # of scores by row, held at once


def agreements(objective: Objective, coef: Floats, n_held: int, wanted: Indices) -> Floats:
    """Return the variance of some terms' scores, over what it would be if their nodes agreed.

    Scores are taken given the own coefficients and the first `n_held` terms. The objective's
    Hessian must have been taken at `coef`.
    """
    pieces = np.array_split(wanted, int(len(wanted) * objective.problem.data.n / _CELLS) + 1)
    return np.concatenate([_agreements(objective, coef, n_held, piece) for piece in pieces])


def _agreements(objective: Objective, coef: Floats, n_held: int, wanted: Indices) -> Floats:
    problem, share = objective.problem, objective.problem.layout.share
    place = np.full(objective.size, -1)
    place[objective.n_own + wanted] = range(len(wanted))
    hosts = np.flatnonzero(objective.by_nodes((place[objective.params] >= 0).astype(float)))
    by_row, lock = np.zeros((len(wanted), len(share)), np.float32), threading.Lock()
    memos = objective.runner.memos(problem.layout)

    def take(number: int) -> tuple[Indices, Floats, Floats]:
        node, part = problem.nodes[hosts[number]], slice(*objective.start[hosts[number] :][:2])
        params, keys = objective.params[part], objective.node_keys[part]
        kernel, memo = node.kernel(), memos[node.index]
        likelihood = NodeLikelihood(
            objective.workspace(), kernel, node.index, keys, node.edge, memo, objective.tol
        )
        likelihood.locate(coef[params])
        hessian, mine = objective.hessian(hosts[number]), np.flatnonzero(place[params] >= 0)
        directions = _partialled(hessian, int((params < objective.n_own + n_held).sum()), mine)
        scores = likelihood.scores_along(directions)
        by_model = np.abs(np.einsum("ij,ij->i", directions @ hessian, directions))
        with lock:
            for term, row in zip(place[params[mine]], scores, strict=True):
                by_row[term] += row
        return place[params[mine]], by_model, np.square(scores, out=scores) @ share

    parts = objective.runner.local(take, len(hosts))
    source, by_model, by_rows = (np.concatenate(part) for part in zip(*parts, strict=True))
    # What the rows do not show is a rare event, such as a meeting of three words, which all share.
    unseen = np.bincount(source, np.sqrt(np.maximum(by_model - by_rows, 0))) ** 2
    agreed = np.bincount(source, np.sqrt(np.maximum(by_model, by_rows))) ** 2
    whole = np.array([np.square(row, dtype=float) @ share for row in by_row]) + unseen
    return np.fmin(np.maximum(whole / agreed, 1 / np.bincount(source)), 1)


def _partialled(hessian: Floats, n_held: int, chosen: Indices) -> Floats:
    """Return, a row each, some coefficients less their regressions on the other held ones."""
    scale = 1 / np.sqrt(np.abs(hessian.diagonal()) + 1e-300)
    unit = hessian * np.outer(scale, scale) + 1e-10 * np.eye(len(scale))
    inverse = np.linalg.inv(unit[:n_held, :n_held])
    directions, is_held = np.eye(len(scale))[chosen], chosen < n_held
    directions[is_held, :n_held] = inverse[chosen[is_held]]
    directions[~is_held, :n_held] = -unit[chosen[~is_held], :n_held] @ inverse
    directions *= scale
    return directions / directions[range(len(chosen)), chosen][:, None]
