"""The joint fit: one shared coefficient a term, by Newton's method on the pseudo-likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Keys, Mask
from ..design.low_rank import NO_FACTORS, is_loading
from ..design.problem import Node, Problem, UnpenalisedBlock
from ..design.terms import display_order, distinct, find, with_nodes
from ..runtime.options import Options
from ..runtime.parallel import Runner
from .fit import Entries, Fit, Score, log_choices
from .linesearch import next_dampings, search_line
from .newton_model import Quadratic
from .objective import Objective
from .secants import Secants
from .separation import SETTLED, DivergenceMonitor, plainly_infinite, units, weak_ridge
from .tempering import HOT_STEPS, PLAIN_STEPS, tempered

ROUGH = 0.02  # a Newton decrement, in nats over all rows, that is enough to compare models
# With factors, the last digits come slowly. This leaves each a twentieth of its standard error.
_ROUGH_A_LOADING = 0.005
_AT_REST = 0.01  # a step in units of eta; one towards infinity is near 1
_SLOW = 0.01  # of the most that a node has left to gain; the others need no tempering
_PUT_OFF = 0.02  # of a rough step's gain, which may wait for a later step
_HESSIAN_SERVES = 5  # whole steps, where secants correct it
_LEARNT = 0.1  # a step this long counts as whole: what cut it is remote, and only secants see that
_STIFFNESSES = 0, *(0.003 * 4.0 ** np.arange(7))  # of their curvature, added to the loadings'
_NEARLY_WHOLE = 0.7


@dataclass(frozen=True)
class Solution:
    objective: Objective
    coef: Floats
    ridge: Floats
    model: Quadratic  # at coef
    loss: float  # without the ridge and the barrier
    converged: bool
    rough: bool

    def fit(self, lam: float, gamma: float, entries: Entries | None = None) -> Fit:
        objective, problem = self.objective, self.objective.problem
        by_node, p = objective.by_node, problem.data.p
        score = Score(
            llf=problem.base_measure - problem.data.nobs * self.loss,
            # A factor of order k is charged as if each variable had a term of that order.
            df_model=objective.n_own
            + len(by_node.keys)
            + p * int((problem.factors.orders - 1).sum()),
            log_choices=log_choices(problem, by_node.nodes, by_node.keys).sum(),
            nobs=problem.data.nobs,
            gamma=gamma,
        )
        order, coef, factors = display_order(objective.keys, p), self.coef.copy(), NO_FACTORS
        if (loadings := objective.loadings) is not None:
            order, factors = order[~is_loading(objective.keys[order])], loadings.of(coef)
            coef[: objective.n_own] -= loadings.shift(factors)
            factors = factors if self.rough else factors.canonical(loadings.deviations)
        return Fit(
            lam=lam,
            keys=objective.keys[order],
            coef=coef[order],
            score=score,
            unconverged=() if self.converged else self._still_moving(),
            at_edge=tuple(np.flatnonzero(objective.barriers).tolist()),
            ridge=self.ridge[order],
            factors=factors,
            entries=entries,
        )

    def _still_moving(self) -> tuple[int, ...]:
        gains = self.gains_left()
        return tuple(np.flatnonzero(gains >= 0.1 * gains.max()).tolist())

    def gains_left(self) -> Floats:
        """Return about how much each node could still gain."""
        model, objective = self.model, self.objective
        step = objective.complete(model, -model.solve(model.reduced, 1e-2))
        pull = np.abs(np.nan_to_num(step * model.gradient, nan=np.inf))
        return objective.by_nodes(pull[objective.params])


class _Stage(NamedTuple):
    """The end of one temperature."""

    solution: Solution
    runaway: Mask
    coef: Floats  # to go on from
    slope: Floats  # its change for a unit fall of the temperature


def starting_at(objective: Objective, fit: Fit | None) -> Floats:
    """Take a fit's coefficients, and 0 where it has none. With no fit, start from independence."""
    coef = np.concatenate([objective.own.start, np.zeros(len(objective.terms))])
    coef *= fit is None
    if objective.loadings:
        coef[objective.loadings.places] = objective.problem.factors.loadings
    if fit is not None:
        keys, values = fit.with_loadings
        theirs = find(objective.keys, keys)
        coef = np.where(theirs >= 0, values[theirs], coef)
        if objective.loadings:
            coef[: objective.n_own] += objective.loadings.shift(fit.factors)
    return coef


def ridge_of(objective: Objective, fit: Fit | None) -> Floats:
    """Return the ridge that a fit ended with, or else that which is known beforehand."""
    ridge = np.concatenate([objective.own.ridge, np.zeros(len(objective.terms))])
    if fit is not None and fit.ridge is not None and fit.ridge.any():
        theirs = find(objective.keys, fit.keys)
        ridge = np.where(theirs >= 0, fit.ridge[theirs], ridge)
    if objective.loadings:
        ridge[objective.loadings.places] = objective.loadings.ridge
    return ridge


def minimise(
    objective: Objective,
    start: Floats,
    options: Options,
    rough: bool = False,
    fallback: Fit | None = None,
    bound: float = np.inf,
) -> Solution:
    """Minimise, giving a ridge to each coefficient that turns out to have no finite estimate.

    Where the loss at `start` is above `bound`, the `fallback` is tried too.
    """
    nobs, unit = objective.problem.data.nobs, units(objective)
    weak = weak_ridge(objective, unit)
    ridge = np.where(plainly_infinite(objective), weak, ridge_of(objective, None))
    enough = max(ROUGH, _ROUGH_A_LOADING * objective.problem.factors.loadings.size)
    enough = (
        max(enough, nobs * options.tol**2) if rough else min(nobs * options.tol**2, SETTLED / 100)
    )
    objective.aim_for(np.sqrt(enough / nobs))
    slack = objective.slack(enough / nobs)
    start = _safe_start(objective, start, fallback, bound, ridge, slack)
    while True:
        solution, runaway = _descend(objective, start, ridge, unit, enough, options.maxiter)
        if not runaway.any():
            return solution
        ridge = np.where(runaway, weak, ridge)
        start = _better(objective, ridge, start, solution.coef)


def _better(objective: Objective, ridge: Floats, first: Floats, second: Floats) -> Floats:
    """Return the point with the lower value, and leave the objective evaluated there."""
    if objective.evaluate(first) + ridge @ first**2 / 2 >= (
        objective.evaluate(second) + ridge @ second**2 / 2
    ):
        return second
    objective.evaluate(first)
    return first


def _safe_start(
    objective: Objective,
    start: Floats,
    fallback: Fit | None,
    bound: float,
    ridge: Floats,
    slack: float,
) -> Floats:
    """Evaluate at `start`, or if that is poor, at the best of it, `fallback` and independence."""
    own, plain, independent = objective.own, objective.problem.plain, starting_at(objective, None)
    if own.loss is None and plain is not None and own is objective.problem.own:
        own.loss = plain.own.loss
    if own.loss is None:
        own.loss = objective.evaluate(independent.copy())

    def settled(point: Floats) -> float:
        if objective.problem.starts and not objective.loadings:  # a node with no terms is done
            alone = np.flatnonzero((objective.sizes == own.sizes)[own.places])
            point[alone] = independent[alone]
        return objective.evaluate(point, ridge, slack)

    is_last = np.array_equal(start, independent)  # before the evaluation moves it
    if (value := settled(start)) <= min(own.loss, bound) or is_last:
        return start
    if fallback and settled(other := starting_at(objective, fallback)) <= np.fmin(own.loss, value):
        return other
    settled(best := start if value <= own.loss else independent)
    return best


def _descend(
    objective: Objective, coef: Floats, ridge: Floats, unit: Floats, enough: float, maxiter: int
) -> tuple[Solution, Mask]:
    """Run Newton's method, through falling temperatures if it is slow without them."""
    firsts = np.array([node.first_temperature for node in objective.own.nodes])
    if firsts.max() == 1 or maxiter <= PLAIN_STEPS:
        return _newton(objective, coef, ridge, unit, enough, maxiter)
    solution, runaway = _newton(objective, coef, ridge, unit, enough, PLAIN_STEPS)
    if solution.converged or runaway.any():
        return solution, runaway
    gains = solution.gains_left()
    slow = gains >= min(_SLOW * gains.max(), enough / objective.problem.data.nobs)

    def solve(state: _Stage, temperature: float, previous: float) -> _Stage | None:
        if state.runaway.any():
            return None
        objective.heat(np.where(slow, temperature, 1))
        ahead = state.coef + (previous - temperature) * state.slope
        limits = (enough, maxiter) if temperature == 1 else (temperature, HOT_STEPS)
        start = _better(objective, ridge, state.coef, ahead)
        found, runaway = _newton(objective, start, ridge, unit, *limits)
        slope = (found.coef - state.coef) / (previous - temperature) * (previous > 0)
        return _Stage(found, runaway, found.coef, slope)

    last = tempered(firsts[slow].max(), _Stage(solution, runaway, coef, 0 * coef), solve)
    objective.heat(np.ones(len(slow)))
    return last.solution, last.runaway


def _newton(
    objective: Objective, coef: Floats, ridge: Floats, unit: Floats, enough: float, maxiter: int
) -> tuple[Solution, Mask]:
    """Run from `coef`, where the objective was last evaluated. Stop early on finding runaways."""
    nobs = objective.problem.data.nobs
    value = float(objective.losses.sum() + ridge @ coef**2 / 2)
    watch = DivergenceMonitor(objective, unit, ridge)
    runaway, converged, idle, least = np.zeros(len(coef), bool), False, 0, np.inf
    damping = np.zeros(len(objective.sizes))
    secants, age = Secants() if objective.loadings else None, _HESSIAN_SERVES
    for remaining in range(maxiter, -1, -1):
        if secants is None or age >= _HESSIAN_SERVES:
            model, age = objective.quadratic(coef, ridge, damping), 0
        else:
            model = objective.aimed(model, objective.gradient + ridge * coef)
        accuracy = 1e-2 if enough >= ROUGH or least > 1 else 1e-5
        if secants is None:
            step, is_stiff = objective.newton_step(model, accuracy, model.gradient), False
        else:
            model, step, is_stiff = _within_reach(objective, model, secants, coef, ridge, accuracy)
            age += _HESSIAN_SERVES * is_stiff
        decrement = -nobs * float(model.gradient @ step)

        idle = idle + 1 if decrement > least / 2 and decrement < nobs * objective.noise else 0
        least = min(least, decrement)
        runaway = watch.runaways(coef, step, model, decrement)
        converged = not (damping.any() or is_stiff) and bool(decrement <= enough or idle >= 3)
        if converged or runaway.any() or not remaining:
            break
        negligible = (enough / 4 + _PUT_OFF * decrement) / nobs * (enough >= ROUGH)
        if (advance := search_line(objective, model, coef, step, ridge, value, negligible)) is None:
            if secants and secants.forget():
                age = _HESSIAN_SERVES
                continue
            converged = not damping.any() and bool(decrement < ROUGH)
            break
        coef, value = advance.coef, advance.value
        is_learnt = objective.has_positive_factors & (advance.lengths > _LEARNT)
        lengths = np.where(is_learnt, 1.0, advance.lengths)
        age += 1 if lengths.min() == 1 and not damping.any() else _HESSIAN_SERVES
        damping = next_dampings(objective, model, step, lengths, damping)
        damping *= decrement > enough
        if secants is None and age == 1 and enough >= ROUGH:  # the old Hessian can say if that did
            model = objective.aimed(model, objective.gradient + ridge * coef)
            step = objective.newton_step(model, 1e-2, model.gradient)
            if converged := bool(-nobs * model.gradient @ step <= enough / 2):
                break
    loss = objective.losses.sum() - objective.barriers.sum()
    return Solution(objective, coef, ridge, model, loss, converged, enough >= ROUGH), runaway


def _within_reach(
    objective: Objective,
    model: Quadratic,
    secants: Secants,
    coef: Floats,
    ridge: Floats,
    accuracy: float,
) -> tuple[Quadratic, Floats, bool]:
    """Return a model with factors, its step, and whether the loadings had to be held back.

    To shorten the whole step instead would hold back the terms and the sound factors too.
    """
    assert objective.loadings
    for stiffness in _STIFFNESSES:
        model = objective.for_steps(model, ridge, stiffness) if stiffness else model
        step = secants.step(coef, model.gradient, partial(objective.newton_step, model, accuracy))
        if objective.loadings.longest(coef, step) > _NEARLY_WHOLE:
            break
    return model, step, stiffness > 0


def refit(
    problem: Problem, terms: Keys, options: Options, runner: Runner, warm: Fit | None, rough: bool
) -> Solution:
    runner.announce(f"refitting {len(terms):,} terms")
    objective = Objective(problem, terms, runner)
    return minimise(objective, starting_at(objective, warm), options, rough)


def _ridge_alone(problem: Problem, node: Node, options: Options, runner: Runner) -> Floats:
    """Fit one node's unpenalised coefficients, and return the ridge that they need."""
    objective = Objective(
        problem, np.empty((0, problem.width + 1), np.int32), runner, UnpenalisedBlock([node])
    )
    return minimise(objective, starting_at(objective, None), options).ridge


def own_ridges(
    problem: Problem, starts: dict[int, Floats], options: Options, runner: Runner
) -> dict[int, Floats]:
    """Find the own coefficients that have no finite estimate, as for an empty level.

    `starts` holds the optima of the nodes that seemed to converge. Where one is only a point on the
    way to infinity, Newton's next step is still large.
    """
    trial = replace(problem, starts=starts, shared_layout=problem.layout)
    objective = Objective(trial, np.empty((0, problem.width + 1), np.int32), runner, once=True)
    with np.errstate(all="ignore"):
        model = objective.curvature_at(objective.own.start, objective.own.ridge)
        model = objective.aimed(model, model.gradient)
        step = np.abs(objective.complete(model, np.empty(0))) * units(objective)
    at_rest, ridges = objective.by_nodes(step) < _AT_REST, {}
    for node in problem.nodes:
        if not (node.index in starts and at_rest[node.index]) and (
            (ridge := _ridge_alone(problem, node, options, runner)).any()
        ):
            ridges[node.index] = np.append(ridge, np.zeros(len(node.keys) - len(ridge)))
    return ridges


def runaway_terms(problem: Problem, fit: Fit, options: Options, runner: Runner) -> Keys:
    """Return the terms of an unpenalised node-wise fit that have no finite estimate at a node."""
    found = []
    for node in problem.nodes:
        keys, u = fit.conditionals.of(node.index)[0], node.n_unpenalised
        start = np.append(node.start[:u], np.zeros(len(keys) - u))
        whole = replace(node, keys=keys, n_unpenalised=len(keys), start=start, ridge=0 * start)
        held = keys[_ridge_alone(problem, whole, options, runner) > 0]
        found.append(with_nodes(held, np.full(len(held), node.index)))
    return distinct(np.concatenate(found))
