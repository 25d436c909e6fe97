"""Read a table of samples by variables from a file."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from .binary import read_excel, read_parquet, to_grid
from .columns import typed_columns
from .decoding import decode, read_bytes
from .delimited import split_text
from .grid import Grid
from .samples import UNNAMED, first_column, holds_names, to_index
from .structure import check_header, check_unique, drop_totals, find_table

_SEPARATORS = {"tab": "\t", r"\t": "\t", "space": " "}


def read_table(
    path: str | os.PathLike[str],
    *,
    transpose: bool = False,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    row_names: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet table, finding its format from its content.

    Any guess that could be wrong is reported with a `UserWarning`.

    Parameters
    ----------
    path : str or path-like
        The file, which may be gzipped.
    transpose : bool
        Whether the file has variables in rows, named by its first column.
    encoding : str, optional
        The encoding of a text file.
    sep : str, optional
        The separator of a text file: one character, ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may separate thousands.
    sheet : str or int, optional
        The name of an Excel sheet, or its position counted from 1.
    row_names : bool, optional
        Whether the first column (after transposing) names the samples. By default it does if
        it has no name or holds unique text.

    Returns
    -------
    DataFrame
        Samples by variables, with any sample names as the index.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If its content is damaged or ambiguous. The message is one line.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "leaves.csv")
    ...     _ = path.write_text(";reads;mass\\nA;1.200;0,5\\nB;35;2,25\\n")
    ...     read_table(path)
       reads  mass
    A   1200  0.50
    B     35  2.25
    """
    if sep is not None:
        sep = _SEPARATORS.get(sep, sep)
        if len(sep) != 1 or not sep.isascii() or sep in '"\r\n':
            raise ValueError(f"--sep must be one ASCII character, 'tab' or 'space', not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', not {decimal!r}.")
    try:
        data = read_bytes(Path(os.path.expanduser(path)))
        if data.startswith(b"PAR1\x15") or data[:4] == data[-4:] == b"PAR1":
            _refuse("a Parquet", encoding=encoding, sep=sep, decimal=decimal, sheet=sheet)
            return _from_frame(read_parquet(data), transpose, row_names)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            _refuse("an Excel", encoding=encoding, sep=sep)
            grid = read_excel(data, sheet)
        else:
            _refuse("a text", sheet=sheet)
            grid = split_text(decode(data, encoding), sep, decimal)
        return _from_grid(*find_table(grid), transpose, decimal, row_names)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _refuse(kind: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None:
            raise ValueError(f"--{option} does not apply to {kind} file.")


def _from_grid(
    names: list[str],
    body: Grid,
    short: bool,
    transpose: bool,
    decimal: str | None,
    row_names: bool | None,
) -> pd.DataFrame:
    source = body
    if transpose:
        row_names = row_names is not False
        if row_names:
            check_header(names, body)
        names, body = _transposed(names, body)
    check_header(names, body, "column of variable names" if transpose else "header")
    if transpose and row_names:
        names[0] = ""  # The corner cell describes the variables, not the samples.
    if row_names is None:
        row_names = holds_names(names[0], body, short)
    first = int(row_names)
    if first == len(names):
        raise ValueError("No variables are left beside the sample names. Drop --row-names.")
    labels = [str(name) or UNNAMED for name in names]

    def locate(i: int, j: int) -> str:
        place = body.where(i)
        if transpose and j:
            place = f"{source.where(j - 1)}, {place}"
        return f"Column {labels[j]!r} has {body.cells(i)[j][:40]!r} on {place}"

    frame = typed_columns(body, first, decimal, locate)
    if transpose:
        # One real variable makes the writer spell every count in its column as 3.0.
        floats = frame.select_dtypes(float)
        whole = ((floats == floats.round()) & (floats.abs() < 2**53)).all()
        if whole.any():
            frame = frame.astype(dict.fromkeys(floats.columns[whole], "int64")).copy()
    frame.columns = pd.Index(labels[first:])
    if row_names:
        frame.index = to_index(labels[0], first_column(body))
    _notice_totals(frame, body.where(-1))
    return frame


def _transposed(names: list[str], body: Grid) -> tuple[list[str], Grid]:
    rows = [names, *map(body.cells, range(len(body)))]
    header, *columns = map(list, zip(*rows, strict=True))
    if not columns:
        raise ValueError("There is only one column, so --transpose leaves no samples.")
    if "" in header[1:]:
        where = body.where(header.index("", 1) - 1)
        raise ValueError(f"The variable on {where} has no name, which --transpose needs.")
    grid = Grid.from_cells(columns, range(2, len(names) + 1), body.sep, "column")
    return header, drop_totals(grid)


def _from_frame(frame: pd.DataFrame, transpose: bool, row_names: bool | None) -> pd.DataFrame:
    """Apply the options to a table that came with its own names and types."""
    if frame.empty:
        raise ValueError("The file has no data rows.")
    check_unique(list(frame.columns))
    # Filtered rows leave an index of unnamed integers, which is no more than row numbers.
    indexed = frame.index.names != [None] or frame.index.dtype.kind != "i"
    if transpose:
        first = frame.iloc[:, 0]
        if indexed or pd.api.types.is_numeric_dtype(first):
            frame = frame.reset_index(allow_duplicates=True)
        grid = to_grid([frame.columns, *frame.to_numpy(object)])
        names = grid.cells(0)
        return _from_grid(["", *names[1:]], grid[1:], False, True, None, row_names)
    if indexed:
        return frame.reset_index() if row_names is False else frame
    name = frame.columns[0]
    if row_names is None:
        column = to_grid((value, 0) for value in frame[name])
        row_names = frame.shape[1] > 1 and holds_names(str(name), column, False)
    return frame.set_index(name) if row_names else frame


def _notice_totals(frame: pd.DataFrame, where: str) -> None:
    values = frame.iloc[:, :40].select_dtypes("number").to_numpy(float)
    with np.errstate(invalid="ignore"):
        sums = np.nansum(values[:-1], axis=0)
    # With few rows or small sums, the match could well be chance.
    if len(values) > 3 and np.abs(sums).sum() > 20 and np.allclose(values[-1], sums):
        warnings.warn(
            f"Kept {where} as a sample, but it is the sum of the others. If it holds totals, "
            "delete it.",
            stacklevel=2,
        )
