"""Roots and given columns in single precision, on one scale, for screening."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.lasso.rowwise import NodeLikelihood
from ...arrays import Floats, Indices, Keys, Singles
from ...design.planes import Layout

_CENTRED_FROM = 0.25  # of the rows, non-zero: a sparser column has a small mean, and stays sparse
_LISTED_UP_TO = 0.05  # of the errors, uneven: with more, vector loops over all of them are quicker
_PADDED_TO = 16  # columns of errors: a vector of them


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns with a mean square of 1, in runs that each stand for a variable or a given block.

    A categorical variable has a column for each level, the reference too, scaled so that their
    squared scores add up to Pearson's statistic.
    """

    matrix: Any  # (rows, columns): an array, or CSR
    labels: Keys  # of each run: its number in a key
    widths: Indices
    df: Keys
    scales: Floats
    skews: Singles
    share: Floats

    @classmethod
    def of_root(cls, layout: Layout, root: int, n_levels: Indices, centred: bool) -> Columns:
        matrix, share, widths = _plane(layout, root), layout.share, np.maximum(n_levels, 1)
        if n_levels.any():
            planes = [sparse.csc_matrix(_plane(layout, -k)) for k in range(1, n_levels.max())]
            parts: list[Any] = [sparse.csc_matrix(matrix[:, [s]]) for s in range(len(widths))]
            for s in np.flatnonzero(n_levels):
                others = sparse.hstack([plane[:, [s]] for plane in planes[: n_levels[s] - 1]])
                parts[s] = sparse.hstack([sparse.csc_matrix(1 - others.sum(axis=1)), others])
            matrix = sparse.hstack(parts, "csc")
            matrix = matrix.toarray() if layout.dense else matrix
        filled = np.array([np.count_nonzero(values) for values, _ in _columns(matrix, share)])
        means = matrix.T @ share
        shifted = _less(matrix, means * (filled >= _CENTRED_FROM * len(share)))
        squares, cubes = np.array([_powers(*column) for column in _columns(shifted, share)]).T
        scales = np.sqrt(np.where(np.repeat(n_levels > 0, widths), means, squares))
        scales[scales == 0] = 1
        skews, matrix = cubes / scales**3, shifted if centred else matrix
        if layout.dense:
            singles = np.empty(matrix.shape, np.float32, "F")
            matrix = np.multiply(matrix, 1 / scales, singles, casting="same_kind").copy("C")
        else:
            values = matrix.data / np.repeat(scales, np.diff(matrix.indptr))
            parts = [values.astype(np.float32), matrix.indices, matrix.indptr]
            matrix = sparse.csc_matrix(tuple(parts), matrix.shape).tocsr()
        labels, df = np.arange(len(widths), dtype=np.int32), np.maximum(widths - 1, 1)
        skews = skews.astype(np.float32)
        return cls(matrix, labels, widths, df.astype(np.int32), scales, skews, share)

    @classmethod
    def of_given(cls, layout: Layout, blocks: Sequence[Sequence[int]]) -> Columns:
        """Each block is centred and made orthonormal."""
        share, root = layout.share, np.sqrt(layout.share)[:, None]
        parts = (layout.covariates[list(block)].T for block in blocks)
        matrix = np.hstack([np.linalg.qr((x - share @ x) * root)[0] / root for x in parts])
        labels = len(layout.binary) + np.array([block[0] for block in blocks], np.int32)
        widths, skews = np.array(list(map(len, blocks))), (share @ matrix**3).astype(np.float32)
        matrix, ones = np.ascontiguousarray(matrix, np.float32), np.ones(len(skews))
        return cls(matrix, labels, widths, widths.astype(np.int32), ones, skews, share)

    def restricted(self, runs: Indices, with_matrix: bool = True) -> Columns:
        """Keep some runs, which are in rising order."""
        if len(runs) == len(self.labels):
            return self
        kept, matrix = np.flatnonzero(np.isin(self.owners, runs)), None
        if with_matrix:
            matrix = self.matrix[:, kept]
            matrix = matrix.sorted_indices() if sparse.issparse(matrix) else matrix.copy("C")
        by_run = {name: getattr(self, name)[runs] for name in ("labels", "widths", "df")}
        return replace(
            self, matrix=matrix, scales=self.scales[kept], skews=self.skews[kept], **by_run
        )

    @cached_property
    def starts(self) -> Indices:
        return np.append(0, np.cumsum(self.widths)).astype(np.int64)

    @cached_property
    def owners(self) -> Keys:
        return np.repeat(np.arange(len(self.widths), dtype=np.int32), self.widths)

    @cached_property
    def row_start(self) -> Indices:
        return self.matrix.indptr.astype(np.int64)

    @cached_property
    def _by_column(self) -> Any:
        return self.matrix.tocsc()

    @cached_property
    def _every_row(self) -> Keys:
        return np.arange(len(self.share), dtype=np.int32)

    def product(self, columns: Sequence[int]) -> tuple[Keys, Singles]:
        """Return the rows on which a product of columns may not be 0, and its values there."""
        if not (columns and sparse.issparse(self.matrix)):
            values = np.ones(len(self.share), np.float32)
            for c in columns:
                values *= self.matrix[:, c]
            return self._every_row, values
        part = slice(*self._by_column.indptr[columns[0] :][:2])
        rows, values = self._by_column.indices[part], self._by_column.data[part]
        if len(columns) == 1:
            return rows, values
        others, factors = self.product(columns[1:])
        rows, mine, theirs = np.intersect1d(rows, others, assume_unique=True, return_indices=True)
        return rows, values[mine] * factors[theirs]

    def errors(self, node: NodeLikelihood, root: int, variable: int) -> Errors:
        """Return those of a variable's columns, at its node."""
        first, rows = self.starts[variable], node.uneven_rows()
        scales = self.scales[first : self.starts[variable + 1]]
        values = np.empty((len(scales), len(self.share if rows is None else rows)), np.float32)
        baselines, deviation = np.empty(len(scales), np.float32), 1.0
        if len(scales) == 1:
            variance, baselines[0] = node.weighted_errors(root, values[0])
            deviation = max(np.sqrt(variance) / scales[0], 1e-6)
        else:
            for level in range(1, len(scales)):
                baselines[level] = node.weighted_errors(-level, values[level])[1]
            values[0], baselines[0] = -values[1:].sum(axis=0), -baselines[1:].sum()
        inverse = (1 / (scales * deviation)).astype(np.float32)
        values *= inverse[:, None]
        return Errors(rows, values, baselines * inverse, deviation)


@dataclass(frozen=True, eq=False)
class Errors:
    """A node's share * (expected - observed), over the deviation, for each of its columns.

    With `rows`, the values are what those rows add to share * baseline.
    """

    rows: Keys | None
    values: Singles  # (columns, rows)
    baselines: Singles
    deviation: float  # on the scale of its column


def side_by_side(parts: Sequence[Errors], share: Floats, is_whole: bool) -> tuple[Any, Singles]:
    """Return the errors of several nodes as `ProductScan` takes them."""
    n, baselines = len(share), np.concatenate([part.baselines for part in parts])
    lists = [(part.rows, values) for part in parts for values in part.values]
    if not is_whole and _LISTED_UP_TO * n * len(lists) > sum(len(values) for _, values in lists):
        rows = np.concatenate([np.arange(n, dtype=np.int32) if x is None else x for x, _ in lists])
        starts = np.cumsum([0, *(len(values) for _, values in lists)])
        values = np.concatenate([values for _, values in lists])
        return sparse.csc_matrix((values, rows, starts), (n, len(lists))).tocsr(), baselines
    whole = np.zeros((n, -(-len(lists) // _PADDED_TO) * _PADDED_TO), np.float32)
    columns = [
        values if rows is None else np.bincount(rows, values, n) + share * baseline
        for (rows, values), baseline in zip(lists, baselines, strict=True)
    ]
    for first in range(0, len(lists), _PADDED_TO):  # a cache line at a time
        some = np.array(columns[first : first + _PADDED_TO])
        whole[:, first : first + len(some)] = some.T
    return whole, 0 * baselines


def _plane(layout: Layout, code: int) -> Any:
    plane, (start, rows, _) = layout.plane_of[code], layout.by_column
    if layout.dense:
        return layout.planes[plane].T
    shape = len(layout.share), len(layout.binary)
    return sparse.csc_matrix((layout.column_values[plane], rows, start), shape)


def _less(matrix: Any, centres: Floats) -> Any:
    if not sparse.issparse(matrix):
        return matrix - centres
    if not centres.any():
        return matrix
    ones = sparse.csc_matrix(np.ones((matrix.shape[0], 1)))
    return (matrix - ones @ sparse.csc_matrix(centres)).tocsc()


def _columns(matrix: Any, share: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield the values of each column of an array or of CSC, and their shares."""
    if not sparse.issparse(matrix):
        yield from ((column, share) for column in matrix.T)
        return
    for start, stop in pairwise(matrix.indptr.tolist()):
        yield matrix.data[start:stop], share[matrix.indices[start:stop]]


def _powers(values: Floats, share: Floats) -> tuple[float, float]:
    weighted = share * values * values
    return float(weighted.sum()), float(weighted @ values)
