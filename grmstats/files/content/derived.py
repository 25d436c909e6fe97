"""Find, from the numbers alone, the columns that others determine or nearly so.

Three cheap searches propose sets of columns, and `relations` tests each on the rows: plain totals
of runs of columns, any linear relation within a window of columns, and copies across windows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...arrays import Floats, Indices, Mask, distinct_rows
from .relations import MOST_UNEXPLAINED, Derived, are_alike, fitted_relation, judged

_MOST_ROWS = 20_000  # a sample of so many shows any relation but those of the rarest words
_WIDEST = 1200  # columns of a window; inverting their correlations takes about 0.1 s
_MOST_WINDOWS = 60  # half at each end of the table, where scores stand
_MOST_FAILURES = 12  # in one search; the best proposals come first
_DEAR = 25  # parts of a proposal, which cost as much as another failure
_RIDGE = 1e-7  # makes exactly dependent correlations invertible
_SKETCH = 16  # random projections, which stand for a column in the searches of all columns
_MOST_PAIRS = 2_000_000  # of sketches that are compared
_CELLS = 4_000_000  # that are made dense at a time
_SPARSE = 0.08  # the density under which a sparse product beats BLAS
# Among few distinct rows any columns are related, and their repeats are no evidence. But copies of
# a short rating have only so many.
_MOST_PATTERNS = 7
_FEWEST_NON_ZEROS = 4  # fewer are never evidence enough


def find_derived(values: Any, totals_only: bool = False) -> list[Derived]:
    """Return the derived columns of an array or sparse matrix, in which NaN is missing.

    Without them, no relation is left but fixed totals, which are no column's fault.
    `totals_only` looks only for sums and means of runs of columns, which is much quicker.
    """
    if values.shape[0] < _FEWEST_NON_ZEROS or values.shape[1] < 2:
        return []
    if (n := values.shape[0]) > _MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(n, _MOST_ROWS, replace=False))
        values = (values.tocsc() if sparse.issparse(values) else values)[rows]
    table = _Table(values)
    first = distinct_rows(table.matrix)
    if _MOST_PATTERNS < len(first) < min(2 * table.p, table.n):
        table = _Table(sparse.csr_matrix(values)[first])
    found: list[Derived] = []
    free = table.varies.copy()

    def take(relations: Iterator[Derived]) -> bool:
        before = len(found)
        for relation in relations:
            found.append(relation)
            free[relation.column] = False
        return len(found) > before

    while take(_totals_of_runs(table, free)):
        pass
    if not totals_only:
        windows = _windows(np.flatnonzero(free), table.n)
        for window in windows:
            take(_within(table, window[free[window]]))
        if len(windows) != 1:
            take(_copies(table, free))
    return sorted(found, key=lambda relation: relation.column)


class _Table:
    """The columns, as a sparse matrix with 0 in the missing cells."""

    def __init__(self, values: Any) -> None:
        matrix = sparse.csc_matrix(values, dtype=float)
        self.n, self.p = matrix.shape
        # No family takes larger values, and their squares would overflow.
        unusable = ~(np.abs(matrix.data) < 1e100)
        self.holes = sparse.csc_matrix(matrix.shape)
        if unusable.any():
            matrix, self.holes = matrix.copy(), matrix.copy()
            matrix.data[unusable], self.holes.data = 0, unusable * 1.0
            self.holes.eliminate_zeros()
        self.matrix, self.n_seen = matrix, self.n - np.diff(self.holes.indptr)
        self.n_non_zero = np.diff(matrix.indptr) - np.diff(self.holes.indptr)
        self.mean = self._sums(matrix.data) / np.maximum(self.n_seen, 1)
        squares = np.repeat(self.mean, np.diff(matrix.indptr))
        squares -= matrix.data
        squares[unusable] = 0
        squares *= squares
        self.norm = np.sqrt(self._sums(squares) + (self.n_seen - self.n_non_zero) * self.mean**2)
        # A rarer column could not be shown to follow any one of so many others.
        self.is_common: Mask = self.n_non_zero >= min(2 * np.log(self.p), self.n / 2)
        self.varies: Mask = self.norm > 1e-12 * np.sqrt(self.n) * np.abs(self.mean)

    def _sums(self, entries: Floats) -> Floats:
        sums, filled = np.zeros(self.p), np.flatnonzero(np.diff(self.matrix.indptr))
        sums[filled] = np.add.reduceat(entries, self.matrix.indptr[filled])
        return sums

    def complete_rows(self, columns: Indices) -> Floats:
        values = np.zeros((self.n, len(columns)))
        for out, column in zip(values.T, columns.tolist(), strict=True):
            part = slice(*self.matrix.indptr[column : column + 2])
            out[self.matrix.indices[part]] = self.matrix.data[part]
        if not self.holes.nnz:
            return values
        return values[np.bincount(self.holes[:, columns].indices, None, self.n) == 0]

    def relation(self, column: int, parts: Any) -> Derived | None:
        members = np.append(column, parts)
        return fitted_relation(members, self.complete_rows(members), self.p)

    def correlations(self, columns: Indices) -> Floats:
        """A missing cell counts as its column's mean."""
        part = self.matrix if len(columns) == self.p else self.matrix[:, columns]
        mean, norm = self.mean[columns], self.norm[columns]
        if self.holes.nnz:
            part = part + self.holes[:, columns] @ sparse.diags(mean)
        if part.nnz < _SPARSE * self.n * len(columns):
            products = (part.T @ part).toarray()
            products -= np.outer(self.n * mean, mean)
        else:
            products, step = np.zeros((len(columns),) * 2), _CELLS // len(columns)
            for start in range(0, self.n, step):
                block = (part if step >= self.n else part[start : start + step]).toarray()
                block -= mean
                products += block.T @ block
        products /= np.outer(norm, norm)
        return products

    def _directions(self, count: int) -> Floats:
        """The first is positive, so that its sums rise along a run of amounts."""
        directions = np.random.default_rng(0).standard_normal((self.n, count))
        directions[:, 0] = np.abs(directions[:, 0])
        return directions

    def sketches(self, size: int) -> Floats:
        return self.matrix.T @ self._directions(size)

    def standardised_sketches(self) -> Floats:
        directions = self._directions(_SKETCH)
        seen = directions.sum(axis=0) - self.holes.T @ directions
        centred = self.matrix.T @ directions - self.mean[:, None] * seen
        return centred[:, 1:] / np.where(self.varies, self.norm, 1)[:, None]


def _totals_of_runs(table: _Table, free: Mask) -> Iterator[Derived]:
    """Yield sums and means of all the others, or of a run directly before or after a column.

    These need no fitted weights, so a few rows can show them however many the parts are.
    """
    columns = np.flatnonzero(free | (~table.varies & (table.mean != 0)))
    own, at = table.sketches(4)[columns], np.arange(len(columns))
    ends = np.concatenate([np.zeros((1, 4)), np.cumsum(own, axis=0)])
    first, last = np.zeros_like(at), np.full_like(at, len(at))

    def nearest(marks: Floats) -> Indices:
        return np.searchsorted((ends[1:, 0] + ends[:-1, 0]) / 2, marks)

    runs = [(first, last), (first, at), (at + 1, last)]
    runs += [(nearest(ends[at, 0] - own[:, 0]), at), (at + 1, nearest(ends[at + 1, 0] + own[:, 0]))]
    proposals = set()
    for start, stop in runs:
        inside = (start <= at) & (at < stop)
        sums, length = ends[stop] - ends[start] - own * inside[:, None], stop - start - inside
        for is_mean in (False, True):
            gap = own - sums / (np.maximum(length, 1)[:, None] if is_mean else 1)
            gap = np.linalg.norm(gap, axis=1) / np.maximum(np.linalg.norm(own, axis=1), 1e-300)
            likely = (gap < 0.01) & (length > 1) & (table.n_non_zero[columns] >= _FEWEST_NON_ZEROS)
            proposals |= {(gap[j], j, start[j], stop[j], is_mean) for j in np.flatnonzero(likely)}
    failures = 0
    for _, j, start, stop, is_mean in sorted(proposals):
        column, parts = columns[j], np.setdiff1d(columns[start:stop], columns[j])
        if not free[column] or (table.varies[parts] & ~free[parts]).any():
            continue
        if total := _total(table, int(column), parts, is_mean):
            yield total
        elif (failures := failures + 1) == _MOST_FAILURES:
            return


def _total(table: _Table, column: int, parts: Indices, is_mean: bool) -> Derived | None:
    """Missing parts are skipped, as spreadsheets skip them."""
    chosen = np.bincount(parts, None, table.p).astype(float)
    predicted = table.matrix @ chosen
    if is_mean:
        predicted /= np.maximum(len(parts) - table.holes @ chosen, 1)
    seen = table.holes[:, [column]].toarray()[:, 0] == 0
    y = table.matrix[:, [column]].toarray()[:, 0]
    verdict = judged(y[seen], predicted[seen], 0, np.log(table.p))
    if verdict is None or not verdict[0] or table.varies[parts].sum() < 2:
        return None
    weights = (1 / len(parts) if is_mean else 1.0,) * len(parts)
    return Derived(column, tuple(parts.tolist()), weights, 0.0, *verdict)


def _windows(columns: Indices, n: int) -> list[Indices]:
    """Return sets of fewer columns than rows: all, or two adjacent blocks and the last one."""
    if len(columns) <= min(n - 3, _WIDEST):
        return [columns]
    if (size := min(n // 4, _WIDEST // 6)) < 2:
        return []
    starts = np.arange(0, len(columns) - 2 * size, size)
    starts = np.union1d(starts[: _MOST_WINDOWS // 2], starts[-_MOST_WINDOWS // 2 :])
    return [np.union1d(columns[start : start + 2 * size], columns[-size:]) for start in starts]


def _within(table: _Table, columns: Indices) -> Iterator[Derived]:
    """Take the column that the others explain best, find its parts, and go on without it."""
    if len(columns) < 2 or not (is_common := table.is_common[columns]).any():
        return
    correlations = table.correlations(columns)
    precision = _precision(correlations)
    # Filled cells blur a relation.
    limit = MOST_UNEXPLAINED + 3 * (1 - table.n_seen[columns].mean() / table.n)
    active, failures = np.ones(len(columns), bool), 0
    failed, norm = np.zeros(len(columns), bool), table.norm[columns]
    while failures < _MOST_FAILURES:
        j = int((explained := precision.diagonal() * (active & is_common & ~failed)).argmax())
        if explained[j] * limit < 1 - active.sum() / table.n:
            return
        floor = 1 / explained[j] if explained[j] * _RIDGE < 0.01 else 0.0
        places, weights = _parts(correlations, j, active, table.n, floor)
        # The many parts of a fixed total are known by their weights, at no further cost.
        found, is_closed = (
            None,
            len(places) > 1 and are_alike(np.append(weights * norm[j] / norm[places], -1)),
        )
        if not is_closed:
            found, is_closed = _best_relation(table, columns[j], columns[places])
        if found:
            yield found
            j = int(np.searchsorted(columns, found.column))
        elif not is_closed:
            failed[j], failures = True, failures + 1 + len(places) // _DEAR
            continue
        active[j], failed[:] = False, False
        precision -= np.outer(precision[j], precision[j] / precision[j, j])


def _precision(correlations: Floats) -> Floats:
    """Invert in one copy. Cholesky's way takes half the time, but rounding can rule it out."""
    matrix = correlations.copy(order="F")
    matrix[np.diag_indices(len(matrix))] += _RIDGE
    matrix, failed = linalg.lapack.dpotrf(matrix, overwrite_a=True)
    if failed:
        return linalg.inv(correlations + _RIDGE * np.eye(len(matrix)), check_finite=False)
    matrix = linalg.lapack.dpotri(matrix, overwrite_c=True)[0]
    for j in range(len(matrix)):
        matrix[j:, j] = matrix[j, j:]
    return matrix


def _parts(
    correlations: Floats, j: int, active: Mask, n: int, floor: float = 0.0
) -> tuple[Indices, Floats]:
    """Return regressors for column j, the most correlated first, and their weights.

    `floor` is the share of its variance that all the others leave, which bounds the search.
    """
    price = 2 * np.log(len(active)) + 10  # a squared t that no idle column is likely to reach
    left, shared = active * 1.0, correlations[j].copy()
    left[j], unexplained = 0, [1.0]
    chosen: list[int] = []
    basis = np.empty((len(active), len(active)))
    criteria = [0.0]

    def criterion(share: float, size: int) -> float:
        return (n - size) * np.log(max(share, 1e-13)) + price * size

    # A sum of many parts gains little from each until the last, so a poor step ends nothing.
    while unexplained[-1] > 1e-13 and (usable := left > 1e-9).any():
        if criterion(floor, len(chosen) + 1) > min(criteria):
            break
        best = int((gains := usable * shared**2 / np.maximum(left, 1e-9)).argmax())
        k = len(chosen)
        basis[k] = (correlations[best] - basis[:k, best] @ basis[:k]) / np.sqrt(left[best])
        shared -= basis[k] * (shared[best] / np.sqrt(left[best]))
        left -= basis[k] ** 2
        left[best] = 0
        chosen.append(best)
        unexplained.append(max(unexplained[-1] - gains[best], 1e-13))
        criteria.append(criterion(unexplained[-1], len(chosen)))
    chosen = chosen[: (size := int(np.argmin(criteria)))]
    inverse = np.linalg.inv(correlations[np.ix_(chosen, chosen)])
    weights, kept = inverse @ correlations[j, chosen], np.ones(size, bool)
    while kept.any():
        losses = np.where(kept, weights**2 / np.where(kept, inverse.diagonal(), 1), np.inf)
        if losses[worst := losses.argmin()] > max(price * unexplained[size] / (n - size), 1e-13):
            break
        kept[worst], shift = False, inverse[worst] / inverse[worst, worst]
        weights -= weights[worst] * shift
        inverse -= np.outer(inverse[worst], shift)
    places = np.array(chosen, int)[kept]
    order = np.argsort(-np.abs(correlations[j, places]))
    return places[order], weights[kept][order]


def _best_relation(table: _Table, column: int, parts: Indices) -> tuple[Derived | None, bool]:
    """Return the relation among these columns, or else whether they have a fixed total."""
    if not len(parts):
        return None, False
    copy = _copy(table, column, parts[0])
    if len(parts) == 1:
        return copy, False
    if table.holes.nnz:
        parts = _parts_in_complete_rows(table, column, parts)
    whole = table.relation(column, parts) if len(parts) > 1 else None
    if whole is None or (copy and whole.unexplained > copy.unexplained / 2):
        return copy, False
    score = table.relation(*_score_among(table, whole)) or whole
    is_reversed_mean = score.exact and score.has_equal_weights and min(score.weights) > -0.9
    if max(score.weights) < 0 and not is_reversed_mean:
        return None, True
    return replace(score, exact=score.exact or whole.exact), False


def _parts_in_complete_rows(table: _Table, column: int, parts: Indices) -> Indices:
    """Drop the parts that only made up for filled cells."""
    values = table.complete_rows(np.append(column, parts))
    if len(values) < len(parts) + 3 or not np.ptp(values, axis=0).all():
        return parts
    active = np.ones(len(parts) + 1, bool)
    return parts[_parts(np.atleast_2d(np.corrcoef(values.T)), 0, active, len(values))[0] - 1]


def _score_among(table: _Table, relation: Derived) -> tuple[int, Indices]:
    """Any member of a relation is a function of the rest. Choose the one that was computed."""
    members = np.array([relation.column, *relation.parts])
    weights = np.array([-1, *relation.weights])
    sizes, is_positive = np.abs(weights), weights > 0
    odd = int(np.abs(np.log(sizes / np.median(sizes))).argmax())
    lone = np.flatnonzero(is_positive == (2 * is_positive.sum() < len(members)))
    spreads = sizes * table.norm[members]
    if not are_alike(sizes) and are_alike(np.delete(sizes, odd)):  # a mean
        place = odd
    elif len(lone) == 1 and not relation.constant and table.matrix[:, members].min() >= 0:  # a sum
        place = lone[0]
    elif spreads.max() > 1.2 * np.sort(spreads)[-2]:  # a score varies more than any of its parts
        place = int(spreads.argmax())
    else:
        place = int(members.argmax())
    return members[place], np.delete(members, place)


def _copy(table: _Table, one: int, other: int) -> Derived | None:
    """The later column is the copy. It is exact if either is the other, rounded."""
    first, second = sorted((one, other))
    if (found := table.relation(second, [first])) is None or found.exact:
        return found
    back = table.relation(first, [second])
    return replace(found, exact=bool(back and back.exact))


def _copies(table: _Table, free: Mask) -> Iterator[Derived]:
    """Sort the columns by one projection, and compare each with those that come next."""
    columns = np.flatnonzero(free & table.is_common)
    sketches = table.standardised_sketches()[columns]
    sketches /= np.maximum(np.linalg.norm(sketches, axis=1, keepdims=True), 1e-300)
    order = np.argsort(np.abs(sketches[:, 0]))
    columns, sketches = columns[order], sketches[order]
    proposals: list[tuple[float, int, int]] = []
    for lag in range(1, min(len(columns), _MOST_PAIRS // max(len(columns), 1) + 2)):
        gaps = 1 - np.einsum("ij,ij->i", sketches[lag:], sketches[:-lag]) ** 2
        close = np.flatnonzero(gaps < MOST_UNEXPLAINED)
        proposals += zip(gaps[close], columns[close], columns[close + lag], strict=True)
    failures = 0
    for _, one, other in sorted(proposals):
        if not (free[one] and free[other]):
            continue
        if copy := _copy(table, one, other):
            yield copy
        elif (failures := failures + 1) == _MOST_FAILURES:
            return
