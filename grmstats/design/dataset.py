"""Checked arrays: what estimation and prediction work on."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from ..arrays import Floats, Indices, Mask, distinct_rows
from ..families.base import Codes, Family
from ..families.column import Sample

# A variable's offset shows in its neighbours' conditionals too. So every variable has a slope on
# each distinct offset, up to this many. Beyond, each has one on its own alone.
MOST_SHARED_OFFSETS = 8


@dataclass(frozen=True)
class Dataset:
    """Rows of values that lie in their families' supports."""

    matrix: sparse.csc_matrix  # sorted, as the families code them; see `stores_zeros`
    families: tuple[Family, ...]
    weights: Floats  # positive
    covariates: Floats  # (n, q)
    offset: Floats | None = None  # (n,), or (n, p) if each variable has its own
    offset_is_covariate: bool = False  # then the last `n_offsets` covariates are offsets
    clusters: Indices | None = None  # numbered from 0; with sampling weights, at least each row
    missing: sparse.csc_matrix | None = None  # the cells whose values only stand in
    origin: Indices | None = None  # where rows have copies, the row that each is a copy of
    n_offsets: int = 1
    own_offsets: Indices | None = None  # which of those is each variable's, or -1; None is the one
    moderators: tuple[int, ...] = ()  # covariates, which are centred

    def __post_init__(self) -> None:
        if any(chosen := [family.stores_zeros for family in self.families]):
            object.__setattr__(self, "matrix", self._with_zeros(chosen))

    @cached_property
    def n(self) -> int:
        return self.matrix.shape[0]

    @cached_property
    def p(self) -> int:
        return self.matrix.shape[1]

    @cached_property
    def nobs(self) -> float:
        return float(self.weights.sum())

    @property
    def n_clusters(self) -> int:
        """0 where the rows are independent."""
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    @cached_property
    def incomplete(self) -> Mask:
        if self.missing is None:
            return np.zeros(self.n, bool)
        return np.bincount(self.missing.indices, None, self.n) > 0

    @property
    def mean_offset(self) -> Floats | None:
        """One offset a row: the mean over the variables, if they have their own."""
        offset = self.offset
        return offset if offset is None or offset.ndim == 1 else offset.mean(axis=1)

    def offset_of(self, column: int) -> Floats | None:
        return own_offset(self.offset, column)

    @property
    def n_plain_covariates(self) -> int:
        """Those that are not offsets."""
        return self.covariates.shape[1] - self.offset_is_covariate * self.n_offsets

    def offset_column(self, column: int) -> int | None:
        """Return the covariate that is a variable's own offset, if any is."""
        place = 0 if self.own_offsets is None else int(self.own_offsets[column])
        return self.n_plain_covariates + place if self.offset_is_covariate and place >= 0 else None

    def slopes(self, column: int, own: Codes, barred: Container[int] = ()) -> list[tuple[int, int]]:
        """Return the statistic and the covariate of each slope, given a variable's own terms.

        It has none on the `barred` covariates.
        """
        family, sample, first = self.families[column], self.samples[column], self.n_plain_covariates
        offsets = list(range(first, self.covariates.shape[1]))
        if len(offsets) > MOST_SHARED_OFFSETS:
            offsets = [c for c in offsets if c == self.offset_column(column)]
        plain, offsets = ([c for c in some if c not in barred] for some in (range(first), offsets))
        codes = family.covariate_codes(own, sample, len(plain) + len(offsets))
        # Unless eta_1 alone sets the mean, an offset there needs slopes to make up the difference.
        has_slopes = family.offset_role != "subtracted" and codes != (1,)
        columns = [*plain, *offsets * has_slopes]
        spread = (
            [c for c in family.spread_codes(own, sample) if c not in codes]
            if self.moderators
            else []
        )
        return [*product(codes, columns), *product(spread, self.moderators)]

    def with_covariates(self, kept: Mask) -> Dataset:
        """Keep some of the covariates, and renumber what refers to them."""
        offsets, own = kept[self.n_plain_covariates :], self.own_offsets
        if own is not None:
            own = np.append(np.where(offsets, np.cumsum(offsets) - 1, -1), -1)[own]
        return replace(
            self,
            covariates=self.covariates[:, kept],
            offset_is_covariate=bool(offsets.any()),
            n_offsets=int(offsets.sum()),
            own_offsets=own,
            moderators=tuple(int(kept[:c].sum()) for c in self.moderators if kept[c]),
        )

    def entries(self, column: int) -> tuple[Indices, Floats]:
        part = slice(self.matrix.indptr[column], self.matrix.indptr[column + 1])
        return self.matrix.indices[part], self.matrix.data[part]

    def column(self, column: int) -> Floats:
        rows, values = self.entries(column)
        whole = np.zeros(self.n)
        whole[rows] = values
        return whole

    def roots(self, code: int) -> sparse.csc_matrix:
        """Return one statistic of every variable."""
        data = self.storing([code])
        roots = data.matrix.copy()
        parts = [f.statistic(data.entries(s)[1], code) for s, f in enumerate(self.families)]
        roots.data = np.concatenate(parts)
        return roots

    def storing(self, codes: Sequence[int]) -> Dataset:
        """Store the zeros of each column in which one of these statistics is not 0 there."""
        zero = np.zeros(1)
        moved = {
            f: f.centre is not None and any(f.statistic(zero, code)[0] for code in codes)
            for f in set(self.families)
        }
        matrix = self._with_zeros([moved[family] for family in self.families])
        return self if matrix is self.matrix else replace(self, matrix=matrix)

    def _with_zeros(self, chosen: list[bool]) -> sparse.csc_matrix:
        sizes = np.diff(self.matrix.indptr)
        if not (filled := (sizes < self.n) & chosen).any():
            return self.matrix
        every = np.arange(self.n, dtype=self.matrix.indices.dtype)
        parts = [(every, self.column(s)) if filled[s] else self.entries(s) for s in range(self.p)]
        rows, values = map(np.concatenate, zip(*parts, strict=True))
        start = np.append(0, np.cumsum(np.where(filled, self.n, sizes)))
        return sparse.csc_matrix((values, rows, start), self.matrix.shape)

    def moments(self, entries: Iterable[Floats]) -> tuple[Floats, Floats]:
        """Return each column's mean and variance, with `entries` for the values of its sample."""
        pairs = zip(entries, self.samples, strict=True)
        found = [_moments(values, x.share, x.n_distinct > len(values)) for values, x in pairs]
        mean, variance = np.array(found).T.copy()
        return mean, variance

    @cached_property
    def samples(self) -> list[Sample]:
        share, is_even = self.weights / self.nobs, (self.weights == self.weights[:1]).all()

        def sample(rows: Indices, stored: Floats) -> Sample:
            values, shares = _tally(stored, share[:1] if is_even else share[rows])
            moments = _moments(values, shares, has_zeros := len(rows) < self.n)
            return Sample(values, shares, *moments, len(values) + has_zeros, self.nobs)

        return [sample(*self.entries(s)) for s in range(self.p)]

    @cached_property
    def margins(self) -> tuple[Floats, Floats]:
        """Each column's mean and variance, on its family's working scale."""
        pairs = zip(self.families, self.samples, strict=True)
        return self.moments(f.to_working(x.values) for f, x in pairs)

    @cached_property
    def n_patterns(self) -> int:
        """The number of different rows of the variables."""
        return len(distinct_rows(self.matrix))

    @cached_property
    def n_distinct(self) -> Indices:
        return np.array([sample.n_distinct for sample in self.samples])

    def fitted(self, names: Sequence[Hashable]) -> Dataset:
        """Let each family learn the rest of its state from its column."""
        triples = zip(self.families, names, self.samples, strict=True)
        families = tuple(family.fitted_to(name, sample) for family, name, sample in triples)
        return self if families == self.families else self.with_families(families)

    def with_families(self, families: tuple[Family, ...]) -> Dataset:
        """Read the same coded values as other families'."""
        other = replace(self, families=families)
        return self._sharing_samples(other, range(self.p)) if other.matrix is self.matrix else other

    def _sharing_samples(self, other: Dataset, columns: Iterable[int]) -> Dataset:
        """Hand any samples already made to a dataset that has these of the columns."""
        if "samples" in vars(self):
            vars(other)["samples"] = [self.samples[column] for column in columns]
        return other

    def reweighted(self, weights: Floats) -> Dataset:
        """Give the rows new weights, leaving out those that get none."""
        rows = np.flatnonzero(weights)
        return self.taken(rows, weights[rows].astype(float))

    def taken(self, rows: Indices, weights: Floats) -> Dataset:
        def renumbered(labels: Indices | None) -> Indices | None:
            return None if labels is None else np.unique(labels[rows], return_inverse=True)[1]

        return replace(
            self,
            matrix=self.matrix[rows].sorted_indices(),
            weights=weights,
            covariates=self.covariates[rows],
            offset=None if self.offset is None else self.offset[rows],
            clusters=renumbered(self.clusters),
            missing=None if self.missing is None else self.missing[rows].sorted_indices(),
            origin=renumbered(self.origin),
        )

    def restricted(self, columns: Indices) -> Dataset:
        if len(columns) == self.p:
            return self
        families = tuple(self.families[column] for column in columns)
        missing = None if self.missing is None else self.missing[:, columns]
        part = replace(
            self,
            matrix=self.matrix[:, columns],
            families=families,
            missing=missing,
            offset=own_offset(self.offset, columns),
            own_offsets=None if self.own_offsets is None else self.own_offsets[columns],
        )
        return self._sharing_samples(part, columns)


def _tally(values: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Return the distinct values and their summed shares. A single share is that of every value."""
    if not len(values):
        return values, shares[:0]
    order = np.argsort(values) if len(shares) > 1 else None
    values = np.sort(values) if order is None else values[order]
    is_edge = np.ones(len(values) + 1, bool)
    np.not_equal(values[1:], values[:-1], out=is_edge[1:-1])
    firsts = (edges := is_edge.nonzero()[0])[:-1]
    if order is None:
        return values[firsts], (edges[1:] - firsts) * shares
    return values[firsts], np.add.reduceat(shares[order], firsts)


def _moments(values: Floats, share: Floats, has_zeros: bool) -> tuple[float, float]:
    """Zeros that are not stored have the rest of the share."""
    mean = float(np.add.reduce(share * values))  # pairwise, which keeps more digits than BLAS
    centred, zeros = values - mean, max(1 - float(share.sum()), 0) if has_zeros else 0
    return mean, float(np.dot(share * centred, centred)) + zeros * mean * mean


def own_offset(offset: Floats | None, columns: int | Indices | Mask) -> Floats | None:
    """Return the offset of some variables, which may be the one that all share."""
    return offset if offset is None or offset.ndim == 1 else offset[:, columns]


def by_variable(offset: Floats, p: int) -> Floats:
    return np.broadcast_to(offset[:, None], (len(offset), p)) if offset.ndim == 1 else offset
