"""Terms as rows of integers, and their labels.

A term's key is its root, then its variables in rising order, padded with -1. Variable p + c stands
for covariate c, and FACTOR + f for factor f. A node's key for that term is the same row without
the node.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices, Keys
from ..families.base import Family
from .levels import has_levels, levels_of, plain_keys, reordered
from .low_rank import NO_FACTORS, Factors
from .planes import scramble


def as_keys(rows: Iterable[Sequence[int]], width: int) -> Keys:
    padded = [[*row, *[-1] * (width - len(row))] for row in rows]
    return np.array(padded, dtype=np.int32).reshape(len(padded), width)


def widen(keys: Keys, width: int) -> Keys:
    wider = np.full((len(keys), width), -1, dtype=np.int32)
    wider[:, : keys.shape[1]] = keys
    return wider


def orders(keys: Keys, p: int) -> Indices:
    """Count the variables of each key, leaving covariates out."""
    counts = np.zeros(len(keys), np.intp)
    for column in keys.T[1:]:  # NumPy sums short rows slowly
        counts += (column >= 0) & (column < p)
    return counts


def has_covariate(keys: Keys, p: int) -> NDArray[np.bool_]:
    return reduce(np.maximum, keys.T[1:]) >= p


def is_moderated(keys: Keys, p: int) -> NDArray[np.bool_]:
    """Mark the keys that multiply a pair by a covariate."""
    return has_covariate(keys, p) & (orders(keys, p) > 1)


def fingerprints(keys: Keys) -> NDArray[np.uint64]:
    """Hash keys to 64 bits, whatever their padding, so that sets of them are NumPy arrays."""
    multipliers = 2**40 + 1 + 2 * np.arange(keys.shape[1], dtype=np.uint64)
    return scramble((keys.T + 1).astype(np.uint64, order="C") * multipliers[:, None]).sum(axis=0)


def find(keys: Keys, among: Keys) -> Indices:
    """Return the row of each key in `among`, or -1."""
    known, wanted = fingerprints(among), fingerprints(keys)
    if not len(known):
        return np.full(len(keys), -1)
    order = np.argsort(known)
    rows = order[np.searchsorted(known, wanted, sorter=order) % len(known)]
    return np.where(known[rows] == wanted, rows, -1)


def canonical_order(keys: Keys) -> Indices:
    """Sort by order, then variables, then root."""
    return np.lexsort((keys[:, 0], *keys[:, :0:-1].T, (keys[:, 1:] >= 0).sum(axis=1)))


def distinct(keys: Keys) -> Keys:
    keys = keys[np.unique(fingerprints(keys), return_index=True)[1]]
    return keys[canonical_order(keys)]


@dataclass(frozen=True)
class ByNode:
    """Each node's keys. Those of node s are rows start[s]:start[s + 1]."""

    start: Indices
    keys: Keys
    source: Indices  # the row of each in the term keys, or in an array of node coefficients

    @classmethod
    def of_terms(cls, terms: Keys, p: int) -> ByNode:
        """Give every term to each of its variables, keeping the order of the terms."""
        source, place = np.nonzero((terms[:, 1:] >= 0) & (terms[:, 1:] < p))
        nodes = terms[source, place + 1]
        order = np.argsort(nodes.astype(np.min_scalar_type(p)), kind="stable")
        source = source[order]
        keys = _at_places(terms[source], place[order])
        start = np.concatenate([[0], np.cumsum(np.bincount(nodes, minlength=p))])
        return cls(start, keys, source)

    def rows(self, node: int) -> slice:
        return slice(self.start[node], self.start[node + 1])

    @property
    def nodes(self) -> Indices:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))


def with_nodes(keys: Keys, nodes: Indices) -> Keys:
    """Turn node keys into term keys."""
    variables = np.column_stack([keys[:, 1:], nodes]).astype(np.uint32)  # padding sorts last
    codes: Any = keys[:, 0]
    if has_levels(keys).any():
        codes = reordered(keys, (np.argsort(variables, axis=1, kind="stable") + 1) % keys.shape[1])
    variables.sort(axis=1)
    return np.column_stack([codes.astype(np.int32), variables.astype(np.int32)])


def without_nodes(terms: Keys, nodes: Indices) -> Keys:
    """Turn term keys into the keys of these of their variables."""
    return _at_places(terms, (terms[:, 1:] == nodes[:, None]).argmax(axis=1))


def _at_places(terms: Keys, place: Indices) -> Keys:
    columns, place = np.arange(terms.shape[1] - 1), place[:, None]
    keys = np.take_along_axis(terms, columns + (columns > place), 1)
    if has_levels(terms).any():
        keys[:, 0] = reordered(terms, np.where(columns > 0, columns - (columns <= place), place))
    return np.ascontiguousarray(keys)


def term_groups(keys: Keys) -> list[Indices]:
    """Return the rows of each term that has levels."""
    if not len(rows := np.flatnonzero(has_levels(keys))):
        return []
    codes = fingerprints(plain_keys(keys[rows]))
    order = np.lexsort((keys[rows, 0], codes))
    return np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1)


@dataclass(frozen=True)
class Conditionals:
    """Every node's conditional: the coefficient of key i is coef[by_node.source[i]]."""

    by_node: ByNode
    coef: Floats
    factors: Factors = NO_FACTORS

    def of(self, node: int) -> tuple[Keys, Floats]:
        rows = self.by_node.rows(node)
        return self.by_node.keys[rows], self.coef[self.by_node.source[rows]]

    def averaged(self) -> tuple[Keys, Floats]:
        """Return each term with the mean of its nodes' coefficients, zeros included."""
        terms = with_nodes(self.by_node.keys, self.by_node.nodes)
        _, first, which = np.unique(fingerprints(terms), return_index=True, return_inverse=True)
        terms = terms[first]
        total = np.bincount(which, self.coef[self.by_node.source])
        order = display_order(terms, len(self.by_node.start) - 1)
        return terms[order], (total / orders(terms, len(self.by_node.start) - 1))[order]


def display_order(keys: Keys, p: int) -> Indices:
    """Sort each variable's own terms and covariates together, then the interactions."""
    codes = keys[:, 0]
    return np.lexsort((np.abs(codes), codes < 0, *keys[:, :0:-1].T, orders(keys, p)))


def labels(
    keys: Keys,
    names: Sequence[Hashable],
    covariates: Sequence[str] = (),
    families: Sequence[Family] = (),
) -> list[str]:
    """Write ``a``, ``a^(1/2)``, ``(a:b)^(1/3)``, ``[a=x]:b`` and ``a | age``, uniquely."""
    quoted, p, texts = [quote(str(name)) for name in names], len(names), []
    rows = [
        (root, [v for v in rest if 0 <= v < p], max(rest))
        for root, *rest in plain_keys(keys).tolist()
    ]
    own = [
        families[vs[0]].label(root, quoted[vs[0]]) if families and len(vs) == 1 else None
        for root, vs, _ in rows
    ]
    taken = set(own)
    quoted = [f"`{name}`" if name in taken else name for name in quoted]

    def spelt(v: int, level: int) -> str:
        if not level:
            return quoted[v]
        return str(families[v].label(-level, quoted[v])) if families else f"[{quoted[v]}#{level}]"

    levels = levels_of(keys, keys.shape[1] - 1).tolist()
    for (root, variables, last), text, mine in zip(rows, own, levels, strict=True):
        if text is None:
            text = ":".join(map(spelt, variables, mine))
            if root != len(variables):
                text = f"({text})^(1/{root})" if len(variables) > 1 else f"{text}^(1/{root})"
        texts.append(text if last < p else f"{text} | {covariates[last - p]}")
    return texts


def quote(name: str) -> str:
    if name and not any(mark in name for mark in ":^|`"):
        return name
    return "`" + name.replace("`", "``") + "`"
