"""The sets of variables that a model may join in a term."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from math import comb

import numpy as np
from numpy.typing import NDArray

from ..arrays import Keys, Mask

Clique = tuple[int, ...]


@dataclass(frozen=True)
class Candidates:
    """Sets of two or more variables, each a sorted tuple of column positions.

    ``pools[order]`` stands for every subset of that size of its variables, so that all triples
    of 5,000 columns take no room. ``cliques`` are further sets, and ``excluded`` are the subsets
    of a pool that are not candidates.

    ``given[order]`` are blocks of covariate columns, each of which may multiply any candidate of
    that order. At order 1 they are predictors, such as lags, and have no other coefficient. At
    order 2 they are moderators.

    ``owners[column]`` is the one variable that a covariate column enters, or -1 for none, where
    it does not enter all.
    """

    pools: Mapping[int, Clique] = field(default_factory=dict)
    cliques: frozenset[Clique] = frozenset()
    excluded: frozenset[Clique] = frozenset()
    given: Mapping[int, tuple[Clique, ...]] = field(default_factory=dict)
    owners: Mapping[int, int] = field(default_factory=dict)

    @classmethod
    def up_to(cls, order: int, p: int) -> Candidates:
        return cls(dict.fromkeys(range(2, min(order, p) + 1), tuple(range(p))))

    @property
    def order(self) -> int:
        return max([1, *self.pools, *map(len, self.cliques)])

    @property
    def size(self) -> int:
        """The most members of a term, of which a given column is one."""
        return max([self.order, *(order + 1 for order in self.given)])

    def __iter__(self) -> Iterator[Clique]:
        for order, pool in self.pools.items():
            yield from (s for s in combinations(pool, order) if s not in self.excluded)
        yield from self.cliques

    def __contains__(self, clique: Clique) -> bool:
        pool = self.pools.get(len(clique), ())
        places = (bisect_left(pool, variable) for variable in clique)
        pooled = all(pool[i : i + 1] == (v,) for i, v in zip(places, clique, strict=True))
        return clique in self.cliques or (pooled and clique not in self.excluded)

    def have_pairs(self, pairs: Keys) -> Mask:
        """As `in`, for many pairs at once."""

        def is_among(sets: Iterable[Clique]) -> Mask:
            known = np.array([pair for pair in sets if len(pair) == 2], np.int64).reshape(-1, 2)
            return np.isin(pairs @ [2**32, 1], known @ [2**32, 1])

        is_pooled = np.isin(pairs, self.pools.get(2, ())).all(axis=1)
        return is_among(self.cliques) | (is_pooled & ~is_among(self.excluded))

    def adding(self, cliques: Iterable[Clique]) -> Candidates:
        members = {order: set(pool) for order, pool in self.pools.items()}
        added = set(cliques)
        outside = {c for c in added if not members.get(len(c), set()).issuperset(c)}
        return replace(self, cliques=self.cliques | outside, excluded=self.excluded - added)

    def truncated(self, order: int) -> Candidates:
        return Candidates(
            {size: pool for size, pool in self.pools.items() if size <= order},
            frozenset(c for c in self.cliques if len(c) <= order),
            frozenset(c for c in self.excluded if len(c) <= order),
            {size: blocks for size, blocks in self.given.items() if size < order},
            self.owners,
        )

    def restricted(self, kept: Iterable[int]) -> Candidates:
        """Keep the sets within `kept`, renumbered by their place in it."""
        place = {int(old): new for new, old in enumerate(kept)}

        def within(sets: frozenset[Clique]) -> frozenset[Clique]:
            return frozenset(tuple(place[v] for v in c) for c in sets if all(v in place for v in c))

        pools = {n: tuple(place[v] for v in pool if v in place) for n, pool in self.pools.items()}
        pools = {order: pool for order, pool in pools.items() if len(pool) >= order}
        owners = {column: place.get(v, -1) for column, v in self.owners.items()}
        return Candidates(pools, within(self.cliques), within(self.excluded), self.given, owners)

    def barred(self, variable: int) -> set[int]:
        """Return the covariate columns on which a variable has no unpenalised slope."""
        predictors = {column for block in self.given.get(1, ()) for column in block}
        return predictors | {column for column, v in self.owners.items() if v != variable}

    def counts(self, p: int) -> NDArray[np.float64]:
        """Return how many sets of each order hold each variable, as counts[variable, order]."""
        counts = np.zeros((p, self.order + 1))
        for order, pool in self.pools.items():
            counts[list(pool), order] = min(comb(len(pool) - 1, order - 1), 10**300)
        for sets, change in ((self.cliques, 1), (self.excluded, -1)):
            for clique in sets:
                counts[list(clique), len(clique)] += change
        return counts
