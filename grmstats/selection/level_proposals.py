"""The candidates with a categorical variable whose gradients are largest at a joint fit.

The compiled scan weighs one coefficient at a time. Here every variable's statistics are whitened
together, so that a term's ratio is the same for any reference level.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from ..arrays import Floats, Indices, Keys
from ..design.problem import Problem
from ..design.terms import as_keys
from ..solvers.fit import Fit
from ..solvers.prediction import by_node


class _Features:
    """One root of all variables, with a categorical one's indicators in its place."""

    def __init__(self, problem: Problem, root: int) -> None:
        data, layout, columns, scales = problem.data, problem.layout, [], []
        roots = data.roots(root)
        for s, count in enumerate(problem.n_levels.tolist()):
            if count:
                rows, values = data.entries(s)
                entries = np.ones(len(rows)), (rows, values.astype(int) - 1)
                columns.append(sparse.csc_matrix(entries, (data.n, count - 1)))
                scales.append(_whitening(columns[-1].T @ layout.share))
            else:
                columns.append(roots[:, s])
                scales.append(1 / layout.deviation[layout.plane_of[root], [[s]]])
        self.matrix, self.scales = sparse.hstack(columns, "csc"), scales
        self.mean, self.whiten = self.matrix.T @ layout.share, sparse.block_diag(scales, "csr")
        self.widths = np.array([len(scale) for scale in scales])
        self.starts = np.cumsum(self.widths) - self.widths

    def pairs(self, errors: Floats) -> Floats:
        """Return the mean squared gradient with each variable."""
        squares = ((self.whiten @ (self.matrix.T @ errors)) ** 2).mean(axis=1)
        return np.add.reduceat(squares, self.starts) / self.widths

    def triples(self, errors: Floats) -> Floats:
        """Return that of the centred product of every two variables."""
        squares = np.zeros((len(self.mean),) * 2)
        for error in errors.T:
            products = (self.matrix.T @ self.matrix.multiply(error[:, None])).toarray()
            shift = np.outer(self.mean, self.matrix.T @ error)
            squares += (self.whiten @ (self.whiten @ (products - shift - shift.T)).T) ** 2
        sums = np.add.reduceat(np.add.reduceat(squares, self.starts, 0), self.starts, 1)
        return np.triu(sums / np.outer(self.widths, self.widths) / errors.shape[1], 1)


def _whitening(shares: Floats) -> Floats:
    covariance = np.diag(shares + 1e-12) - np.outer(shares, shares)
    return linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(len(shares)), lower=True)


def level_proposals(
    problem: Problem, fit: Fit, known: Keys, count: int, most: int
) -> tuple[Keys, Floats]:
    """Return up to `count` new terms of each order at each categorical node, and their ratios."""
    hosts, found = np.flatnonzero(problem.n_levels).tolist(), dict[tuple[int, ...], float]()
    present = [order for order in (2, 3) if order <= most and order in problem.candidates.pools]
    features = {order: _Features(problem, order) for order in present}
    taken = {tuple(v for v in row if v >= 0) for row in known[:, 1:].tolist()}
    for rows in by_node(problem.data, fit.conditionals, problem.layout, hosts * bool(features)):
        seen = rows.values[:, None] == np.arange(1, problem.n_levels[rows.node])
        errors = (rows.chances()[:, 1:] - seen) * problem.layout.share[:, None]
        for order, each in features.items():
            whitened = errors @ each.scales[rows.node].T
            squares, left = each.pairs(whitened) if order == 2 else each.triples(whitened), count
            ranking: Indices = np.argsort(-squares, axis=None)[: np.count_nonzero(squares)]
            for others in zip(*np.unravel_index(ranking, squares.shape), strict=True):
                members = tuple(sorted({rows.node, *map(int, others)}))
                if len(members) == order and members in problem.candidates and members not in taken:
                    found[members] = max(found.get(members, 0), float(squares[others]) ** 0.5)
                    if not (left := left - 1):
                        break
    terms = problem.terms_of(as_keys(found, problem.width))
    ratios = [found[tuple(v for v in row if v >= 0)] for row in terms[:, 1:].tolist()]
    return terms, np.array(ratios)
