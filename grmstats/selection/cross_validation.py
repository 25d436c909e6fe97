"""Choose lam by the likelihood of held-out rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..design.planes import lay_out
from ..messages import random_generator
from ..solvers.prediction import by_node
from .fitter import Fitter, Step
from .resampling import Resample, draw_share, n_units
from .rule import Rule, is_past

FOLDS = 5


class CrossValidation(Rule):
    fitter: Fitter
    name = "cv"

    def __init__(self, fitter: Fitter) -> None:
        super().__init__(fitter)
        problem, data = fitter.problem, fitter.problem.data
        if n_units(data) < 2 * FOLDS:
            raise ValueError(
                f"lam='cv' needs at least {2 * FOLDS} rows or clusters. Use lam='ebic'."
            )
        rng, left, self.folds = random_generator(fitter.options.seed), data.weights, []
        for remaining in range(FOLDS, 0, -1):
            held = draw_share(data, left, 1 / remaining, rng)
            left = left - held
            if (train := Resample.of(problem, data.weights - held)) is not None:
                test = data.reweighted(held).restricted(train.kept)
                self.folds.append((fitter.on(train.problem), test, lay_out(test, problem.roots)))

    def observe(self, lam: float, watch: float) -> None:
        score = 0.0
        for fold, test, layout in self.folds:
            for node in by_node(test, self.fit_resample(fold, lam, watch).conditionals, layout):
                score += float(
                    test.weights @ node.inside(fold.problem.nodes[node.node].edge).loglike()
                )
        self.measure.append(score)

    def is_done(self, steps: Sequence[Step]) -> bool:
        lams, deviance = [s.fit.lam for s in steps], np.minimum(-2 * np.array(self.measure), 1e300)
        return is_past(lams, deviance, self.fitter.is_complete(steps[-1].selecting))
