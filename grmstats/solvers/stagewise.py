"""The stagewise rule: a set is a candidate when all its subsets one smaller were selected."""

from __future__ import annotations

import numpy as np

from ..arrays import Keys
from ..design.problem import Problem
from ..design.terms import as_keys, distinct, fingerprints, orders
from ..runtime.budgets import check_memory


def larger_sets(problem: Problem, terms: Keys, order: int) -> Keys:
    """Return the pooled sets of order + 1 that the terms of `order` allow."""
    chosen = terms[orders(terms, problem.data.p) == order][:, : order + 1].copy()
    chosen[:, 0] = 0
    sets = extend(distinct(chosen)[:, 1:]) if len(chosen) else as_keys([], order + 1)
    candidates = problem.candidates
    sets = sets[np.isin(sets, candidates.pools.get(order + 1, ())).all(axis=1)]
    excluded = as_keys((c for c in candidates.excluded if len(c) == order + 1), order + 1)
    return sets[~np.isin(fingerprints(sets), fingerprints(excluded))] if len(excluded) else sets


def extend(selected: Keys) -> Keys:
    """Return the sets one larger whose subsets are all in `selected` (sorted rows, no padding)."""
    count, size = selected.shape
    selected = selected[np.lexsort(selected.T[::-1])]
    # Two sets that differ only in their last variable make a larger one.
    new_prefix = np.ones(count, bool)
    new_prefix[1:] = (selected[1:, :-1] != selected[:-1, :-1]).any(axis=1)
    group_end = np.append(np.flatnonzero(new_prefix)[1:], count)[np.cumsum(new_prefix) - 1]
    partners = group_end - np.arange(count) - 1
    check_memory(
        float(partners.sum()) * 50 * (size + 1),
        f"The stagewise search for terms of order {size + 1} among {count:,} selected sets",
        "Use a larger lam or a lower order.",
    )
    left = np.repeat(np.arange(count), partners)
    right = np.arange(len(left)) - np.repeat(np.cumsum(partners) - partners, partners) + left + 1
    larger = np.column_stack([selected[left], selected[right, -1]])
    known = np.sort(fingerprints(selected))
    for dropped in range(size - 1):
        subsets = fingerprints(np.delete(larger, dropped, axis=1))
        larger = larger[known[np.searchsorted(known, subsets) % max(count, 1)] == subsets]
    return larger
