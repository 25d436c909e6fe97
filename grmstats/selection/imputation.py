"""Fit with missing cells: draw them from the model, refit on the completed rows, and repeat.

This is stochastic EM on the pseudo-likelihood. A drawn cell's own score has mean 0, so only what
was observed moves the estimates. `Problem.evidence_shares` corrects the tests, and
`inference/covariance.py` the standard errors.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..design.copies import copied, observed_shares
from ..design.problem import Problem
from ..joint.density import Joint
from ..joint.sampling.incomplete import Incomplete
from ..messages import listing, random_generator, warn
from ..runtime.options import DEFAULT_FDR, Options
from ..runtime.parallel import Runner, running
from ..solvers.fit import Fit
from ..solvers.lasso import from_independence, penalised_terms
from ..solvers.refit import refit
from .fitter import polished
from .stepwise import controlled, search

_MANY_COPIES, _FEW_COPIES = 8, 4  # powers of 2, so that the copies' weights add up exactly
_SMALL = 1e5  # cells in incomplete rows, up to which they get many copies
_SWEEPS = 3  # in a round; the chains go on from round to round
_LEFT = 0.003  # of the first draws' bias, after all rounds
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 60
_SEARCHES = 3  # among the rounds that precede the estimator's own


def _rounds_needed(problem: Problem) -> int:
    """A round leaves about that share of the bias which is missing of the emptiest pair."""
    columns = np.column_stack([np.ones(problem.data.p, int), np.arange(problem.data.p)])
    lost = 1 - np.sort(observed_shares(problem.data, columns.astype(np.int32)))[:2].prod()
    return max(int(np.ceil(np.log(_LEFT) / np.log(lost))), _LEAST_ROUNDS)


def _generator(options: Options) -> np.random.Generator:
    return random_generator(0 if options.seed is None else options.seed)


def _redrawn(problem: Problem, fit: Fit, rng: np.random.Generator) -> Problem:
    data = problem.data
    joint = Joint(problem.names, data.families, fit.keys, fit.coef, fit.factors)
    data = Incomplete(joint, data, np.array(data.margins), rng).drawn(_SWEEPS, afresh=False)
    return Problem(
        *(data, problem.names, problem.candidates, problem.form, problem.standardize),
        ranks=problem.ranks,
        imputed_by=penalised_terms(problem, fit),
    )


def _refitted(problem: Problem, fit: Fit, options: Options, runner: Runner) -> Fit:
    terms = penalised_terms(problem, fit)
    solution = refit(problem.holding(fit.factors), terms, options, runner, fit, rough=True)
    return solution.fit(fit.lam, options.gamma, fit.entries)


def completed(problem: Problem, options: Options, searches: bool) -> Problem:
    """Return the problem on copies of its rows, drawn by the model that EBIC selects."""
    data = problem.data
    count = _MANY_COPIES if data.incomplete.sum() * data.p <= _SMALL else _FEW_COPIES
    nothing = np.empty((0, problem.width + 1), np.int32)
    problem = replace(problem, data=copied(data, count), imputed_by=nothing)
    rng, pilot = _generator(options), replace(options, lams=None, fdr=DEFAULT_FDR)
    between = -(-min(_rounds_needed(problem), _MOST_ROUNDS) // _SEARCHES)
    with running(options) as runner:
        start = refit(
            from_independence(problem, options, runner), nothing, pilot, runner, None, True
        )
        problem = _redrawn(problem, start.fit(np.inf, options.gamma), rng)
        for _ in range(_SEARCHES * searches):
            fit = search(problem, "ebic", pilot, runner).fit
            problem = _redrawn(problem, fit, rng)
            for _ in range(between - 1):
                problem = _redrawn(problem, fit := _refitted(problem, fit, options, runner), rng)
    return problem


def settled(
    problem: Problem,
    fit: Fit,
    options: Options,
    runner: Runner,
    rng: np.random.Generator | None = None,
) -> tuple[Problem, Fit]:
    """Let a joint fit's own terms draw the missing cells, until the two agree."""
    rng, first = rng or np.random.default_rng(_generator(options).integers(2**63)), fit
    for _ in range(min(_rounds_needed(problem), _MOST_ROUNDS)):
        fit = _refitted(problem := _redrawn(problem, fit, rng), fit, options, runner)
    problem = from_independence(problem, options, runner)
    fit = polished(problem, controlled(problem, fit, options, runner, rough=True), options, runner)
    return problem, fit.after(first, fit)


def about_imputation(problem: Problem) -> list[str]:
    data = problem.data
    assert data.missing is not None and data.origin is not None
    shares, copies = data.missing.T @ data.weights / data.nobs, np.bincount(data.origin).max()
    notes = [
        f"{shares.mean():.1%} of the cells are missing, and are taken to be so at random. They "
        f"were drawn from the model, in {copies} copies of their rows. Errors "
        "and q-values allow for that; llf and the criteria are those of the completed rows."
    ]
    if _rounds_needed(problem) > _MOST_ROUNDS:
        emptiest = [problem.names[s] for s in np.argsort(-shares)[:2] if shares[s] > 0.5]
        notes.append(
            f"So much of {listing(emptiest)} is missing that the imputation did not settle, and "
            "those terms are too weak. Leave such columns out."
        )
        warn(notes[-1])
    return notes
