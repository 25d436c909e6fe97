"""The families that "auto" tries on a column, from its type and its values."""

from __future__ import annotations

from collections.abc import Hashable
from datetime import date, time, timedelta

import numpy as np

from ..messages import listing
from .base import Family
from .column import Column
from .continuous import Gaussian
from .counts import Poisson
from .finite import Bernoulli, Ordinal
from .logarithmic import LogCount, LogNormal

_MOST_RATINGS = 11  # a scale from 0 to 10
_LEAST_AT_TOP = 0.01  # of the rows; a rarer top level may be the tail of a count
_IDENTIFIERS_FROM = 20  # rows; fewer consecutive numbers can be chance
_EXPECTED_TWOS = 5  # a column of 0 and 1 is no count if so many 2s should have shown


def contenders(
    name: Hashable, column: Column, n: int, among_counts: bool
) -> tuple[list[Family], str]:
    """Return the families that suit a column, the most preferred first, and what it holds.

    `among_counts` says that other columns are counts, so that a rare 0 or 1 may be one too.
    """
    levels = list(column.found_levels(n)) if column.levels or column.order else []
    if any(
        isinstance(level, (date, time, timedelta, np.datetime64, np.timedelta64))
        for level in levels[:1]
    ):
        raise TypeError(
            f"Column {name!r} holds dates or times, which no family suits. Leave it out, or turn "
            "it into a number and make it a covariate."
        )
    if column.order is not None:
        return [Ordinal()], "ordered categories"
    if len(levels) > 2:
        kind = "free text or identifiers" if len(levels) > n / 2 else "unordered categories"
        raise TypeError(
            f"Column {name!r} holds {kind} ({listing(levels, 3)}), which no family suits. Leave "
            "it out, make it a covariate, or make it an ordered categorical if it has an order."
        )
    values, counts = np.unique(column.values, return_counts=True)
    has_zeros = len(column.rows) < n
    n_distinct, whole = len(values) + has_zeros, is_count(column)
    rare = len(column.rows) ** 2 / (2 * n) < _EXPECTED_TWOS
    if levels or (n_distinct <= 2 and not (whole and has_zeros and rare and among_counts)):
        return [Bernoulli()], "two levels"
    low = 0 if has_zeros and values[0] > 0 else values[0]
    consecutive = (values == np.rint(values)).all() and max(values[-1], 0) - low + 1 == n_distinct
    if consecutive and n_distinct == n >= _IDENTIFIERS_FROM:
        raise ValueError(
            f"Column {name!r} numbers the rows, from {low:g} to {values[-1]:g}, so it looks like "
            "an identifier. Leave it out, or name its family."
        )
    is_scale = consecutive and 2 < n_distinct <= _MOST_RATINGS and counts[-1] >= _LEAST_AT_TOP * n
    ratings: list[Family] = [Ordinal()] if is_scale else []
    if is_scale and low != 0:
        return ratings, "a few consecutive whole numbers"
    if whole:
        return [Poisson(), LogCount(), *ratings], "counts"
    if values[0] < 0:
        return [Gaussian()], "values of either sign"
    if has_zeros:
        return [LogNormal()], "amounts with zeros"
    return [Gaussian(), LogNormal()], "positive amounts"


def is_count(column: Column) -> bool:
    values = column.values
    return not (
        column.levels or column.order or (values < 0).any() or (values != np.rint(values)).any()
    )
