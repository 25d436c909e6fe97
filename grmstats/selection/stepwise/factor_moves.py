"""The moves of factors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, takewhile

import numpy as np

from ...arrays import Mask
from ...design.low_rank import Factors
from ...design.problem import Problem
from ...design.ranks import MOST_FACTORS, are_narrow, most_identified
from ...runtime.options import Options
from ...solvers.refit import refit
from .factor_starts import Start, starts
from .moves import exchanges, refitted, weigh
from .settings import CLEAR, FULL, LOOSE, MARGIN, TRIAL_STEPS, UNDERSTATED
from .state import Stage, State


def add_factors(stage: Stage, state: State, is_early: bool) -> Iterator[State]:
    """Try at once all the factors whose scores alone would pay, and then one, the best first."""
    margin = CLEAR if is_early and not state.fit.factors else MARGIN
    found = _starts(stage, state)
    sure = list(takewhile(lambda x: x.sign > 0 and x.gain > _price(stage, state, x) > 0, found))
    if len(sure := sure[: _room(stage.problem, state)]) > 1:
        yield from _beside_terms(stage, state, sure, margin)
    tries = (_beside_terms(stage, state, [x], margin) for x in _likely(stage, state, found))
    yield from sorted(chain(*tries), key=lambda rival: rival.value)


def restart(stage: Stage, state: State) -> Iterator[State]:
    """Add a factor with no terms, and choose them anew. A dense graph leaves it no scores."""
    problem, none = stage.problem.holding(state.fit.factors), state.keys[:0]
    if not _room(problem, state):
        return
    solution = refit(problem, none, _brief(stage), stage.runner, None, rough=True)
    fit = solution.fit(state.fit.lam, stage.options.gamma)
    bare = State(fit, none, state.prices[:0], state.factor_prices)
    trials = (_trial(stage, bare, [x]) for x in _likely(stage, bare, _starts(stage, bare)))
    for trial in sorted(trials, key=lambda rival: rival.value):
        trial = [trial, *exchanges(stage, trial)][-1]
        if not _narrow(problem, trial.fit.factors).any():
            yield trial


def drop_narrow(stage: Stage, state: State) -> State | None:
    """Give the terms what a factor has taken, if that has narrowed to a few variables."""
    factors, layout = state.fit.factors, stage.problem.layout
    if not (narrow := _narrow(stage.problem, factors)).any():
        return None
    factors = factors.canonical(layout.deviation[layout.plane_of[factors.orders]])
    kept = Factors(factors.orders[~narrow], factors.signs[~narrow], factors.loadings[~narrow])
    solution = refit(
        stage.problem.holding(kept), state.keys, stage.options, stage.runner, None, True
    )
    fit = solution.fit(state.fit.lam, stage.options.gamma, state.fit.entries)
    return replace(state, fit=fit, factor_prices=state.factor_prices[~narrow])


def _beside_terms(stage: Stage, state: State, new: Sequence[Start], margin: float) -> list[State]:
    """The terms keep a factor from taking up a cluster or a hub. Those that stood in for it leave.

    It must gain `margin` times its price more than that price.
    """
    trial = _trial(stage, state, new)
    price = trial.factor_prices[-len(new) :].sum()
    goal = state.value - margin * price
    if len(trial.keys):
        evidence, prices = weigh(stage, trial, trial.keys[:0])
        sweep, scale = evidence.sweep(), 2 * stage.problem.data.nobs
        saving = scale * sweep.select(evidence.known & False, evidence.known, prices / scale)
        if trial.value - saving > goal + MARGIN * price:  # the sweep understates the saving
            return []
        trial = refitted(stage, trial, evidence, sweep, prices)
    is_narrow = _narrow(stage.problem, trial.fit.factors).any()
    return [trial] if trial.value < goal and not is_narrow else []


def _narrow(problem: Problem, factors: Factors) -> Mask:
    """Factors that were asked for, or that closed data brings, stay whatever their shape."""
    is_free = [problem.ranks.get(k, 1) is None and not problem.closure for k in factors.orders]
    return are_narrow(problem, factors) & np.array(is_free, bool)


def _order(problem: Problem) -> int:
    """Smaller factors had their turn in an earlier stage."""
    return max([problem.width, *problem.ranks])


def _room(problem: Problem, state: State) -> int:
    rank = problem.ranks.get(order := _order(problem), 0)
    if rank is None:
        is_full = len(state.prices) > FULL * problem.data.p * problem.data.n_patterns
        rank = min(MOST_FACTORS, most_identified(problem.data.p, order)) * (not is_full)
    return max(rank - int((state.fit.factors.orders == order).sum()), 0)


def _starts(stage: Stage, state: State) -> list[Start]:
    problem, room = stage.problem.holding(state.fit.factors), _room(stage.problem, state)
    return starts(problem, state.fit, _order(problem), room, stage.runner) if room else []


def _price(stage: Stage, state: State, start: Start) -> float:
    return stage.criterion.of_factor(state.fit.factors, start.order, start.sign, start.inflation)


def _likely(stage: Stage, state: State, found: Sequence[Start]) -> list[Start]:
    """Return the ends of the spectrum that may pay.

    Terms hide a positive factor, which may also replace them. A negative one must promise more.
    """
    is_known = stage.problem.ranks.get(_order(stage.problem)) or stage.problem.closure
    ends = [*found[:1], *found[1:][-1:]]

    def may_pay(start: Start) -> bool:
        price, most = _price(stage, state, start), UNDERSTATED * start.gain
        if is_known:
            return price < np.inf
        if start.sign > 0:
            return bool(most + state.prices.sum() > price)
        return most > price and all(start.gain >= x.gain for x in ends)

    return list(filter(may_pay, ends))


def _trial(stage: Stage, state: State, new: Sequence[Start]) -> State:
    factors, prices = state.fit.factors, [_price(stage, state, start) for start in new]
    for start in new:
        factors = factors.adding(start.order, start.sign, start.loadings)
    problem = stage.problem.holding(factors)
    solution = refit(problem, state.keys, _brief(stage), stage.runner, state.fit, rough=True)
    fit = solution.fit(state.fit.lam, stage.options.gamma, state.fit.entries)
    return replace(state, fit=fit, factor_prices=np.append(state.factor_prices, prices))


def _brief(stage: Stage) -> Options:
    options, data = stage.options, stage.problem.data
    tol = np.sqrt(LOOSE * stage.criterion.per_coefficient * data.p / data.nobs)
    return replace(options, maxiter=min(TRIAL_STEPS, options.maxiter), tol=tol)
