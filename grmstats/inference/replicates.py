"""A fit, repeated on resampled rows, with a resample to a thread."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..arrays import Floats, Indices, Keys
from ..design.dataset import Dataset
from ..design.problem import Problem
from ..messages import random_generator
from ..runtime.options import Options
from ..runtime.parallel import Runner, running
from ..selection.choice import lasso_at
from ..selection.fitter import Fitter, polished
from ..selection.imputation import settled
from ..selection.resampling import Resample
from ..selection.stepwise import search_from
from ..solvers.fit import Entries, Fit
from ..solvers.lasso import from_independence
from ..solvers.refit import refit

T = TypeVar("T")
Draw = Callable[[Dataset, np.random.Generator], Floats]  # gives the rows their new weights


@dataclass(frozen=True)
class Estimator:
    """How a fit came about. With no criterion that searched, its lam is `options.lams[0]`."""

    problem: Problem
    options: Options
    fit: Fit
    criterion: str | None

    def repeated(
        self, draws: Sequence[Draw], measure: Callable[[Resample, Fit], T]
    ) -> list[T | None]:
        """Measure the fit of each draw. One in which no variable varies gives None.

        Each draw has its own stream of random numbers, so threads do not change the result.
        """
        seeds = random_generator(self.options.seed).integers(2**63, size=len(draws))
        # With other factors, the terms would mean something else. So their number is held.
        ranks = Counter(self.fit.factors.orders.tolist())
        problem = replace(self.problem.plain or self.problem, ranks=dict(ranks))
        problem = problem.holding(self.fit.factors)
        alone = replace(self.options, n_jobs=1, progress=False)

        def one(place: int) -> T | None:
            rng = np.random.default_rng(seeds[place])
            if (sample := Resample.of(problem, draws[place](problem.data, rng))) is None:
                return None
            with running(alone) as runner:
                fit = self._fitted(sample, alone, runner)
                if fit.kind == "joint" and problem.data.origin is not None:
                    completed, fit = settled(sample.problem, fit, alone, runner, rng)
                    sample = replace(sample, problem=completed)
            return measure(sample, fit)

        with running(self.options, "resamples") as runner:
            return runner.local(one, len(draws), [1] * len(draws))

    def _fitted(self, sample: Resample, options: Options, runner: Runner) -> Fit:
        problem = sample.problem
        if self.criterion is not None:
            start = _restricted(self.fit, sample.kept, self.problem.data)
            return search_from(problem, start, self.criterion, options, runner)
        if self.fit.kind == "lasso":
            return lasso_at(problem, float(options.lams[0]), options)
        if options.lams[0] == 0:
            problem = from_independence(problem, options, runner)
            solution = refit(problem, problem.all_terms(), options, runner, None, rough=False)
            return solution.fit(0.0, options.gamma)
        fitter = Fitter(problem, options, runner, True)
        fits = [fitter.step(*point).fit for point in fitter.grid()]
        return polished(fitter.problem, fits[-1], options, runner)


def _restricted(fit: Fit, kept: Indices, whole: Dataset) -> Fit:
    """Return the part of a fit that is among some variables, without its evidence."""
    p, q = whole.p, whole.covariates.shape[1]
    table = np.full(p + q + 1, -2, np.int32)
    table[[*kept, *range(p, p + q), -1]] = [*range(len(kept) + q), -1]

    def renumbered(keys: Keys) -> Keys:
        return np.column_stack([keys[:, 0], table[keys[:, 1:]]])

    rows, entries, none = (renumbered(fit.keys) > -2)[:, 1:].all(axis=1), fit.entries, np.empty(0)
    if entries is not None:
        selected = renumbered(entries.selected)
        selected = selected[(selected[:, 1:] > -2).all(axis=1)]
        entries = Entries(selected[:0], none, none, none, selected)
    return Fit(
        fit.lam,
        renumbered(fit.keys[rows]),
        fit.coef[rows],
        fit.score,
        ridge=None if fit.ridge is None else fit.ridge[rows],
        factors=fit.factors.restricted(kept),
        entries=entries,
    )
