"""What the rows stand for: their weights and their clusters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Indices, Mask
from ..design.dataset import Dataset
from ..messages import check_choice, counted, listing, warn
from .extras import aligned, numbers
from .source import Source

_FEW_CLUSTERS = 10
_MANY_REPEATS = 20  # a mean weight from which rows are unlikely to be exact repeats
_ALL_COMMON = 100  # rows, and repeats of the rarest: no table of counts looks so


@dataclass(frozen=True)
class Weighting:
    """The arguments, as the user gave them."""

    weights: Any
    weight_type: str
    clusters: Any

    def __post_init__(self) -> None:
        check_choice("weight_type", self.weight_type, ("frequency", "sampling"))
        if self.is_sampling and self.weights is None:
            raise ValueError("weight_type='sampling' describes weights=. Pass those too.")

    @property
    def is_sampling(self) -> bool:
        return self.weight_type == "sampling"

    def read(self, source: Source) -> Floats:
        """Return every row's weight, NaN where it is missing."""
        if self.weights is None:
            return np.ones(len(source.index))
        weights = numbers(source, self.weights, "weights")
        if (weights < 0).any():
            where = listing(source.index[weights < 0])
            raise ValueError(f"weights is negative in rows {where}. Use frequencies of 0 or more.")
        return weights

    def scaled(self, weights: Floats) -> Floats:
        if self.is_sampling:
            return weights / weights.mean()
        if (total := weights.sum()) < 2 <= len(weights):
            raise ValueError(
                f"weights sum to {total:.3g}, but they are frequencies: their sum is the sample "
                "size in criteria and standard errors. Scale them to sum to the number of rows, or "
                "use weight_type='sampling'."
            )
        return weights

    def numbered_clusters(self, source: Source, kept: Mask, notes: list[str]) -> Indices | None:
        if self.clusters is None:
            return np.arange(kept.sum()) if self.is_sampling else None
        frame = aligned(source, self.clusters, "clusters")[kept]
        if frame.shape[1] != 1:
            raise ValueError(f"clusters must be a single column of labels, not {frame.shape[1]}.")
        codes, labels = pd.factorize(frame.iloc[:, 0])
        if (codes < 0).any():
            raise ValueError(
                f"clusters has no label in rows {listing(frame.index[codes < 0])}. Fill them in, "
                "or drop those rows."
            )
        if len(labels) < 2:
            raise ValueError("clusters has a single label. Give each group of rows its own.")
        if len(labels) < _FEW_CLUSTERS:
            notes.append(
                f"With only {counted(len(labels), 'cluster')}, standard errors are rough and few "
                "terms can be found. Make the groups a covariate instead."
            )
            warn(notes[-1])
        return codes

    def doubt(self, data: Dataset, notes: list[str]) -> None:
        """Warn of frequency weights that look like a survey's."""
        if self.weights is None or self.is_sampling:
            return
        weights, mean = data.weights, data.weights.mean()
        fractional = (weights % 1 != 0).mean() > 0.5 and np.ptp(weights) > 0
        continuous = not all(family.discrete for family in data.families)
        expanding = fractional or continuous or min(weights.min(), data.n) >= _ALL_COMMON
        if (expanding and mean >= _MANY_REPEATS) or (fractional and abs(mean - 1) < 1e-3):
            notes.append(
                f"The weights look like survey weights, but count as frequencies: {data.n:,} rows "
                f"stand for {data.nobs:,.0f} exact repeats, which can give false terms. Use "
                "weight_type='sampling'."
            )
            warn(notes[-1])
