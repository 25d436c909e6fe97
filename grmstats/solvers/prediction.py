"""Fitted node conditionals, evaluated on any rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._core.lasso.rowwise import NodeLikelihood
from ..arrays import Floats, Indices
from ..design.dataset import Dataset
from ..design.levels import roots_of
from ..design.low_rank import workspace
from ..design.planes import Layout, lay_out
from ..design.terms import Conditionals
from ..families.base import Codes, Family


@dataclass(frozen=True)
class NodeRows:
    """One node's conditional on every row. Rows that share an eta form a group."""

    node: int
    family: Family
    roots: tuple[int, ...]
    values: Floats
    group: Indices
    eta: Floats  # (root, group)
    moments: Floats  # as Kernel.moments returns them
    share: Floats  # of each group

    def loglike(self) -> Floats:
        """Return each row's log density: -inf where the conditional does not exist."""
        total = -self.moments[0][self.group]
        rows = np.flatnonzero(np.isfinite(total))
        values, groups = self.values[rows], self.group[rows]
        total[rows] += self.family.log_base(values)
        for eta, root in zip(self.eta, self.roots, strict=True):
            total[rows] += eta[groups] * self.family.statistic(values, root)
        return total

    def mean(self) -> Floats:
        mean = self.family.mean(self.roots, self.eta, self.moments)
        return np.where(np.isfinite(self.moments[0]), mean, np.inf)[self.group]

    def chances(self) -> Floats:
        """Return the probability of each level, (rows, levels)."""
        levels = np.arange(float(len(self.family.levels)))
        table = np.array([self.family.statistic(levels, code) for code in self.roots])
        return np.exp(self.eta.T @ table - self.moments[0][:, None])[self.group]

    def slot(self, code: int) -> int:
        return self.roots.index(code) if code in self.roots else 0

    def means(self, code: int) -> Floats:
        """Return a statistic's conditional mean in each group."""
        return self.moments[1 + self.slot(code)]

    def variances(self, code: int) -> Floats:
        slot = self.slot(code)
        return self.moments[len(self.roots) + (slot + 1) * (slot + 2) // 2]

    def level_covariance(self) -> Floats:
        """Return the mean conditional covariance of the indicators."""
        slots, k = np.array([self.slot(code) for code in self.family.indicators]), len(self.roots)
        high, low = np.maximum.outer(slots, slots), np.minimum.outer(slots, slots)
        return (self.moments @ self.share)[1 + k + high * (high + 1) // 2 + low]

    def inside(self, edge: float) -> NodeRows:
        """Where new covariates carry eta_1 out of its domain, put it back at -edge."""
        outside = self.eta[0] >= 0
        if edge == 0 or not outside.any():
            return self
        eta, moments = self.eta.copy(), self.moments.copy()
        eta[0, outside] = -edge
        kernel = self.family.kernel(self.roots)
        moments[:, outside] = kernel.moments(np.ascontiguousarray(eta[:, outside]))
        return replace(self, eta=eta, moments=moments)

    def slack(self, n_subdomains: int) -> Floats:
        """Return what the lower and upper bounds add to the mean log-likelihood."""
        lower, upper = self.family.bounds(self.roots, self.eta, n_subdomains)
        exact = self.moments[0]
        error = 2e-12 * np.maximum(np.abs(exact), 1)  # of the exact evaluator
        return np.array([exact - upper - error, exact - lower + error]) @ self.share


def by_node(
    data: Dataset,
    conditionals: Conditionals,
    layout: Layout | None = None,
    nodes: Iterable[int] | None = None,
) -> Iterator[NodeRows]:
    for node, roots, likelihood in located(data, conditionals, layout, nodes):
        rest = data.column(node), likelihood.groups_of_rows(), *likelihood.by_group()
        yield NodeRows(node, data.families[node], roots, *rest)


def located(
    data: Dataset,
    conditionals: Conditionals,
    layout: Layout | None = None,
    nodes: Iterable[int] | None = None,
    tol: float = 0,
) -> Iterator[tuple[int, Codes, NodeLikelihood]]:
    """Yield each node with its statistics and its likelihood, which serves until the next."""
    used = np.unique(roots_of(conditionals.by_node.keys)).tolist()
    work = workspace(layout or lay_out(data, used), conditionals.factors)
    for node in range(data.p) if nodes is None else nodes:
        (keys, coef), family = conditionals.of(node), data.families[node]
        roots = family.codes(roots_of(keys).tolist())
        likelihood = NodeLikelihood(work, family.kernel(roots), node, keys, tol=tol)
        likelihood.locate(coef)
        yield node, roots, likelihood
