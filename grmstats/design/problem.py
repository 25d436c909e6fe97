"""A dataset with its candidates and form: which coefficients each node has."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from .._core.kernels.kernel import MAX_ROOTS, Kernel
from ..arrays import Floats, Indices, Keys, Mask
from ..families.base import Codes, Family
from .candidates import Candidates, Clique
from .closure import Closure, closure
from .copies import observed_shares
from .dataset import Dataset
from .levels import MOST_MEMBERS, with_levels
from .low_rank import FACTOR, NO_FACTORS, Factors
from .planes import Layout, lay_out
from .terms import as_keys, canonical_order, find, orders, widen

TEMPERATURE_RATIO = 4.0  # temperatures are its powers, so that nodes share their kernels


@dataclass(frozen=True, eq=False)
class Node:
    """A variable's own coefficients: those that no other variable shares."""

    index: int
    name: object
    family: Family
    roots: tuple[int, ...]
    keys: Keys  # the unpenalised ones come first
    n_unpenalised: int
    start: Floats
    ridge: Floats  # per row; non-zero where there is no finite estimate
    edge: float
    first_temperature: float  # of its tempering
    order_factor: Floats  # by order: the last factor of a standardised penalty

    def kernel(self, temperature: float = 1.0) -> Kernel:
        if (temperature := min(temperature, self.first_temperature)) == 1:
            return self._kernel
        return self.family.kernel(self.roots, temperature)

    @cached_property
    def _kernel(self) -> Kernel:
        return self.family.kernel(self.roots)

    def __getstate__(self) -> dict[str, object]:
        """Kernels cannot be pickled, and are soon made again."""
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    def constant(self, root: int) -> Floats:
        """Return the unpenalised coefficients that add up to a root, or zeros if none do."""
        codes, others = self.keys[: self.n_unpenalised, :2].T
        direction = (others < 0) * (self.family.roots_coincide | (codes == root)) * 1.0
        if direction.any() or not self.family.levels:
            return direction
        at = self.family.statistic(np.append(0.0, np.maximum(-codes, 0.0)), root)
        return (at[1:] - at[0]) * (others < 0)

    def with_loadings(self, factor_keys: Keys) -> Node:
        """Add the node's loadings as its last unpenalised coefficients, starting at 0."""
        u, zeros = self.n_unpenalised, np.zeros(len(factor_keys))
        return replace(
            self,
            keys=np.concatenate([self.keys[:u], factor_keys, self.keys[u:]]),
            n_unpenalised=u + len(zeros),
            start=np.concatenate([self.start[:u], zeros, self.start[u:]]),
            ridge=np.concatenate([self.ridge[:u], zeros, self.ridge[u:]]),
        )


@lru_cache(maxsize=64)
def _own_keys(keys: tuple[tuple[int, ...], ...], width: int) -> Keys:
    return as_keys(keys, width)


class UnpenalisedBlock:
    """The unpenalised coefficients of some nodes, node after node."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = nodes
        self.sizes = np.array([node.n_unpenalised for node in nodes], np.int64)
        self.places = np.repeat(np.arange(len(nodes)), self.sizes)
        self.keys, self.start, self.ridge = (
            np.concatenate([getattr(node, name)[: node.n_unpenalised] for node in nodes])
            for name in ("keys", "start", "ridge")
        )
        self.loss: float | None = None  # at `start`, once the refit has needed it
        self._constants: dict[int, Floats] = {}

    def constant(self, root: int) -> Floats:
        if root not in self._constants:
            self._constants[root] = np.concatenate([node.constant(root) for node in self.nodes])
        return self._constants[root]

    def __getstate__(self) -> dict[str, object]:
        """Kernels cannot be pickled, and are soon made again."""
        return {name: value for name, value in vars(self).items() if name != "by_attribute"}

    @cached_property
    def by_attribute(self) -> tuple[list[int], list[Kernel], list[float]]:
        nodes = self.nodes
        return [n.index for n in nodes], [n.kernel() for n in nodes], [n.edge for n in nodes]


@dataclass(frozen=True)
class Pools:
    """The pools of candidates, as arrays for the scan."""

    kinds: NDArray[np.int32]  # rows (order, root)
    members: NDArray[np.uint8]
    excluded: Keys
    standardize: bool
    width: int


@dataclass(frozen=True, eq=False)
class Problem:
    data: Dataset
    names: tuple[object, ...]
    candidates: Candidates
    form: str
    standardize: bool
    # By node. Ridges are None until they have been looked for, and then only the non-zero ones.
    ridges: dict[int, Floats] | None = None
    starts: dict[int, Floats] = field(default_factory=dict)
    shared_layout: Layout | None = None
    ranks: Mapping[int, int | None] = field(default_factory=dict)  # by order; None is "auto"
    factors: Factors = NO_FACTORS  # the lasso holds them fixed, and refits start from them
    plain: Problem | None = None  # the same problem with no factors
    imputed_by: Keys | None = None  # the terms of the model that drew missing cells; None is all

    def __post_init__(self) -> None:
        if self.order > MOST_MEMBERS and self.n_levels.any():
            name = self.names[self.n_levels.argmax()]
            raise ValueError(
                f"Column {name!r} is categorical, which allows orders up to {MOST_MEMBERS}. Lower "
                "the order, or make that column a covariate."
            )
        if len(self.roots) > MAX_ROOTS:
            raise ValueError(
                f"The candidates use {len(self.roots)} different roots, and at most {MAX_ROOTS} "
                "are possible. Lower the order, or use fewer sizes of clique."
            )

    @cached_property
    def order(self) -> int:
        return self.candidates.order

    @cached_property
    def n_levels(self) -> Indices:
        """Each categorical variable's levels; 0 for the others."""
        return np.array([family.n_unordered for family in self.data.families])

    def with_levels(self, terms: Keys) -> Keys:
        return with_levels(terms, self.n_levels)

    @property
    def width(self) -> int:
        """The width of a node's keys. A term's key is one wider."""
        return max(self.candidates.size, 2)

    @cached_property
    def roots(self) -> list[int]:
        if self.form == "full":
            return sorted({*range(1, self.width + 1), *self.ranks})
        return sorted(
            {1, 2, *self.ranks, *self.candidates.pools, *map(len, self.candidates.cliques)}
        )

    @cached_property
    def layout(self) -> Layout:
        return self.shared_layout or lay_out(self.data, self.roots)

    def is_saturated(self, df_model: int) -> bool:
        """Say whether nodes have a coefficient for every second row, so that no rule holds."""
        return df_model - len(self.own.keys) > self.data.p * self.data.nobs / 2

    def evidence_shares(self, terms: Keys) -> Floats:
        """Return what to multiply each term's statistic by, to allow for missing cells.

        Cells that a model drew echo its terms, and dilute all others.
        """
        data = self.data
        if data.origin is None:
            return np.ones(len(terms))
        share, copies = observed_shares(data, terms), np.bincount(data.origin).max()
        echoed = self.imputed_by is None or find(terms, self.imputed_by) >= 0
        scale = np.where(echoed, share, 1 / (share + (1 - share) / copies))
        return scale if data.clusters is None else scale * share  # whose copies cancel each other

    def roots_of(self, order: int) -> range:
        return range(order, (self.order if self.form == "full" else order) + 1)

    def truncated(self, order: int) -> Problem:
        """Return the same problem with no candidates above `order`."""
        if order >= self.candidates.size:
            return self
        candidates = self.candidates.truncated(order)
        plain = Problem(self.data, self.names, candidates, self.form, self.standardize)
        return replace(plain, shared_layout=self.layout, ranks=self.ranks).holding(self.factors)

    def up_to(self, size: int) -> Problem:
        """Return the same problem with no larger terms or factors."""
        if size >= max([self.width, *self.ranks]):
            return self
        ranks = {order: rank for order, rank in self.ranks.items() if order <= size}
        rest = self.names, self.candidates.truncated(size), self.form, self.standardize
        return Problem(
            self.data, *rest, shared_layout=self.layout, ranks=ranks, imputed_by=self.imputed_by
        )

    def holding(self, factors: Factors) -> Problem:
        """Return the same problem with these factors in place of its own."""
        plain = self.plain or self
        if factors is self.factors or not factors:
            return self if factors else plain
        return replace(plain, shared_layout=plain.layout, factors=factors, plain=plain)

    def reweighted(self, weights: Floats) -> tuple[Problem, Indices] | None:
        """Return the problem on resampled rows, and the variables that still vary there, if any."""
        data = self.data.reweighted(weights)
        kept = np.flatnonzero(data.n_distinct > 1)
        if not len(kept):
            return None
        names, candidates = tuple(self.names[s] for s in kept), self.candidates.restricted(kept)
        plain = Problem(
            data.restricted(kept), names, candidates, self.form, self.standardize, ranks=self.ranks
        )
        plain = replace(plain, imputed_by=self.imputed_by if len(kept) == data.p else None)
        return plain.holding(self.factors.restricted(kept)), kept

    @cached_property
    def counts(self) -> Floats:
        """The number of penalised candidate terms, as counts[node, order]."""
        counts = self.candidates.counts(self.data.p)
        if self.form == "full":
            counts[:, 2:] *= np.arange(self.order - 1, 0, -1) ** (not self.layout.binary.all())
            if not self.standardize:
                counts[:, 1] = self.order - 1
        return counts

    @cached_property
    def given_counts(self) -> Floats:
        """The number of candidate terms with a given column, as given_counts[node, order]."""
        given, counts = self.candidates.given, np.zeros((self.data.p, 3))
        counts[:, 1] = len(given.get(1, ()))
        if self.order > 1:
            counts[:, 2] = len(given.get(2, ())) * self.candidates.counts(self.data.p)[:, 2]
        return counts

    def whole(self, keys: Keys) -> Keys:
        """Put the first column of its block in the place of each given column."""
        if not (blocks := [b for each in self.candidates.given.values() for b in each]):
            return keys
        p, keys = self.data.p, keys.copy()
        firsts = np.arange(self.data.covariates.shape[1])
        for block in blocks:
            firsts[list(block)] = block[0]
        is_given = (keys[:, 1:] >= p) & (keys[:, 1:] < FACTOR)
        keys[:, 1:][is_given] = p + firsts[keys[:, 1:][is_given] - p]
        return keys

    def given_terms(self, sets: Keys, block: Clique) -> Keys:
        """Return the terms that multiply sets of one size by the columns of a block."""
        sets = np.repeat(sets, len(block), axis=0)
        columns = self.data.p + np.resize(block, len(sets))
        terms = np.column_stack([np.full(len(sets), 2), sets, columns])
        return self.with_levels(widen(terms, self.width + 1))

    @cached_property
    def selectable_own(self) -> Keys:
        """The terms of one variable that are penalised."""
        own = [(key[0], n.index) for n in self.nodes for key in n.keys[n.n_unpenalised :]]
        return as_keys(own, self.width + 1)

    def is_selectable(self, keys: Keys) -> Mask:
        """Mark the term keys that a search or a penalty may leave out."""
        p = self.data.p
        predictors = [p + c for block in self.candidates.given.get(1, ()) for c in block]
        marks = (orders(keys, p) > 1) | np.isin(keys[:, 2], predictors)
        return marks | (find(keys, self.selectable_own) >= 0) if self.counts[:, 1].any() else marks

    @cached_property
    def pools(self) -> Pools:
        kinds = [(n, root) for n in sorted(self.candidates.pools) for root in self.roots_of(n)]
        members = np.zeros((len(kinds), self.data.p), np.uint8)
        for row, (order, _) in zip(members, kinds, strict=True):
            row[list(self.candidates.pools[order])] = 1
        members[:, self.n_levels > 0] = 0  # their terms are listed
        excluded = as_keys(((0, *clique) for clique in self.candidates.excluded), self.width + 1)
        return Pools(as_keys(kinds, 2), members, excluded, self.standardize, self.width)

    def terms_of(self, sets: Keys) -> Keys:
        """Return the terms that the form gives to sets of variables (padded rows, no root)."""
        sizes = (sets >= 0).sum(axis=1)
        terms = widen(np.column_stack([sizes, sets]), self.width + 1)
        if self.form != "full":
            return self.with_levels(terms)
        has_roots = ((sets >= 0) & ((self.layout.binary + self.n_levels)[sets] == 0)).any(axis=1)
        parts = [terms]
        for root in range(3, self.order + 1):
            parts.append(terms[has_roots & (sizes < root)])
            parts[-1][:, 0] = root
        return self.with_levels(np.concatenate(parts))

    def all_terms(self) -> Keys:
        """List every penalised candidate, but for own roots that too few values cannot support."""
        own, p = self.selectable_own, self.data.p
        parts = [own[own[:, 0] < self.data.n_distinct[own[:, 1]]]]
        parts.append(self.terms_of(as_keys(self.candidates, self.width)))
        for order, blocks in self.candidates.given.items():
            sets = as_keys(self.candidates.truncated(2) if order > 1 else zip(range(p)), order)
            parts += [self.given_terms(sets, block) for block in blocks]
        terms = np.concatenate(parts)
        return terms[canonical_order(terms)]

    @cached_property
    def nodes(self) -> list[Node]:
        if self.plain is not None:
            return list(self.own.nodes)
        counts = np.maximum(self.counts, 1)
        factors = np.ones((self.data.p, self.width + 1))
        if self.order > 2:
            ratio = np.log(counts[:, 3:]) / np.log(np.maximum(counts[:, 2:3], 2))
            factors[:, 3:] = np.sqrt(np.maximum(ratio * (self.counts[:, 2:3] > 0), 1))
        rows = zip(self.counts.tolist(), factors, strict=True)
        return [self._node(s, *row) for s, row in enumerate(rows)]

    @cached_property
    def wide_counts(self) -> list[int]:
        """The variables that are far wider than their family."""
        pairs = enumerate(zip(self.data.families, self.data.samples, strict=True))
        return [s for s, (f, x) in pairs if f.is_too_narrow(x)]

    @cached_property
    def closure(self) -> Closure | None:
        return closure(self.data) if self.plain is None else self.plain.closure

    @cached_property
    def own(self) -> UnpenalisedBlock:
        if self.plain is None:
            return UnpenalisedBlock(self.nodes)
        blocks, orders = self.plain._with_loadings, tuple(self.factors.orders)
        if orders not in blocks:
            keys = self.factors.node_keys(self.width)
            blocks[orders] = UnpenalisedBlock([x.with_loadings(keys) for x in self.plain.nodes])
        return blocks[orders]

    @cached_property
    def _with_loadings(self) -> dict[tuple[int, ...], UnpenalisedBlock]:
        return {}

    def _node(self, s: int, counts: list[float], order_factor: Floats) -> Node:
        data, family = self.data, self.data.families[s]
        used = [n for n in range(2, self.order + 1) if counts[n] or self.form == "full"]
        used = sorted({*used, *self.ranks, *(2 for _ in self.candidates.given)})

        sample, simplified = data.samples[s], self.form == "simplified"
        own = base = family.base_codes(sample, bare=simplified and not data.n_plain_covariates)
        if not (simplified or family.levels):
            # A root that is centred at 0 is all but a sum of the lower ones, and mostly 0 itself.
            highest = 2 if family.centre == 0 and not family.signed else math.inf
            own += tuple(root for root in used if root not in base and root <= highest)
        if self.form == "full" and not self.standardize:
            n_free = len(base)  # the penalty keeps the others finite
        else:  # d - 1 own terms can match any distribution on d values; more would diverge
            own = own[: max(sample.n_distinct - 1, len(base))]
            n_free = len(own)
        slopes = data.slopes(s, own[:n_free], self.candidates.barred(s))
        covariates = [(code, data.p + c) for code, c in slopes]
        keys = [*((root,) for root in own[:n_free]), *covariates, *((r,) for r in own[n_free:])]

        return Node(
            index=s,
            name=self.names[s],
            family=family,
            roots=family.codes({*own, *used, *(code for code, _ in covariates)}),
            keys=_own_keys(tuple(keys), self.width),
            n_unpenalised=n_free + len(covariates),
            start=self.starts[s] if s in self.starts else self._start(s, own, keys),
            ridge=(self.ridges or {}).get(s, np.zeros(len(keys))),
            first_temperature=TEMPERATURE_RATIO
            ** int(math.log(family.first_temperature(sample), TEMPERATURE_RATIO)),
            edge=family.edge(*(moment[s] for moment in data.margins)),
            order_factor=order_factor,
        )

    def _start(self, s: int, own: Codes, keys: Sequence[Codes]) -> Floats:
        data, family = self.data, self.data.families[s]
        start: dict[Codes, float] = {
            (code,): eta for code, eta in family.start(data.samples[s], own).items()
        }
        if (offset := data.offset_of(s)) is not None and family.offset_role == "eta_1":
            column = data.offset_column(s)
            slope = () if column is None else (1, data.p + column)
            if not family.needs_negative_eta1:
                start[1,] = start.get((1,), 0) - logsumexp(offset, b=self.layout.share)
            elif slope in keys:
                start[slope] = -1
            else:
                start[1,] -= offset.max()
        return np.array([start.get(key, 0.0) for key in keys])

    @cached_property
    def base_measure(self) -> float:
        """The sum of B(x) over all rows and variables."""
        if self.plain is not None:
            return self.plain.base_measure
        pairs = zip(self.data.families, self.data.samples, strict=True)
        return self.data.nobs * sum(float(x.share @ f.log_base(x.values)) for f, x in pairs)
