"""What a model knows of its columns, and how any rows become a `Dataset` under that knowledge."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Floats, Mask
from ..design.dataset import Dataset
from ..families.base import Family
from ..families.column import Column
from ..messages import counted, listing, warn
from .extras import OFFSET, covariate_frame, is_positional, side_by_side
from .holes import holes_of
from .source import Source, as_source

if TYPE_CHECKING:
    from ..formula import Covariates


@dataclass(frozen=True)
class Schema:
    names: tuple[Hashable, ...]
    families: tuple[Family, ...]
    covariates: Covariates | None = None
    offset_is_covariate: bool = False
    reasons: tuple[str, ...] = ()  # why "auto" chose each family; empty where it did not

    @property
    def covariate_names(self) -> tuple[str, ...]:
        if self.covariates is None:
            return ()
        offset = [f"offset({self.covariates.offset_name})"] * self.offset_is_covariate
        return (*self.covariates.names, *offset)

    def read(
        self, data: Any, exog: Any = None, offset: Any = None
    ) -> tuple[Dataset, pd.Index, Mask]:
        """Encode new rows. Return the complete ones, the whole index, and which are complete."""
        source = self._source_of(data)
        if absent := [name for name in self.names if name not in source.position]:
            raise ValueError(f"The data lacks column {listing(absent)}. Add it.")
        columns = [source.column(name) for name in self.names]
        frame = self.covariate_rows(source, exog, offset)
        complete = ~missing_rows(columns, frame)
        rows = self.encode(keep_rows(columns, complete), frame[complete], np.ones(complete.sum()))
        return rows, source.index, complete

    def read_incomplete(
        self, data: Any, exog: Any, offset: Any, may_lack: bool = False
    ) -> tuple[Dataset, Source, Mask]:
        """As `read`, for all rows that have their covariates. A missing cell holds 0."""
        source = self._source_of(data)
        absent, n = [name for name in self.names if name not in source.position], len(source.index)
        if absent and (not may_lack or len(absent) == len(self.names) > 1):
            raise ValueError(f"The data lacks column {listing(absent)}. Add it.")
        if len(absent) > 1:
            warn(f"The data lacks columns {listing(absent)}, so they count as missing.")
        nothing = Column(np.arange(n), np.full(n, np.nan))
        columns = [nothing if name in absent else source.column(name) for name in self.names]
        kept = ~missing_rows([], frame := self.covariate_rows(source, exog, offset))
        columns, weights = list(keep_rows(columns, kept)), np.ones(kept.sum())
        holes = holes_of(columns, len(weights))
        rows = self.encode(columns, frame[kept], weights)
        return replace(rows, missing=holes if holes.nnz else None), source, kept

    def covariate_rows(self, source: Source, exog: Any = None, offset: Any = None) -> pd.DataFrame:
        """Gather the columns that the covariates need: from the arguments, or else the data."""
        needed = () if self.covariates is None else self.covariates.columns
        given = {
            name: values.array for name, values in covariate_frame(source, (), exog, offset).items()
        }
        if offset is not None and list(given)[-1] not in needed:
            raise ValueError(
                "The model was not fitted with that offset=. Leave it out; an offset that came "
                "from a column is read from the same column of the new rows."
            )
        if exog is not None:
            last = None if offset is None else given.popitem()
            wanted = [name for name in needed if name != (last[0] if last else OFFSET)]
            given = _match_exog(given, wanted, is_positional(exog)) | dict([last] if last else [])
        for name in needed:
            if name not in given and (name in source.position or name in source.annotations):
                given[name] = source.series(name).array
            elif name not in given:
                remedy = "Pass offset=" if name == OFFSET else "Add that column, or pass exog="
                raise ValueError(f"The model needs {name!r} for these rows. {remedy}.")
        return side_by_side({name: given[name] for name in needed}, source.index)

    def _source_of(self, data: Any) -> Source:
        """Read a lone row as a table, and give an array's columns the model's names."""
        if isinstance(data, dict) and data and not any(np.ndim(value) for value in data.values()):
            data = {name: [value] for name, value in data.items()}
        elif isinstance(data, pd.Series) and self.names != (data.name,):
            data = data.to_frame().T.infer_objects() if len(self.names) > 1 else data
        elif isinstance(data, np.ndarray) and data.shape == (len(self.names),):
            data = data if data.dtype.names else data[None]
        source = as_source(data)
        if source.labelled:
            return source
        if len(source.names) == len(self.names):
            return replace(source, names=self.names)
        # The training array may have had further columns, which were constant.
        places = [source.position.get(name, -1) for name in self.names]
        if min(places) < 0 or places != sorted(places):
            raise ValueError(
                f"The array has {counted(len(source.names), 'column')}, but the model has "
                f"{counted(len(self.names), 'variable')}. Pass a DataFrame with their names."
            )
        return source

    def transform(self, frame: pd.DataFrame) -> tuple[Floats, Floats | None]:
        """Return the covariate matrix and the offset."""
        if self.covariates is None:
            return np.empty((len(frame), 0)), None
        matrix, offset = self.covariates.transform(frame)
        if offset is not None and self.offset_is_covariate:
            matrix = np.column_stack([matrix, offset])
        return matrix, offset

    def encode(self, columns: Sequence[Column], frame: pd.DataFrame, weights: Floats) -> Dataset:
        """Check and code rows. `frame` holds the covariates' columns."""
        covariates, offset = self.transform(frame)
        matrix = self.coded(columns, frame.index, offset)
        return Dataset(matrix, self.families, weights, covariates, offset, self.offset_is_covariate)

    def coded(self, columns: Sequence[Column], index: pd.Index, offset: Floats | None) -> Any:
        named = zip(self.names, self.families, columns, strict=True)
        coded = [_coded(family, name, column, index, offset) for name, family, column in named]
        return sparse.csc_matrix(
            (
                np.concatenate([column.values for column in coded]),
                np.concatenate([column.rows for column in coded]),
                np.cumsum([0, *(len(column.rows) for column in coded)]),
            ),
            (len(index), len(coded)),
        )

    def shift(self, offset: Floats | None) -> Floats | float:
        """Return what to add to coded values, (rows, variables), to undo a subtracted offset."""
        if offset is None:
            return 0.0
        return np.outer(offset, [family.offset_role == "subtracted" for family in self.families])


def _coded(
    family: Family, name: Hashable, column: Column, index: pd.Index, offset: Floats | None
) -> Column:
    """Code the observed rows."""
    if not (holes := np.isnan(column.values)).any():
        return family.encode(name, column, index, offset)
    seen = np.ones(len(index), bool)
    seen[column.rows[holes]] = False
    if not seen.any():
        return Column(column.rows[:0], column.values[:0])
    offset = None if offset is None else offset[seen]
    coded = family.encode(name, keep_rows([column], seen)[0], index[seen], offset)
    return Column(np.flatnonzero(seen)[coded.rows], coded.values)


def _match_exog(
    given: dict[Hashable, Any], wanted: Sequence[Hashable], positional: bool
) -> dict[Hashable, Any]:
    """Name the columns of an array, which may hold a constant that training left out."""
    unused = [name for name in given if name not in wanted]
    if positional and unused and len(given) == len(wanted):
        return dict(zip(wanted, given.values(), strict=True))
    # In a lone row, only 0 or 1 passes for a constant.
    found = [set(given[name].tolist()) for name in unused]
    lone = any(len(values) == 1 for values in given.values())
    varying = any(len(values) > 1 or (lone and not values <= {0, 1}) for values in found)
    none_used = len(unused) == len(given)
    if (varying and (positional or none_used)) or (unused and none_used and wanted):
        if not wanted:
            raise ValueError("The model was not fitted with exog=. Leave it out.")
        passed = counted(len(given), "column") if positional else listing(given)
        raise ValueError(
            f"exog has {passed}, but the model uses {listing(wanted)}. Give it the columns that it "
            "had in the fit."
        )
    return given


def missing_rows(columns: Sequence[Column], frame: pd.DataFrame) -> Mask:
    missing = np.array(frame.isna().any(axis=1), bool)
    for column in columns:
        missing[column.rows[np.isnan(column.values)]] = True
    return missing


def keep_rows(columns: Sequence[Column], kept: Mask) -> Sequence[Column]:
    if kept.all():
        return columns
    place = np.cumsum(kept) - 1
    return [
        replace(c, rows=place[c.rows[kept[c.rows]]], values=c.values[kept[c.rows]]) for c in columns
    ]
