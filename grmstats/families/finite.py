"""Families for a few levels, which are coded 0, 1, ..."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..messages import listing
from .base import Codes, Family
from .column import Column, Sample


class Bernoulli(Family):
    name = "bernoulli"

    @property
    def support(self) -> tuple[float, float]:
        return 0, 1

    @property
    def roots_coincide(self) -> bool:
        return True

    def for_column(self, name: Hashable, column: Column, n: int) -> Family:
        levels = tuple(column.found_levels(n))
        if len(levels) > 2 or np.isinf(column.values).any():
            raise ValueError(
                f"Column {name!r} has {len(levels)} values ({listing(levels, 4)}), but family "
                "'bernoulli' needs two finite ones. Recode it, or choose another family."
            )
        return replace(self, levels=levels)

    def encode(self, name: Hashable, column: Column, index: Any, offset: Floats | None) -> Column:
        found = column.found_levels(len(index))
        if unknown := [level for level in found if level not in self.levels]:
            raise ValueError(
                f"Column {name!r} holds {listing(unknown)}, but its two levels are "
                f"{listing(self.levels)}. Recode or drop those rows."
            )
        values = np.zeros(len(index))
        values[column.rows] = column.values
        coded = np.array([self.levels.index(level) for level in found], float)
        values = coded[np.searchsorted(list(found.values()), values)]
        return Column(np.flatnonzero(values), values[values != 0])

    def given(self, size: float | None = None) -> Family:
        return replace(self, levels=(0, 1))

    def is_valid(self) -> bool:
        return len(self.levels) == len(set(self.levels)) == 2

    def start(self, sample: Sample, own: Codes) -> dict[int, float]:
        return {1: np.log(sample.mean) - np.log1p(-sample.mean)}
