"""Whole terms and their classes. A class sets a term's price, and what it is tested among."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np
from scipy import sparse

from ..arrays import Floats, Indices, Keys, Mask
from .levels import plain_keys
from .problem import Problem
from .terms import as_keys, fingerprints, has_covariate, orders

CLASSES_A_KIND = 4  # for 0 to 3 selected pairs


@dataclass(frozen=True, eq=False)
class Terms:
    """Selectable terms. `keys` and `number` have a row a coefficient, and the others a row a term.

    A term multiplies the roots of its nodes, and perhaps a given column. It has a coefficient for
    each level of a categorical node, and for each column of a given block.
    """

    keys: Keys
    number: Indices  # of each coefficient's term; terms count up as they first appear
    first: Indices  # each term's first coefficient
    whole: Keys  # its key with no levels, and the first column of its block
    nodes: Keys  # padded with -1
    given: Indices  # the first column of its block of covariates, or -1
    pairs: Indices  # how many of the pairs under it were selected before it

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def orders(self) -> Indices:
        return (self.nodes >= 0).sum(axis=1)

    @cached_property
    def df(self) -> Indices:
        return np.bincount(self.number, minlength=len(self))

    @cached_property
    def kinds(self) -> Indices:
        """Terms of one kind share one false discovery rate."""
        return kind(self.orders, self.given >= 0)

    @property
    def classes(self) -> Indices:
        return CLASSES_A_KIND * self.kinds + self.pairs

    @property
    def has_pairs_under(self) -> Mask:
        """Mark the triples and the moderated pairs."""
        return self.orders + (self.given >= 0) == 3

    def total(self, by_coefficient: Floats) -> Floats:
        return np.asarray(np.bincount(self.number, by_coefficient, len(self)), float)

    def pairs_under(self, among: Mask) -> Keys:
        """Return the variables of the pairs under some terms, with repeats."""
        return np.concatenate(_pairs_of(self.nodes[among & self.has_pairs_under]))


def kind(order: Indices | int, is_given: Mask | bool) -> Indices:
    return np.asarray(2 * order + is_given)


def _pairs_of(nodes: Keys) -> list[Keys]:
    pairs = (nodes[:, places] for places in combinations(range(min(nodes.shape[1], 3)), 2))
    return [pair[pair[:, 1] >= 0] for pair in pairs]


@dataclass(frozen=True, eq=False)
class Classes:
    """The classes of a problem's candidates, given the pairs among some `selected` terms.

    Each class that has candidates gets an equal share of its kind's chances. So a triangle, of
    which there are few, is cheap, and a triple with no pair can still be found.
    """

    problem: Problem
    selected: Keys

    @cached_property
    def graph(self) -> sparse.csr_matrix:
        p, keys = self.problem.data.p, self.selected
        a, b = keys[(orders(keys, p) == 2) & ~has_covariate(keys, p), 1:3].T
        both = np.append(a, b), np.append(b, a)
        return (sparse.csr_matrix((np.ones(2 * len(a)), both), (p, p)) > 0).astype(np.int64)

    def terms(self, keys: Keys) -> Terms:
        p, whole = self.problem.data.p, self.problem.whole(plain_keys(keys))
        _, first, number = np.unique(fingerprints(whole), return_index=True, return_inverse=True)
        number, first = np.argsort(np.argsort(first))[number], np.sort(first)
        members = whole[first, 1:]
        nodes, given = np.where(members < p, members, -1), members.max(axis=1, initial=-1) - p
        pairs = self._count_pairs(nodes) * ((members >= 0).sum(axis=1) == 3)
        return Terms(keys, number, first, whole[first], nodes, np.maximum(given, -1), pairs)

    def _count_pairs(self, nodes: Keys) -> Indices:
        counts, known = np.zeros(len(nodes), np.intp), self._linked
        for a, b in combinations(nodes.T[:3].astype(np.int64), 2):
            codes = a * self.problem.data.p + b
            counts += (known[np.searchsorted(known, codes)] == codes) & (b >= 0)
        return counts

    @cached_property
    def _linked(self) -> Indices:
        """A number for each pair of the graph, rising, and one beyond them all."""
        p, (a, b) = self.problem.data.p, self.graph.nonzero()
        return np.sort(np.append(a.astype(np.int64) * p + b, p * p))

    @cached_property
    def sizes(self) -> Floats:
        """The number of candidates, as sizes[kind, pairs]."""
        problem = self.problem
        sizes = np.zeros((2 * problem.width + 2, CLASSES_A_KIND))
        for is_given, counts in enumerate((problem.counts, problem.given_counts)):
            order = np.arange(counts.shape[1])
            sizes[kind(order, bool(is_given)), 0] = counts.sum(axis=0) / np.maximum(order, 1)
        if total := sizes[kind(2, True), 0]:
            linked = self.graph.nnz / 2 * len(problem.candidates.given[2])
            sizes[kind(2, True), :2] = total - linked, linked
        if problem.order >= 3 and (total := sizes[kind(3, False), 0]):
            counts = self._count_triples()
            sizes[kind(3, False)] = total * counts / counts.sum()
        return sizes

    def _count_triples(self) -> Floats:
        candidates, counts = self.problem.candidates, np.zeros(CLASSES_A_KIND)
        if pool := list(candidates.pools.get(3, ())):
            graph = self.graph[pool][:, pool]
            degrees, three = np.diff(graph.indptr), (graph @ graph).multiply(graph).sum() / 6
            two = degrees @ (degrees - 1.0) / 2 - 3 * three
            one = graph.nnz / 2 * (len(pool) - 2) - 2 * two - 3 * three
            counts += comb(len(pool), 3) - one - two - three, one, two, three
        for sets, change in ((candidates.cliques, 1), (candidates.excluded, -1)):
            np.add.at(
                counts, self._count_pairs(as_keys((c for c in sets if len(c) == 3), 3)), change
            )
        return counts

    @cached_property
    def weights(self) -> Floats:
        """By class: what its candidates count as, over their kind's number. 1 with one class."""
        sizes = self.sizes
        filled, totals = (sizes > 0).sum(axis=1), np.maximum(sizes.sum(axis=1), 1)
        return (np.maximum(sizes, 1) * (np.maximum(filled, 1) / totals)[:, None]).ravel()

    def log_rivals(self, terms: Terms) -> Floats:
        """Return the log of the number of candidates that each term stands among, at its nodes."""
        problem, order = self.problem, terms.orders[:, None]
        counts = np.where(
            terms.given[:, None] < 0,
            problem.counts[terms.nodes, np.minimum(order, problem.order)],
            problem.given_counts[terms.nodes, np.minimum(order, 2)],
        )
        rivals = np.maximum(counts * self.weights[terms.classes, None], 1)
        return (np.log(rivals) * (terms.nodes >= 0)).sum(axis=1)
