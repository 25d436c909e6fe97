"""A problem on some of its rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Indices, Keys
from ..design.dataset import Dataset
from ..design.problem import Problem
from ..design.terms import widen

_MOST_DRAWS = 9e8  # NumPy's hypergeometric stops at 1e9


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


def _units(data: Dataset, weights: Floats) -> tuple[Indices, Floats]:
    """Return each row's unit, and how many times each unit can be drawn.

    Units are the clusters, or else the rows, with a frequency weight for so many repeats. A row's
    copies stay together.
    """
    if data.clusters is None:
        unit = np.arange(data.n) if data.origin is None else data.origin
        return unit, np.bincount(unit, weights).astype(float).round(9)
    return data.clusters, (np.bincount(data.clusters, weights) > 0).astype(float)


def n_units(data: Dataset) -> float:
    return data.n_clusters or data.nobs


def with_replacement(data: Dataset, rng: np.random.Generator) -> Floats:
    """Return the weights of a bootstrap resample."""
    unit, repeats = _units(data, data.weights)
    total = repeats.sum()
    if total == len(repeats) and (repeats == 1).all():
        drawn = np.bincount(rng.integers(len(repeats), size=len(repeats)), None, len(repeats))
    else:
        drawn = rng.multinomial(round(total), repeats / total)
    return drawn[unit] * data.weights / repeats[unit]


def draw_share(data: Dataset, left: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Return the weights of a share of what is `left`, drawn without replacement."""
    unit, repeats = _units(data, left)
    each = (
        left / np.where(repeats > 0, repeats, 1)[unit]
    )  # a row's weight, for one draw of its unit
    if repeats.sum() > _MOST_DRAWS:
        counts = np.ceil(repeats).astype(np.int64)
        return (rng.binomial(counts, share) / np.maximum(counts, 1))[unit] * left
    # A weight of 2.5 is two repeats and half of one, each of which is drawn or not.
    whole, part = np.divmod(repeats, 1)
    counts = np.append(whole, part[part > 0] > 0).astype(np.int64)
    drawn = rng.multivariate_hypergeometric(counts, max(round(share * counts.sum()), 1)) * 1.0
    drawn, extra = np.split(drawn, [len(whole)])
    drawn[part > 0] += extra * part[part > 0]
    return np.where((drawn >= repeats)[unit], left, drawn[unit] * each)
