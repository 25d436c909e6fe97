"""From a problem and a lam, or a rule that chooses one, to a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..design.problem import Problem
from ..runtime.budgets import check_unpenalised
from ..runtime.options import DEFAULT_FDR, Options
from ..runtime.parallel import Runner, running
from ..solvers.fit import CRITERIA, Fit
from ..solvers.lasso import Lasso, from_independence, penalised_terms
from ..solvers.refit import refit
from .criteria import Criteria
from .cross_validation import CrossValidation
from .fitter import Fitter, polished
from .rule import FittedPath, follow
from .searched import searched_path
from .stars import INSTABILITY, Stars
from .stepwise import controlled, search

_RESAMPLING = {"cv": CrossValidation, "stars": Stars}
RULES = (*CRITERIA, *_RESAMPLING)


def lasso_at(problem: Problem, lam: float, options: Options) -> Fit:
    if lam == 0:
        check_unpenalised(problem)
    with running(options) as runner:
        return Lasso(_with_factors(problem, options, runner), options, runner).solve(lam)[-1]


def _with_factors(problem: Problem, options: Options, runner: Runner) -> Problem:
    """Take the factors that the default fit finds, for an estimator that cannot look for them."""
    if not problem.ranks:
        return problem
    pilot = replace(options, lams=None, fdr=DEFAULT_FDR)
    return problem.holding(search(problem, "ebic", pilot, runner).fit.factors)


def refit_of(problem: Problem, lasso: Fit | None, options: Options) -> Fit:
    """Fit the lasso's terms jointly; with no lasso, fit every candidate."""
    if lasso is None:
        check_unpenalised(problem)
    with running(options) as runner:
        problem = from_independence(problem, options, runner)
        if lasso is None:
            problem = _with_factors(problem, options, runner)
            terms = problem.all_terms()
        else:
            problem, terms = problem.holding(lasso.factors), penalised_terms(problem, lasso)
        # A lasso's loadings are each node's own, so its other coefficients do not suit the refit.
        solution = refit(problem, terms, options, runner, None if problem.factors else lasso, False)
        fit = solution.fit(0.0 if lasso is None else lasso.lam, options.gamma)
        fit = controlled(problem, fit, options, runner, rough=False)
        return fit if lasso is None else fit.after(lasso)


def path_for(problem: Problem, rules: Sequence[str], refits: bool, options: Options) -> FittedPath:
    """Walk far enough for each rule. Refits are pruned by the first, if that is a criterion."""
    if options.lams is not None and options.lams[-1] == 0:
        check_unpenalised(problem)
    rule = rules[0]
    with running(options) as runner:
        if refits and rule in CRITERIA:
            return searched_path(problem, rule, options, runner)
        if refits:
            problem = from_independence(problem, options, runner)
        fitter = Fitter(_with_factors(problem, options, runner), options, runner, refits)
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
                final = polished(problem, rough, options, runner)
                fits = [replace(final, lam=f.lam) if f.coef is rough.coef else f for f in fits]
        return replace(found, fits=tuple(fits))


def best_step(found: FittedPath, rule: str) -> int:
    """Of equally good steps, take the one with the largest lam."""
    if rule in CRITERIA:
        values = np.array([fit.score.criterion(rule) for fit in found.fits[found.first :]])
        return found.first + int(np.argmax(values <= values.min() + 1e-6))
    if rule == "cv":
        return int(found.measure.argmax())
    return int(np.flatnonzero(found.measure <= INSTABILITY).max(initial=0))
