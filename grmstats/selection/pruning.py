"""Refit along a path, keeping only the terms that pay their price in the criterion.

The lasso proposes terms. Those that a score statistic finds promising join the model, and then
those that a Wald statistic finds dispensable leave it. Both only guide the search: a model is
kept when its refitted criterion is lower.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.blocks import Blocks
from ..arrays import Floats, Keys
from ..design.problem import Problem
from ..design.terms import ByNode, fingerprints, orders
from ..runtime.options import Options
from ..runtime.parallel import Runner
from ..solvers.fit import Fit, log_choices, prices
from ..solvers.objective import Objective
from ..solvers.refit import Solution, minimise, refit, starting_at
from ..solvers.separation import is_unsigned
from .score_test import robust_chi_squares

# Terms that miss their price alone may earn it together, so a step that would add nothing tries
# the next best too: at most so many, each with at least this share of its price.
_NEAR_MISSES, _FAINT = 30, 0.25
# Up to this many terms, Wald statistics come from the whole Hessian; beyond, from its node blocks.
_EXACT_UP_TO = 600


class Pruner:
    def __init__(self, problem: Problem, criterion: str, options: Options, runner: Runner) -> None:
        self.problem, self.criterion = problem, criterion
        self.options, self.runner = options, runner
        self.terms = self._refused = np.empty((0, problem.width + 1), np.int32)
        solution = refit(problem, self.terms, options, runner, None, rough=True)
        self.best = solution.fit(np.inf, options.gamma)

    def consider(self, proposals: Keys, lam: float) -> Fit:
        """Return the best model so far, given the terms that the lasso selects at `lam`."""
        new = proposals[~np.isin(fingerprints(proposals), fingerprints(self.terms))]
        if len(new) and not np.array_equal(new, self._refused):
            self.runner.announce(f"weighing {len(new):,} terms")
            gain, guess = self._gains(new)
            ratio = gain / self._prices(new)
            near_misses = ratio > _FAINT
            near_misses[np.argsort(-ratio)[_NEAR_MISSES:]] = False
            tries = (
                self._passing_robust_test(new, promising) for promising in (ratio > 1, near_misses)
            )
            improved = any(rows.any() and self._try(new[rows], guess[rows], lam) for rows in tries)
            self._refused = new[:0] if improved else new
        return replace(self.best, lam=lam)

    def _passing_robust_test(self, new: Keys, promising: np.ndarray) -> np.ndarray:
        """Keep promising terms, but those of wide Poisson counts only if a robust test agrees."""
        problem = self.problem
        doubted = promising & np.isin(new[:, 1:], problem.wide_counts).any(axis=1)
        if doubted.any():
            terms = new[doubted]
            # The criterion charges a term once at each of its nodes, and this test counts it once.
            price = 2 * problem.data.nobs * self._prices(terms) / orders(terms, problem.data.p)
            promising[doubted] = robust_chi_squares(problem, self.best, terms) > price
        return promising

    def _try(self, new: Keys, guess: Floats, lam: float) -> bool:
        """Admit these terms, prune, and keep the best model on the way if it is the best so far."""
        objective = Objective(self.problem, np.concatenate([self.terms, new]), self.runner)
        start = starting_at(objective, self.best)
        # Newton's steps are too short for a rare term that falls, and too long for one that rises.
        start[objective.size - len(new) :] = np.minimum(guess, 0)
        self.runner.announce(f"refitting {len(objective.terms):,} terms")
        solution: Solution | None = minimise(objective, start, self.options, True, self.best)
        del objective  # each holds a design for every node
        before, improved = set(fingerprints(self.terms)), False
        while solution is not None:
            fit, terms = solution.fit(lam, self.options.gamma), solution.objective.terms
            if self._is_better(fit, self.best) and set(fingerprints(terms)) != before:
                self.best, self.terms, improved = fit, terms, True
            solution = self._drop(solution)
        return improved

    def _is_better(self, fit: Fit, other: Fit) -> bool:
        return fit.score.criterion(self.criterion) < other.score.criterion(self.criterion)

    def _prices(self, terms: Keys) -> Floats:
        """Return what each term adds to the criterion, in nats of pseudo-likelihood a row."""
        data = self.problem.data
        per_coefficient, per_choice = prices(self.criterion, data.nobs, self.options.gamma)
        by_node = ByNode.of_terms(terms, data.p)
        choices = log_choices(self.problem, by_node.nodes, orders(by_node.keys, data.p) + 1)
        price = np.bincount(by_node.source, per_coefficient + per_choice * choices, len(terms))
        return price / (2 * data.nobs)

    def _gains(self, new: Keys) -> tuple[Floats, Floats]:
        """Estimate the likelihood that each new term would gain alone, and its coefficient."""
        objective = Objective(self.problem, np.concatenate([self.terms, new]), self.runner)
        known = objective.size - len(new)
        objective.evaluate(starting_at(objective, self.best))
        gradient, curvature, information = objective.scores(known)
        expected = (gradient + objective.observed[known:]) * is_unsigned(objective)[known:]
        skew = _skew(expected, curvature, information)
        excess = np.maximum(-gradient * skew / information, -1 + 1e-3)
        gain = information / skew**2 * ((1 + excess) * np.log1p(excess) - excess)
        return gain, np.log1p(np.maximum(excess, -0.98)) / skew * (expected > 0)

    def _drop(self, solution: Solution) -> Solution | None:
        """Remove terms one by one on the quadratic model, then refit. None if all of them pay."""
        objective, model = solution.objective, solution.model
        count, first = len(objective.terms), objective.n_own
        if count == 0:
            return None
        coef = solution.coef[first:]
        if count <= _EXACT_UP_TO:
            blocks = Blocks(count, [count], np.arange(count), model.blocks.dense().ravel())
        else:
            blocks = model.blocks
        homes = np.bincount(blocks.places)
        covariances = blocks.inverses(model.ridge / homes)
        information = np.bincount(blocks.places, 1 / covariances.diagonals()).astype(float)
        expected = objective.observed[first:] - model.ridge * coef
        skew = _skew(expected * is_unsigned(objective)[first:], model.curvature, information)
        price = self._prices(objective.terms)
        ratio = _loss_of_removal(coef, information, skew) / price
        doubtful, estimates = np.argsort(ratio)[: (ratio < 1).sum()], coef[blocks.places]
        kept = covariances.remove(doubtful, estimates, skew, price)
        if kept.all():
            return None

        moved = np.bincount(blocks.places, estimates) / homes * kept
        start = solution.coef + objective.complete(model, moved - coef)
        smaller = Objective(self.problem, objective.terms[kept], self.runner)
        start = np.append(start[:first], start[first:][kept])
        return minimise(smaller, start, self.options, rough=True, fallback=self.best)


def _skew(expected: Floats, curvature: Floats, information: Floats) -> Floats:
    """Return the a for which a term's cumulant function is near (exp(a t) - 1 - a t) / a^2.

    A rare product behaves as a Poisson count, for which quadratic statistics are far off: Wald's
    is 0 for two words that never meet. A signed statistic (`expected` is 0) is left quadratic.
    """
    least = 1e-4 * np.sqrt(information)
    with np.errstate(divide="ignore", invalid="ignore"):
        skew = np.where(expected > 0, np.sqrt(np.abs(curvature * information)) / expected, 0)
    return np.maximum(skew, least)


def _loss_of_removal(coef: Floats, information: Floats, skew: Floats) -> Floats:
    shift = np.minimum(-skew * coef, 200)
    return information / skew**2 * (np.expm1(shift) - shift)
