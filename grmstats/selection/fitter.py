"""Fit one problem at falling lambdas."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..design.problem import Problem
from ..runtime.options import Options
from ..runtime.parallel import Runner
from ..solvers.fit import Fit
from ..solvers.lasso import Lasso, from_independence, penalised_terms
from ..solvers.refit import refit
from .significance.discoveries import n_candidates
from .stepwise import controlled

SPAN = 0.02  # n_lams values cover this share of the largest lam; the path goes on if it must
FLOOR = 1e-7  # of the largest lam: the solver's tolerance


@dataclass(frozen=True)
class Step:
    fit: Fit  # of the path's estimator
    selecting: Fit  # the lasso, where that chose the terms


def polished(problem: Problem, fit: Fit, options: Options, runner: Runner) -> Fit:
    """Take a rough refit to full precision."""
    held, terms = problem.holding(fit.factors), penalised_terms(problem, fit)
    solution = refit(held, terms, options, runner, fit, rough=False)
    exact = solution.fit(fit.lam, options.gamma, fit.entries)
    return controlled(problem, exact, options, runner, rough=False).after(fit)


class Fitter:
    """The lasso at falling lambdas, or the joint refit of what it selects."""

    def __init__(self, problem: Problem, options: Options, runner: Runner, refits: bool) -> None:
        self.lasso = Lasso(problem, options, runner)
        problem = self.lasso.problem
        self.problem = from_independence(problem, options, runner) if refits else problem
        self.options, self.runner, self.refits = options, runner, refits
        self._latest: Fit | None = None

    def largest_lam(self) -> float:
        return self.lasso.largest_lam()

    def grid(self, n_lams: int | None = None) -> Iterator[tuple[float, float]]:
        """Yield each lam, with the ratio above which a candidate may enter at the next."""
        lams = self.options.lams
        if lams is None:
            ratio = SPAN ** (1 / max((n_lams or self.options.n_lams) - 1, 1))
            largest = self.largest_lam()
            count = int(np.log(FLOOR) / np.log(ratio)) + 1 if largest > 0 else 1
            lams = largest * ratio ** np.arange(count)
        for lam, following in zip(lams, [*lams[1:], lams[-1]], strict=True):
            yield float(lam), max(0.99 * following, 0.8 * lam)

    def step(self, lam: float, watch: float) -> Step:
        fits = self.lasso.solve(lam, watch)
        if not self.refits:
            return Step(fits[-1], fits[-1])
        terms = penalised_terms(self.problem, fits[-1])
        solution = refit(self.problem, terms, self.options, self.runner, self._latest, True)
        self._latest = solution.fit(lam, self.options.gamma)
        fit = controlled(self.problem, self._latest, self.options, self.runner, rough=True)
        return Step(fit.after(*fits), fits[-1])

    def on(self, problem: Problem, refits: bool = True) -> Fitter:
        return Fitter(problem, self.options, self.runner, self.refits and refits)

    def is_complete(self, lasso: Fit) -> bool:
        """Say whether no smaller lam can add anything: to a refit a term, else a coefficient."""
        if self.refits:
            return (
                len(penalised_terms(self.problem, lasso)) > n_candidates(self.problem).sum() - 0.5
            )
        count = len(lasso.conditionals.coef) - len(self.problem.own.keys)
        return count >= float(self.problem.counts.sum())
