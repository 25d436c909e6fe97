"""The search: pairs and factors, and then each larger size of term.

A stage ends when no move lowers the criterion. The false discovery test then prunes its terms.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from ...arrays import Floats
from ...design.classes import Classes
from ...design.levels import plain_keys
from ...design.problem import Problem
from ...design.terms import as_keys, widen
from ...runtime.options import Options
from ...runtime.parallel import Runner
from ...solvers.fit import Fit
from ...solvers.lasso import from_independence, penalised_terms, with_ridges
from ...solvers.refit import refit
from ..significance.evidence import Evidence, classes_of
from .criterion import Criterion
from .factor_moves import add_factors, drop_narrow, restart
from .moves import exchanges, refitted, roughly, weigh
from .proposals import Screen
from .settings import CROWDED, DENSE, FAINT, MOST_STALLS, PROPOSALS
from .state import Stage, State


@dataclass(frozen=True)
class Outcome:
    fit: Fit  # at full precision
    steps: tuple[Fit, ...]  # the rough fits on the way
    is_saturated: bool  # it stopped with a coefficient for every second row
    gave_up: bool  # as its refits kept stalling


def search(problem: Problem, criterion: str, options: Options, runner: Runner) -> Outcome:
    """Begin with no terms, and with the factors that `problem` holds."""
    stage, steps, is_saturated = _stages(problem, criterion, options, runner, None)
    fit = _polished(stage, steps[-1])
    return Outcome(fit, tuple(s.fit for s in steps), is_saturated, _has_stalled(stage, steps))


def search_from(
    problem: Problem, start: Fit, criterion: str, options: Options, runner: Runner
) -> Fit:
    """Begin with the fit of similar rows, and end within about a tenth of a standard error."""
    stage, (*_, last), _ = _stages(problem, criterion, options, runner, start)
    held = stage.problem.holding(last.fit.factors)
    solution = refit(held, last.keys, options, runner, last.fit, rough=True)
    return solution.fit(last.fit.lam, options.gamma, last.fit.entries)


def _stages(
    problem: Problem, name: str, options: Options, runner: Runner, start: Fit | None
) -> tuple[Stage, list[State], bool]:
    """Return the last stage, all states, and whether it ended with too many coefficients."""
    factors, plain = (start or problem).factors, problem.plain or problem
    sizes = sorted({2, problem.width, *problem.candidates.pools, *problem.ranks})
    steps: list[State] = []
    for size in sizes[-1:] if start else sizes:
        if start:
            smaller = with_ridges(plain.up_to(size), options, runner).holding(factors)
            stage, state = _resume(smaller, name, options, runner, start)
        else:
            smaller = from_independence(plain.up_to(size), options, runner).holding(factors)
            stage, state = _begin(smaller, name, options, runner, steps[-1] if steps else None)
        steps.append(state)
        for state in _descend(stage, steps[-1]):
            steps.append(state)
            if _has_stalled(stage, steps) or smaller.is_saturated(state.fit.score.df_model):
                break
        is_saturated = smaller.is_saturated(steps[-1].fit.score.df_model)
        steps.append(_tested(stage, steps[-1]))
        factors = steps[-1].fit.factors
    return stage, steps, is_saturated


def _descend(stage: Stage, state: State) -> Iterator[State]:
    """Settle the terms, and then try factors. Where terms crowd the model, try them at once."""
    p, is_early, is_dense = stage.problem.data.p, False, False
    crowd: float = CROWDED * p
    while True:
        if not (is_early and len(state.prices) > crowd):
            for state in exchanges(stage, state):  # noqa: B020
                yield state
                is_dense |= len(state.prices) > DENSE * comb(p, 2)
                if len(state.prices) > crowd and not is_dense:
                    break
        is_early = len(state.prices) > crowd and not is_dense
        if rival := state.first_better(_with_more_factors(stage, state, is_dense, is_early)):
            yield (state := rival)
        elif is_early:
            crowd = np.inf
        else:
            break
    while broader := drop_narrow(stage, state):
        yield from (states := [broader, *exchanges(stage, broader)])
        state = states[-1]


def _with_more_factors(
    stage: Stage, state: State, is_dense: bool, is_early: bool
) -> Iterator[State]:
    if is_dense:
        yield from restart(stage, state)
    if not (is_dense and state.fit.factors):  # a hub would take the first factor of a restart
        yield from add_factors(stage, state, is_early)
    if stage.problem.closure and not (is_dense or is_early):  # few terms can hide a fixed total
        yield from restart(stage, state)


def _has_stalled(stage: Stage, steps: Sequence[State]) -> bool:
    wide = set(stage.problem.wide_counts)
    return sum(bool(wide & set(step.fit.unconverged)) for step in steps) >= MOST_STALLS


def _stage(classes: Classes, name: str, options: Options, runner: Runner) -> Stage:
    criterion = Criterion.named(name, options.gamma, classes)
    screen = Screen(criterion, options.search == "stagewise", PROPOSALS, FAINT)
    return Stage(criterion, screen, options, runner)


def _begin(
    problem: Problem, name: str, options: Options, runner: Runner, earlier: State | None
) -> tuple[Stage, State]:
    """Carry the last stage's state, if any, over to a larger problem."""
    warm, keys, entries = None, as_keys([], problem.width + 1), None
    if earlier is not None:
        warm, keys = earlier.fit, widen(earlier.keys, problem.width + 1)
        entries = warm.entries and replace(warm.entries, selected=keys)
    stage = _stage(Classes(problem, keys), name, options, runner)
    fit = refit(problem, keys, options, runner, warm, True).fit(np.inf, options.gamma, entries)
    if earlier is None:
        return stage, State(fit, keys, np.empty(0), np.zeros(len(fit.factors)))
    return stage, replace(earlier, fit=fit, keys=keys)


def _resume(
    problem: Problem, name: str, options: Options, runner: Runner, start: Fit
) -> tuple[Stage, State]:
    """Fit its pairs, as roughly as if they had just entered.

    Larger terms must enter anew. If kept, they would stay more often than a search finds them.
    """
    stage, width = _stage(classes_of(problem, start), name, options, runner), problem.width
    keys = widen(start.keys[(start.keys[:, 3:] < 0).all(axis=1), :3], width + 1)
    keys = keys[problem.is_selectable(keys) & np.isin(plain_keys(keys)[:, 0], problem.roots)]
    prices = stage.criterion.nominal(stage.classes.terms(keys))
    solution = refit(problem, keys, roughly(stage, prices.sum()), runner, start, rough=True)
    fit = solution.fit(np.inf, options.gamma)
    return stage, State(fit, keys, prices, np.zeros(len(fit.factors)))


def _tested(stage: Stage, state: State) -> State:
    """Remove the terms that fail the false discovery test, and refit, until none does."""
    while stage.options.fdr is not None and len(state.keys):
        if (pruned := _pruned(stage, state, *weigh(stage, state, state.keys[:0]))) is None:
            break
        state = pruned
    return state


def _pruned(stage: Stage, state: State, evidence: Evidence, price: Floats) -> State | None:
    """Each of several near copies fails its test beside the rest, though one of them is needed.

    So the worst leave first, and one whose worth then rises by its price is tested again instead.
    """
    failing = np.flatnonzero(evidence.known & (evidence.q_values > (stage.options.fdr or 1)))
    if not len(failing):
        return None
    failing, sweep = failing[np.argsort(evidence.exact_statistics[failing])], evidence.sweep()
    limits = sweep.worths(failing) + price[failing] / (2 * stage.problem.data.nobs)
    for term, limit in zip(failing.tolist(), limits.tolist(), strict=True):
        if not sweep.worths([term])[0] > limit:
            sweep.toggle([term])
    return refitted(stage, state, evidence, sweep, price)


def _polished(stage: Stage, state: State) -> Fit:
    """Take the fit to full precision, at which its terms must still pass their test."""
    problem, options = stage.problem, stage.options
    while True:
        rough = state.fit
        held = problem.holding(rough.factors)
        solution = refit(held, state.keys, options, stage.runner, rough, rough=False)
        state = replace(state, fit=(fit := solution.fit(rough.lam, options.gamma, rough.entries)))
        if options.fdr is None or not len(state.keys):
            return fit
        evidence, price = weigh(stage, state, state.keys[:0], options.tol)
        if (pruned := _pruned(stage, state, evidence, price)) is None:
            return replace(fit, tested=(evidence.q_values_of_fit(), fit.coef))
        state = _tested(stage, pruned)


def controlled(problem: Problem, fit: Fit, options: Options, runner: Runner, rough: bool) -> Fit:
    """Remove the terms of any joint fit that fail the false discovery test, if there is one."""
    stage = _stage(classes_of(problem, fit), "aic", options, runner)
    keys = penalised_terms(problem, fit)
    prices = stage.criterion.nominal(stage.classes.terms(keys))
    state = _tested(stage, State(fit, keys, prices, np.zeros(len(fit.factors))))
    return state.fit if rough or state.fit is fit else _polished(stage, state)
