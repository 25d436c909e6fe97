"""The candidates whose scores are largest at a joint fit: a few of each kind at each node."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Keys
from ...design.candidates import Clique
from ...design.classes import kind
from ...design.levels import plain_keys
from ...design.terms import ByNode, as_keys, distinct, find, has_covariate, widen
from ...runtime.parallel import Runner
from ...solvers.fit import Fit
from ...solvers.stagewise import larger_sets
from .criterion import Criterion
from .scanning import MOST_NODES, Found, Job, Pool, Scan, scan_block
from .settings import ROWS_A_TRIPLE


@dataclass(frozen=True, eq=False)
class Screen:
    """A candidate's merit is an approximate statistic, over its price."""

    criterion: Criterion
    is_stagewise: bool
    count: int  # at each node
    least: float  # the merit that a proposal needs
    most: int | None = None  # in all, of each pool

    def propose(self, fit: Fit, known: Keys, runner: Runner) -> Keys:
        runner.announce("looking for terms")
        criterion, listed = self.criterion, self._listed(known)
        problem, graph = criterion.classes.problem.holding(fit.factors), criterion.classes.graph
        by_node, memos, jobs = (
            ByNode.of_terms(listed, problem.data.p),
            runner.memos(problem.layout),
            [],
        )
        for s, node in enumerate(problem.nodes):
            keys, coef = fit.conditionals.of(s)
            mine = by_node.keys[by_node.rows(s)]
            jobs.append(Job(node, memos[s], widen(keys, problem.width), coef, mine))
        # The simplified form has no own term that would make up for a product's mean.
        facts = problem.n_levels, problem.form != "simplified", criterion.per_coefficient
        scan = Scan(
            tuple(self._pools(known)), fit.factors, graph, *facts, problem.data.nobs, self.count
        )
        found = runner.spread(scan_block, problem.layout, jobs, scan, together=MOST_NODES)

        rows = np.concatenate(
            [by_node.source[by_node.rows(s)][x.listed] for s, x in enumerate(found)]
        )
        chosen = (
            find(problem.whole(plain_keys(listed)), problem.whole(plain_keys(listed[rows]))) >= 0
        )
        parts = [problem.selectable_own, listed[chosen]]
        for number, pool in enumerate(scan.pools):
            parts += self._terms(pool, number, found, scan.centred)
        keys = distinct(np.concatenate(parts))
        return keys[find(keys, known) < 0]

    def _listed(self, known: Keys) -> Keys:
        """Return the candidates that no pool covers."""
        problem = self.criterion.classes.problem
        cliques, plain = problem.candidates.cliques, known[~has_covariate(known, problem.data.p)]
        sets = [as_keys(cliques, problem.width)]
        # An uncentred triple has little score beside its pairs, though it may replace them.
        lists = self.is_stagewise or problem.form != "centred"
        for order in range(2, problem.order) if lists else ():
            sets.append(widen(larger_sets(problem, plain, order), problem.width))
        pairs = as_keys((clique for clique in cliques if len(clique) == 2), 2)
        moderated = (problem.given_terms(pairs, x) for x in problem.candidates.given.get(2, ()))
        listed = np.concatenate([problem.terms_of(np.concatenate(sets)), *moderated])
        return listed[find(listed, known) < 0]

    def _pools(self, known: Keys) -> Iterator[Pool]:
        problem = self.criterion.classes.problem
        candidates, p, whole = problem.candidates, problem.data.p, problem.whole(plain_keys(known))
        sizes = (whole[:, 1:] >= 0).sum(axis=1)

        def pool(root: int, order: int, variables: Clique, given: tuple[Clique, ...]) -> Pool:
            size, excluded = (
                order + bool(given),
                [c for c in candidates.excluded if len(c) == order],
            )
            if given:
                excluded = [(*clique, p + block[0]) for clique in excluded for block in given]
            barred = whole[(sizes == size) & (whole[:, 0] == root), 1 : size + 1]
            barred = np.ascontiguousarray(np.concatenate([barred, as_keys(excluded, size)]))
            by_class = self.criterion.choice_prices(int(kind(order, bool(given))))
            least = self.least * (size > 2 and problem.form != "simplified")
            return Pool(root, order, variables, given, by_class, least, barred)

        for order, variables in candidates.pools.items():
            if order == 2 or not self.is_stagewise:
                yield from (pool(root, order, variables, ()) for root in problem.roots_of(order))
        for order, blocks in candidates.given.items():
            if variables := candidates.pools.get(2, ()) if order == 2 else tuple(range(p)):
                yield pool(2, order, variables, blocks)

    def _terms(self, pool: Pool, number: int, found: Sequence[Found], centred: bool) -> list[Keys]:
        problem, p = self.criterion.classes.problem, len(found)
        others = np.concatenate([x.sets[number] for x in found])
        merits = np.concatenate([x.merits[number] for x in found])
        kept = others[:, 0] >= 0
        if pool.order == 2 and not pool.given and centred:
            # The node's other terms may predict the partner, but no better than all variables do.
            deviations = np.array([x.deviations[number] for x in found])
            kept &= merits > self.least * deviations[others[:, 0]] ** 2
        rows = np.flatnonzero(kept)[np.argsort(-merits[kept])][
            : self.most and pool.order * self.most
        ]
        sets = np.sort(np.column_stack([rows // self.count, others[rows]]), axis=1).astype(np.int32)
        if sets.shape[1] > 2:
            sets = _thinned(sets, p, problem.data.nobs // ROWS_A_TRIPLE + 1)
        if pool.given:
            return [problem.given_terms(sets[sets[:, -1] == p + x[0], :-1], x) for x in pool.given]
        terms = problem.terms_of(sets)
        return [terms[plain_keys(terms)[:, 0] == pool.root]]


def _thinned(sets: Keys, p: int, most: float) -> Keys:
    """Keep the distinct sets that are among the first `most` of each of their variables."""
    sets = sets[np.sort(np.unique(sets, axis=0, return_index=True)[1])]
    order = np.argsort(members := sets.ravel(), kind="stable")
    places = np.arange(len(order)) - np.searchsorted(members[order], members[order])
    is_early = (places[np.argsort(order)] < most) | (members >= p)
    return sets[is_early.reshape(sets.shape).all(axis=1)]
