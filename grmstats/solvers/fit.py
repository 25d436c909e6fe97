"""What an estimator returns, and the information criteria computed from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ..arrays import Floats, Indices, Keys
from ..design.levels import is_first
from ..design.low_rank import NO_FACTORS, Factors
from ..design.problem import Problem
from ..design.terms import ByNode, Conditionals, has_covariate, orders

CRITERIA = ("aic", "bic", "ebic")


@dataclass(frozen=True)
class Score:
    llf: float
    df_model: int
    log_choices: float  # over penalised non-zero node coefficients, the log count of their rivals
    nobs: float
    gamma: float

    def criterion(self, name: str) -> float:
        per_coefficient, per_choice = prices(name, self.nobs, self.gamma)
        return -2 * self.llf + per_coefficient * self.df_model + per_choice * self.log_choices


def prices(criterion: str, nobs: float, gamma: float) -> tuple[float, float]:
    """Return what a criterion charges for a node coefficient, and for a log count of rivals."""
    return 2.0 if criterion == "aic" else float(np.log(nobs)), 2 * gamma * (criterion == "ebic")


@dataclass(frozen=True)
class Entries:
    """The score tests with which terms entered a search."""

    keys: Keys  # as in `Terms.whole`
    statistics: Floats
    ratios: Floats  # the likelihood ratios of the same time
    gradients: Floats  # on the scale of lam
    selected: Keys  # the terms of the earlier stages, whose pairs set the classes


@dataclass(frozen=True)
class Fit:
    """The coefficients that one estimator gives at one lam."""

    lam: float
    keys: Keys  # terms and covariates; for the lasso, those that any node selected
    coef: Floats  # for the lasso, means over nodes
    score: Score
    kind: Literal["joint", "lasso"] = "joint"
    by_node: Conditionals | None = None  # the lasso's own estimates
    unconverged: tuple[int, ...] = ()  # nodes
    at_edge: tuple[int, ...] = ()  # nodes whose eta_1 the barrier holds
    ridge: Floats | None = None  # per row, for each key; non-zero with no finite estimate
    violation: float = 0.0  # of the exact KKT conditions, for the lasso
    factors: Factors = NO_FACTORS
    entries: Entries | None = None
    tested: tuple[Floats, Floats] | None = None  # q-values, and the `coef` at which they hold

    @cached_property
    def conditionals(self) -> Conditionals:
        if self.by_node is not None:
            return self.by_node
        keys, coef = self.with_loadings
        return Conditionals(ByNode.of_terms(keys, self.p), coef, self.factors)

    @cached_property
    def with_loadings(self) -> tuple[Keys, Floats]:
        """The keys and the coefficients, followed by those of the loadings."""
        keys = np.concatenate([self.keys, self.factors.term_keys(self.keys.shape[1])])
        return keys, np.append(self.coef, self.factors.loadings)

    @property
    def p(self) -> int:
        return int(self.keys[:, 1].max()) + 1

    def after(self, *earlier: Fit) -> Fit:
        """Take on the failures of the fits that this one rests on."""
        nodes = {s for fit in (self, *earlier) for s in fit.unconverged}
        return replace(self, unconverged=tuple(sorted(nodes)))

    def terms_per_order(self) -> Indices:
        counted = ~has_covariate(self.keys, self.p) & is_first(self.keys)
        return np.bincount(orders(self.keys, self.p)[counted])


def log_choices(problem: Problem, nodes: Indices, keys: Keys) -> Floats:
    """Return the log count of rivals for node keys; a term with levels counts it once."""
    p = problem.data.p
    order, is_given = orders(keys, p) + 1, has_covariate(keys, p)
    counts = problem.counts[nodes, order]
    counts[is_given] = problem.given_counts[nodes[is_given], order[is_given]]
    return np.log(np.maximum(counts, 1)) * is_first(keys) * (problem.whole(keys) == keys).all(1)
