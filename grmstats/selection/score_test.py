"""A score test of new terms that does not trust the model's variances.

Poisson's likelihood ratios are far too large for very wide counts: two outliers in one row are
enough to make a pair. This statistic divides a term's summed score by the size of its rows' own
scores, so it is at most the number of rows that speak for the term.
"""

from __future__ import annotations

import numpy as np

from .._core.rowwise import NodeLikelihood
from .._core.table import Table, Workspace
from ..arrays import Floats, Keys
from ..design.problem import Problem
from ..design.terms import ByNode, widen
from ..solvers.fit import Fit

_CELLS = 1e7  # terms times rows, held at once


def robust_chi_squares(problem: Problem, fit: Fit, new: Keys) -> Floats:
    """Return the statistic for adding each of the `new` terms to a joint fit."""
    pieces = np.array_split(new, min(int(len(new) * problem.data.n / _CELLS) + 1, len(new)))
    return np.concatenate([_chi_squares(problem, fit, piece) for piece in pieces])


def _chi_squares(problem: Problem, fit: Fit, new: Keys) -> Floats:
    data, work = problem.data, Workspace(Table(problem.layout))
    by_node, total = ByNode.of_terms(new, data.p), np.zeros((len(new), data.n))
    for s in np.unique(by_node.nodes).tolist():
        node, rows, (keys, coef) = problem.nodes[s], by_node.rows(s), fit.conditionals.of(s)
        held, keys = len(keys), np.concatenate([widen(keys, problem.width), by_node.keys[rows]])
        likelihood = NodeLikelihood(work, node.kernel(), s, keys, node.edge)
        likelihood.loss(np.append(coef, np.zeros(len(keys) - held)))
        scores, hessian = likelihood.scores(work), likelihood.curvature(work)
        # Take out of each new score what the node's present coefficients can absorb.
        size = np.sqrt(hessian.diagonal()[:held, None]) + 1e-140
        present = hessian[:held, :held] / size / size.T + 1e-10 * np.eye(held)
        absorbed = np.linalg.solve(present, hessian[:held, held:] / size) / size
        total[by_node.source[rows]] += scores[held:] - absorbed.T @ scores[:held]
    return (total @ data.weights) ** 2 / np.maximum(total**2 @ data.weights, 1e-300)
