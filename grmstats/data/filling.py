"""Write imputed values into a copy of the user's table, each in its column's own type."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Indices
from .source import Source

# A column, its levels if it has any, some rows, and their values or each level's chance.
Cells = tuple[Hashable, tuple[Any, ...], Indices, Floats]


def filled(source: Source, cells: Iterable[Cells]) -> pd.DataFrame:
    table = source.table
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(table.toarray(), source.index, list(source.names))
    table = table.copy()
    for name, levels, rows, expected in cells:
        if not len(rows):
            continue
        column = table.iloc[:, source.position[name]]
        dtype, values = column.dtype, _in_type(column.dtype, levels, expected)
        if isinstance(dtype, pd.CategoricalDtype):
            dtype = column.cat.add_categories(pd.Index(values).difference(dtype.categories)).dtype
        whole = column.to_numpy(object, copy=True)
        whole[rows] = values
        table.isetitem(source.position[name], pd.Series(whole, column.index, object).astype(dtype))
    return table


def _in_type(dtype: Any, levels: tuple[Any, ...], expected: Floats) -> Any:
    if not levels:
        return np.rint(expected) if dtype.kind in "iu" else expected
    choices = np.array([*levels, None], object)[:-1]
    if dtype.kind not in "iuf" or not all(isinstance(level, Real) for level in levels):
        return choices[expected.argmax(axis=1)]
    mean = expected @ (numbers := choices.astype(float))
    return mean if dtype.kind == "f" else choices[np.abs(mean[:, None] - numbers).argmin(axis=1)]
