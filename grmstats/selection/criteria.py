"""Choose lam by an information criterion."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .fitter import PathFitter, Step
from .rule import Rule, is_level, is_past


class Criteria(Rule):
    def __init__(self, fitter: PathFitter, names: Sequence[str]) -> None:
        super().__init__(fitter)
        self.names = names

    def is_done(self, steps: Sequence[Step]) -> bool:
        problem, complete = self.fitter.problem, self.fitter.is_complete(steps[-1].lasso)
        lams = [step.fit.lam for step in steps]
        curves = [np.array([step.fit.score.criterion(c) for step in steps]) for c in self.names]
        if not self.fitter.refits:
            return all(is_past(lams, curve, complete) for curve in curves)
        # Pruned refits stay level between strong terms and weak ones, so also wait until the
        # lasso is well into the noise.
        noise = "aic" if "aic" in self.names else "bic"
        lassos = np.array([step.lasso.score.criterion(noise) for step in steps])
        lasso_past_optimum = complete or is_past(lams, lassos, False)
        # With very wide counts its criterion never turns up. But a standardised lam is a
        # correlation, and chance alone gives those a deviation of 1 / sqrt(n).
        if problem.wide_counts and problem.standardize:
            lasso_past_optimum |= lams[-1] < 0.5 / problem.data.nobs**0.5
        return lasso_past_optimum and all(is_level(lams, curve) for curve in curves)
