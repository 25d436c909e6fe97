"""The moves of terms. Each is chosen on the quadratic model of the likelihood, and refitted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.joint.sweep import Sweep
from ...arrays import Floats, Keys
from ...runtime.options import Options
from ...solvers.objective import ROUGH_TOL
from ...solvers.refit import minimise
from ...solvers.tempering import PLAIN_STEPS
from ..significance.evidence import Evidence
from .settings import GROWN, LOOSE, MARKUPS, NEGLIGIBLE, SETTLED, UNDERSTATED
from .state import Stage, State
from .uncentred import replace_triangles, with_cheap_pairs


def exchanges(stage: Stage, state: State) -> Iterator[State]:
    """Exchange terms until that gains next to nothing."""
    while rival := state.first_better(_exchange(stage, state)):
        yield rival
        paid = state.prices.sum()
        if state.value - rival.value < SETTLED * paid and rival.prices.sum() < GROWN * paid:
            return
        state = rival


def _exchange(stage: Stage, state: State) -> Iterator[State]:
    """Add the proposed terms that pay, and drop the terms that then do not.

    Where the quadratic model has misled, only the clearer cases move.
    """
    proposed = stage.screen.propose(state.fit, state.keys, stage.runner)
    evidence, price = weigh(stage, state, proposed)
    known, kinds, needed = evidence.known, evidence.terms.kinds, stage.criterion.at_entry(evidence)
    tried, few = known, NEGLIGIBLE * np.bincount(kinds, known)
    for markup in MARKUPS:
        sweep, paid = _select(stage, evidence, np.where(known, price / markup, markup * needed))
        inside = sweep.inside[evidence.terms.first]
        if (np.bincount(kinds, inside != known) <= few).all():
            return
        if (inside != tried).any():
            paid = np.where(known, price, np.minimum(price, paid))
            yield refitted(stage, state, evidence, sweep, paid)
        tried = inside


def weigh(
    stage: Stage, state: State, proposed: Keys, tol: float = ROUGH_TOL
) -> tuple[Evidence, Floats]:
    """Return the evidence for a state's terms and some others, and their prices."""
    evidence = Evidence(stage.classes, state.fit, state.keys, proposed, stage.runner, tol)
    price = stage.criterion.nominal(evidence.terms)
    price[evidence.known] = state.prices
    return evidence, price


def _select(stage: Stage, evidence: Evidence, price: Floats) -> tuple[Sweep, Floats]:
    """Triples are chosen given the pairs under them. Those pairs then leave unless they pay."""
    terms, sweep, scale = evidence.terms, evidence.sweep(), 2 * stage.problem.data.nobs
    is_new = terms.has_pairs_under & ~evidence.known
    uncentred, everything = is_new & ~evidence.is_centred, np.ones(len(terms), bool)
    sweep.toggle(np.flatnonzero(evidence.under))
    sweep.select(is_new, is_new, price / scale)
    if uncentred.any():
        entered = uncentred & sweep.inside[terms.first]
        price = with_cheap_pairs(terms, entered, evidence.under, price)
    sweep.select(~is_new | uncentred, everything, price / scale)
    if uncentred.any():
        replace_triangles(sweep, terms, uncentred, scale / 2)
    return sweep, price


def roughly(stage: Stage, moved: float) -> Options:
    """Return the options for a refit, after terms with these prices in all have moved."""
    tol = np.sqrt(LOOSE * moved / (2 * stage.problem.data.nobs))
    return replace(stage.options, tol=max(stage.options.tol, tol))


def refitted(stage: Stage, state: State, evidence: Evidence, sweep: Sweep, price: Floats) -> State:
    """Fit the terms that a sweep has reached, well enough to compare."""
    problem, options = stage.problem.holding(state.fit.factors), stage.options
    inside, nobs = sweep.inside[evidence.terms.first], problem.data.nobs
    objective = evidence.objective_of(sweep)
    stage.runner.announce(f"refitting {inside.sum():,} terms")
    brief = roughly(stage, price[inside != evidence.known].sum())
    brief = replace(brief, maxiter=min(options.maxiter, PLAIN_STEPS))
    # A guess that is worse than this has landed far off, and the state's own fit is a safer start.
    lost = np.fmax(price / 2, UNDERSTATED * nobs * evidence.worth)[evidence.known & ~inside].sum()
    bound = problem.base_measure - state.fit.score.llf + lost
    solution = minimise(objective, evidence.start(sweep), brief, True, state.fit, bound / nobs)
    fit = solution.fit(state.fit.lam, options.gamma, evidence.entries(inside))
    return State(fit, objective.terms, price[inside], state.factor_prices)
