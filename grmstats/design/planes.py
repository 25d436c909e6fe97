"""A dataset's roots, arranged for the compiled code."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Floats, Indices
from ..families.base import Family
from .dataset import Dataset

# From this share of non-zeros, whole columns and BLAS beat lists, at about the same memory.
_DENSE_FROM = 0.25

Compressed = tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.int32]]


@dataclass(frozen=True, eq=False)
class Layout:
    """Plain arrays, so that it travels to other processes. A plane is one root of all the data.

    Dense data is `planes[plane, column, row]`. Sparse data is compressed both ways as (start,
    index, code), and the root of an entry is `values[plane, code]`. A column whose centred root is
    not 0 at x = 0 has an entry in every row.
    """

    dense: bool
    discrete: bool
    share: Floats  # weights that sum to 1
    plane_of: NDArray[np.int32]
    planes: Floats
    directions: NDArray[np.float32]  # the plane of root 2, centred and scaled to unit length
    lengths: Floats
    by_column: Compressed
    by_row: Compressed
    values: Floats
    column_values: Floats  # (plane, entry of by_column), for sparse data
    row_max: Floats  # (plane - 2, row): of the sizes of the roots above 2, for sparse data
    has_signs: bool  # some of those roots can be negative
    mean: Floats  # (plane, column)
    variance: Floats
    deviation: Floats  # where a root is constant, its size instead
    binary: NDArray[np.uint8]  # where all roots coincide
    takes_offset: NDArray[np.uint8]  # in eta_1
    covariates: Floats  # (q, n)
    offset: Floats  # (0, 1 or p, n)
    row_hash: NDArray[np.uint64]  # of the covariates and offset; empty if there are none
    rows_differ: bool  # in those so often that grouping them would not pay
    clusters: NDArray[np.int32]  # empty if there are none
    n_clusters: int

    def column(self, plane: int, variable: int) -> Floats:
        """Return a root of one variable, in every row."""
        if self.dense:
            return self.planes[plane, variable]
        whole, part = np.zeros(len(self.share)), slice(*self.by_column[0][variable:][:2])
        whole[self.by_column[1][part]] = self.column_values[plane, part]
        return whole


def lay_out(data: Dataset, roots: Iterable[int]) -> Layout:
    """The indicators' planes come last, where their negative codes index from the end."""
    roots = sorted({1, *(root for root in roots if root > 0)})
    highest, indicators = roots[-1], sorted({c for f in data.families for c in f.indicators})
    data = data.storing(roots)
    roots += indicators
    matrix, n, p = data.matrix, data.n, data.p
    dense = matrix.nnz >= _DENSE_FROM * n * p
    plane_of = np.zeros(highest + 1 + len(indicators), np.int32)
    plane_of[roots] = range(len(roots))
    share = data.weights / data.nobs
    mean, variance = np.empty((2, len(roots), p))
    for plane, code in enumerate(roots):
        pairs = zip(data.families, data.samples, strict=True)
        mean[plane], variance[plane] = data.moments(_root(f, x.values, code) for f, x in pairs)
    variance[variance < 1e-28 * mean**2] = 0  # rounding of the mean

    planes, second = np.zeros((len(roots), p, n * dense)), plane_of[min(2, highest)]
    directions, lengths = np.empty(planes.shape[1:], np.float32), np.zeros(p)
    # A column at a time stays in the cache, and needs no second copy of the table.
    for s, family in enumerate(data.families) if dense else ():
        rows, stored = data.entries(s)
        codes, table = _tabulated(family, stored, roots)
        places = rows.astype(np.intp) if len(rows) < n else slice(None)
        for whole, entries in zip(planes[:, s], table, strict=True):
            whole[places] = entries[codes]
        centred = planes[second, s] - mean[second, s]
        lengths[s] = np.sqrt(centred @ centred)
        directions[s] = centred / (lengths[s] or 1)

    if dense:
        coded, values = sparse.csc_matrix((0, p), dtype=np.int32), np.empty((len(roots), 0))
    else:
        coded, values = _encode(data, roots)
    by_row = coded.tocsr()
    higher = np.abs(values[2 : len(roots) - len(indicators)]) if not dense else values[:0]
    row_max = np.zeros((len(higher), coded.shape[0]))
    filled = np.flatnonzero(np.diff(by_row.indptr))
    for largest, plane in zip(row_max, higher, strict=True) if len(filled) else ():
        largest[filled] = np.maximum.reduceat(plane[by_row.data], by_row.indptr[filled])
    offset = np.empty((0, n)) if data.offset is None else np.atleast_2d(data.offset.T).copy("C")
    covariates = np.ascontiguousarray(data.covariates.T)
    row_hash = _hash_rows([*covariates, *offset])
    return Layout(
        dense=dense,
        discrete=any(family.discrete for family in data.families),
        share=share,
        plane_of=plane_of,
        planes=planes,
        directions=directions,
        lengths=lengths,
        by_column=_compressed(coded),
        by_row=_compressed(by_row),
        values=values,
        column_values=np.take(values, coded.data, axis=1),
        row_max=row_max,
        has_signs=any(family.is_signed(3) for family in data.families),
        mean=mean,
        variance=variance,
        deviation=np.where(variance > 0, np.sqrt(variance), np.abs(mean) + (mean == 0)),
        binary=np.array([family.roots_coincide for family in data.families], np.uint8),
        takes_offset=np.array(
            [len(offset) > 0 and f.offset_role == "eta_1" for f in data.families], np.uint8
        ),
        covariates=covariates,
        offset=offset,
        row_hash=row_hash,
        rows_differ=2 * len(np.unique(row_hash)) > n,
        clusters=np.array([] if data.clusters is None else data.clusters, np.int32),
        n_clusters=data.n_clusters,
    )


def _root(family: Family, values: Floats, code: int) -> Floats:
    return family.statistic(values, code) if code > 0 or code in family.indicators else 0 * values


def _tabulated(family: Family, values: Floats, roots: list[int]) -> tuple[Indices, Floats]:
    """Return a code for each value, and the roots of each code. Equal counts share one."""
    if family.discrete and (largest := values.max(initial=0)) < len(values):
        codes, values = values.astype(np.intp), np.arange(largest + 1)
    else:
        codes = np.arange(len(values))
    return codes, np.array([_root(family, values, code) for code in roots])


def _encode(data: Dataset, roots: list[int]) -> tuple[sparse.csc_matrix, Floats]:
    """Number the entries. Columns share codes if their families are equal in every field."""
    matrix, start = data.matrix, data.matrix.indptr.tolist()
    parts: dict[Family, list[slice]] = {}
    for s, family in enumerate(data.families):
        parts.setdefault(family, []).append(slice(start[s], start[s + 1]))
    codes, tables, first = np.empty(matrix.nnz, np.int32), [], 0
    for family, mine in parts.items():
        own, table = _tabulated(family, np.concatenate([matrix.data[x] for x in mine]), roots)
        for part in mine:
            size = part.stop - part.start
            codes[part], own = first + own[:size], own[size:]
        tables.append(table)
        first += table.shape[1]
    coded = sparse.csc_matrix((codes, matrix.indices, matrix.indptr), matrix.shape)
    return coded, np.hstack(tables)


def _compressed(matrix: Any) -> Compressed:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data


def scramble(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(32))


def _hash_rows(columns: list[Floats]) -> NDArray[np.uint64]:
    total = np.zeros(len(columns[0]) if columns else 0, np.uint64)
    for column in columns:
        total = scramble(scramble(total + np.uint64(1)) ^ column.view(np.uint64))
    return total
