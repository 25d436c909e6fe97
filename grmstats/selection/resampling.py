"""A problem on some of its rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Indices, Keys
from ..design.dataset import Dataset
from ..design.problem import Problem
from ..design.terms import widen


@dataclass(frozen=True)
class Resample:
    """A problem on other rows, without the variables that are constant there."""

    problem: Problem
    kept: Indices

    @classmethod
    def of(cls, problem: Problem, weights: Floats) -> Resample | None:
        smaller = problem.reweighted(weights)
        return None if smaller is None else cls(*smaller)

    def renumbered(self, keys: Keys, whole: Problem) -> Keys:
        covariates = whole.data.p + np.arange(whole.data.covariates.shape[1])
        table = np.concatenate([self.kept, covariates, [-1]]).astype(np.int32)
        return widen(np.column_stack([keys[:, 0], table[keys[:, 1:]]]), whole.width + 1)


def are_repeats(data: Dataset) -> bool:
    """Say whether the weights stand for repeated rows, which a resample may separate."""
    return data.n < data.nobs < 1e9 and bool((data.weights % 1 == 0).all())


def draw_share(data: Dataset, left: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Return the weights of a share of the rows that are `left`, drawn without replacement."""
    repeats = are_repeats(data)
    units = (left if repeats else left > 0).astype(np.int64)
    drawn = rng.multivariate_hypergeometric(units, max(round(share * units.sum()), 1))
    return drawn.astype(float) if repeats else drawn * left
