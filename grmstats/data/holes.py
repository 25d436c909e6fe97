"""Missing cells: where they are, and the values that stand in until a model has drawn them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..families.column import Column
from ..messages import listing


def holes_of(columns: Sequence[Column], n: int) -> sparse.csc_matrix:
    rows = [column.rows[np.isnan(column.values)] for column in columns]
    start = np.cumsum([0, *map(len, rows)])
    return sparse.csc_matrix(
        (np.ones(start[-1], bool), np.concatenate(rows), start), (n, len(rows))
    )


def check_observed(names: Sequence[Hashable], holes: sparse.csc_matrix) -> None:
    counts, n = np.diff(holes.indptr), holes.shape[0]
    if empty := [name for name, count in zip(names, counts, strict=True) if count == n]:
        raise ValueError(
            f"Column {listing(empty)} has nothing observed, so it cannot be imputed. Leave it out."
        )


def with_stand_ins(columns: Sequence[Column], n: int) -> list[Column]:
    """Fill each column with its own quantiles in random order, which keeps its distribution."""
    rng, filled = np.random.default_rng(0), list(columns)
    for s, column in enumerate(columns):
        if (holes := np.isnan(column.values)).any():
            values, count = column.values.copy(), holes.sum()
            seen = np.sort(np.append(values[~holes], np.zeros(n - len(values))))
            values[holes] = seen[((rng.permutation(count) + 0.5) / count * len(seen)).astype(int)]
            filled[s] = replace(column, rows=column.rows[values != 0], values=values[values != 0])
    return filled
