"""From a problem and a lam, or a rule that chooses one, to a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..design.problem import Problem
from ..runtime.budgets import check_unpenalised
from ..runtime.options import Options
from ..runtime.parallel import running
from ..solvers.fit import CRITERIA, Fit
from ..solvers.lasso import Lasso, from_independence, penalised_terms
from ..solvers.refit import refit
from .criteria import Criteria
from .cross_validation import CrossValidation
from .fitter import PathFitter
from .rule import FittedPath, follow
from .stars import INSTABILITY, Stars

_RESAMPLING = {"cv": CrossValidation, "stars": Stars}
RULES = (*CRITERIA, *_RESAMPLING)


def lasso_at(problem: Problem, lam: float, options: Options) -> Fit:
    if lam == 0:
        check_unpenalised(problem)
    with running(options) as runner:
        return Lasso(problem, options, runner).solve(lam)[-1]


def refit_of(problem: Problem, lasso: Fit | None, options: Options) -> Fit:
    """Fit the lasso's terms jointly; with no lasso, fit every candidate."""
    if lasso is None:
        check_unpenalised(problem)
    with running(options) as runner:
        problem = from_independence(problem, options, runner)
        terms = problem.all_terms() if lasso is None else penalised_terms(problem, lasso)
        solution = refit(problem, terms, options, runner, lasso, rough=False)
        if lasso is None:
            return solution.fit(0.0, options.gamma)
        return solution.fit(lasso.lam, options.gamma).after(lasso)


def path_for(problem: Problem, rules: Sequence[str], refits: bool, options: Options) -> FittedPath:
    """Walk far enough for each rule. Refits are pruned by the first, if that is a criterion."""
    if options.lams is not None and options.lams[-1] == 0:
        check_unpenalised(problem)
    rule = rules[0]
    with running(options) as runner:
        fitter = PathFitter(problem, options, runner, refits, rule if rule in CRITERIA else None)
        found = follow(Criteria(fitter, rules) if rule in CRITERIA else _RESAMPLING[rule](fitter))
        if rule == "cv" and not np.isfinite(found.measure).any():
            raise ValueError(
                "At every lam, some held-out row lies where a conditional does not exist. "
                "Use lam='ebic'."
            )
        if not refits:
            return found
        # Refits along the way are only good enough to compare. Finish those that can be chosen.
        fits = list(found.fits)
        for step in sorted({best_step(found, name) for name in (rule, *CRITERIA)}):
            rough = found.fits[step]
            if fits[step] is rough:
                final = fitter.polish(rough)
                fits = [replace(final, lam=f.lam) if f.coef is rough.coef else f for f in fits]
        return replace(found, fits=tuple(fits))


def best_step(found: FittedPath, rule: str) -> int:
    """Of equally good steps, take the one with the largest lam."""
    if rule in CRITERIA:
        values = np.array([fit.score.criterion(rule) for fit in found.fits])
        return int(np.argmax(values <= values.min() + 1e-6))
    if rule == "cv":
        return int(found.measure.argmax())
    return int(np.flatnonzero(found.measure <= INSTABILITY).max(initial=0))
