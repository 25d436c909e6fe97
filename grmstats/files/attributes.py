"""What a frame carries in `attrs`: feature annotations, and which columns are metadata."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from ..messages import plain

FEATURES, METADATA = "feature_annotations", "metadata_columns"


class _Shared(dict[str, dict[Hashable, Any]]):
    """Plain data, since pandas compares `attrs` in concat and writes them to Parquet as JSON.

    pandas also copies them in every operation, which would cost more than the operation.
    """

    def __deepcopy__(self, memo: Any) -> "_Shared":
        return self


def attach(frame: pd.DataFrame, features: pd.DataFrame, metadata: Sequence[Hashable]) -> None:
    """Set the `attrs` of a frame that the reader has made."""
    frame.attrs = {k: v for k, v in frame.attrs.items() if k not in (FEATURES, METADATA)}
    if features.shape[1]:
        present = features[features.index.isin(frame.columns)]
        frame.attrs[FEATURES] = _Shared(
            (str(label), {plain(name): _scalar(value) for name, value in column.dropna().items()})
            for label, column in present.items()
        )
    if metadata:
        frame.attrs[METADATA] = list(metadata)


def _scalar(value: Any) -> Any:
    value = plain(value)
    return value if isinstance(value, str | int | float) else str(value)


def features_of(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the annotations, with a row for each of the frame's columns."""
    given = frame.attrs.get(FEATURES, {})
    columns = {label: [values.get(n) for n in frame.columns] for label, values in given.items()}
    return pd.DataFrame(columns, frame.columns)


def as_lists(features: pd.DataFrame) -> dict[str, list[Any]]:
    """Return annotations as JSON can hold them."""
    finite = features.astype(object).mask(features.isna() | features.isin([math.inf, -math.inf]))
    return {
        str(label): [None if gap else _scalar(v) for v, gap in zip(c, c.isna(), strict=True)]
        for label, c in finite.items()
    }


def from_lists(columns: dict[str, list[Any]], count: int) -> pd.DataFrame:
    for values in columns.values():
        is_plain = all(isinstance(value, str | int | float | None) for value in values)
        if not (isinstance(values, list) and is_plain and len(values) == count):
            raise ValueError("the annotations are wrong")
    return pd.DataFrame(columns, range(count))


def metadata_of(frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns that describe the samples, and so are not variables by default."""
    return [name for name in frame.attrs.get(METADATA, ()) if name in frame.columns]
