"""Fit one problem at falling lambdas."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..design.problem import Problem
from ..design.terms import distinct
from ..runtime.options import Options
from ..runtime.parallel import Runner
from ..solvers.fit import Fit
from ..solvers.lasso import Lasso, from_independence, penalised_terms
from ..solvers.refit import refit
from .pruning import Pruner

_SPAN = 0.02  # n_lams values cover this share of the largest lam; the path goes on if it must
_FLOOR = 1e-7  # of the largest lam: the solver's tolerance
_LAST_ROUNDS = 3


@dataclass(frozen=True)
class Step:
    fit: Fit  # of the path's estimator
    lasso: Fit


class PathFitter:
    """Fits one problem at falling lambdas: by the lasso, refitted, or refitted and pruned."""

    def __init__(
        self, problem: Problem, options: Options, runner: Runner, refits: bool, prune_by: str | None
    ) -> None:
        prune_by = prune_by if refits else None
        # Rare triples can take the place of a pair in the lasso and then fail to pay their
        # price, so also offer the terms that lower-order lassos selected.
        self.lasso = Lasso(problem, options, runner, every_order=prune_by is not None)
        problem = self.lasso.problem
        self.problem = from_independence(problem, options, runner) if refits else problem
        self.options, self.runner, self.refits = options, runner, refits
        self.pruner = Pruner(self.problem, prune_by, options, runner) if prune_by else None
        self._latest: Fit | None = None

    def grid(self) -> Iterator[tuple[float, float]]:
        """Yield each lam, with the ratio above which a candidate may enter at the next."""
        lams = self.options.lams
        if lams is None:
            ratio = _SPAN ** (1 / (self.options.n_lams - 1))
            largest = self.lasso.largest_lam()
            count = int(np.log(_FLOOR) / np.log(ratio)) + 1 if largest > 0 else 1
            lams = largest * ratio ** np.arange(count)
        for lam, following in zip(lams, [*lams[1:], lams[-1]], strict=True):
            yield float(lam), max(0.99 * following, 0.8 * lam)

    def step(self, lam: float, watch: float) -> Step:
        fits = self.lasso.solve(lam, watch)
        if self.pruner is not None:
            proposals = np.concatenate([penalised_terms(self.problem, fit) for fit in fits])
            fit = self.pruner.consider(distinct(proposals), lam)
            # A user's path has no later steps at which terms could follow those just admitted.
            last = self.options.lams is not None and lam == self.options.lams[-1]
            for _ in range(_LAST_ROUNDS * last):
                fit = self.pruner.consider(distinct(proposals), lam)
        elif self.refits:
            terms = penalised_terms(self.problem, fits[-1])
            solution = refit(self.problem, terms, self.options, self.runner, self._latest, True)
            fit = self._latest = solution.fit(lam, self.options.gamma)
        else:
            return Step(fits[-1], fits[-1])
        return Step(fit.after(*fits), fits[-1])

    def on(self, problem: Problem, refits: bool = True) -> PathFitter:
        return PathFitter(problem, self.options, self.runner, self.refits and refits, None)

    def polish(self, fit: Fit) -> Fit:
        """Take a step's refit to full precision."""
        terms = penalised_terms(self.problem, fit)
        solution = refit(self.problem, terms, self.options, self.runner, fit, rough=False)
        return solution.fit(fit.lam, self.options.gamma).after(fit)

    def saturation(self, lasso: Fit) -> str | None:
        """Give the reason to stop where the model is too large for any rule to hold."""
        data = self.problem.data
        if lasso.score.df_model - len(self.problem.own.keys) > data.p * data.nobs / 2:
            return "nodes had a coefficient for every second row"
        return None

    def is_complete(self, lasso: Fit) -> bool:
        """Say whether no smaller lam can add anything: to a refit a term, else a coefficient."""
        counts = self.problem.counts
        if self.refits:
            terms = counts[:, 1:].sum(axis=0) @ (1 / np.arange(1, counts.shape[1]))
            return len(penalised_terms(self.problem, lasso)) > float(terms) - 0.5
        return lasso.score.df_model - len(self.problem.own.keys) >= float(counts.sum())
