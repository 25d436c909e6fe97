"""Choose lam by an information criterion."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .fitter import Fitter, Step
from .rule import Rule, is_past


class Criteria(Rule):
    """Follow the lasso until it is past the optimum of each criterion."""

    def __init__(self, fitter: Fitter, names: Sequence[str]) -> None:
        super().__init__(fitter)
        self.names, self._is_complete = names, fitter.is_complete

    def is_done(self, steps: Sequence[Step]) -> bool:
        lams, complete = [step.fit.lam for step in steps], self._is_complete(steps[-1].fit)
        curves = [np.array([step.fit.score.criterion(c) for step in steps]) for c in self.names]
        return all(is_past(lams, curve, complete) for curve in curves)
