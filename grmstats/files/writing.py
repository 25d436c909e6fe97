"""Write tables that are safe to open in a spreadsheet."""

import gzip
import os
from typing import Any

import numpy as np
import pandas as pd

from .atomic import atomic_write


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str], *, index: bool) -> None:
    """Write a frame atomically as UTF-8 CSV, with numbers at full precision.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Parameters
    ----------
    frame : DataFrame
        The table, which is not changed.
    path : str or path-like
        A name ending in ``.tsv`` gives tabs, and a further ``.gz`` compresses.
    index : bool
        Whether to write the index as the first column.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "terms.csv")
    ...     write_table(pd.DataFrame({"term": ["=1+1"], "coef": [-0.5]}), path, index=False)
    ...     path.read_text().split()
    ['term,coef', "'=1+1,-0.5"]
    """
    safe = frame.copy(deep=False)
    for j, (_, column) in enumerate(frame.items()):
        if not pd.api.types.is_numeric_dtype(column):
            safe.isetitem(j, _escape_all(column).to_numpy())
    safe.index, safe.columns = _escape_labels(frame.index), _escape_labels(frame.columns)
    name = os.fspath(path).lower()
    sep = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
    with np.errstate(invalid="ignore"):  # NumPy 1.24.0 warns as it writes NaN
        data = safe.to_csv(sep=sep, index=index, lineterminator="\n").encode()
    with atomic_write(path) as file:
        file.write(gzip.compress(data, mtime=0) if name.endswith(".gz") else data)


def as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a cell as a formula."""
    if not isinstance(value, str):
        return value
    # Some Pythons leave a lone carriage return unquoted, and it would start a new row.
    value = value.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value


def _escape_all(values: pd.Series | pd.Index) -> pd.Index:
    return pd.Index([as_text(value) for value in values], dtype=object, tupleize_cols=False)


def _escape_labels(labels: pd.Index) -> pd.Index:
    levels = [
        _escape_all(labels.get_level_values(i)).rename(as_text(name))
        for i, name in enumerate(labels.names)
    ]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
