"""A stepwise search along falling lambdas, for the terms that pay their price in a criterion.

In each round, the candidates whose gradient at the current refit exceeds lam may enter. They are
chosen on the quadratic model, and refitted. Terms that no longer pay, or that fail the false
discovery test, then leave. A model is kept only when its refitted criterion is lower.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.sweep import Sweep
from ..arrays import Floats, Indices, Keys, Mask
from ..design.levels import has_levels
from ..design.problem import Problem
from ..design.terms import ByNode, find, orders, term_groups
from ..runtime.options import Options
from ..runtime.parallel import Runner
from ..solvers.fit import Fit, log_choices, prices
from ..solvers.lasso import penalised_terms
from ..solvers.objective import Objective
from ..solvers.refit import minimise, refit
from ..solvers.stagewise import larger_sets
from ..solvers.tempering import PLAIN_STEPS
from .discoveries import thresholds
from .evidence import Evidence
from .proposals import propose, with_pairs

_FEW, _MANY = 8, 24  # proposals at a node: in a round, and before the search ends
# Terms that miss their price alone may earn it together, so a search ends by trying the next best:
# at most so many, each with at least this share of its price.
_NEAR_MISSES, _FAINT = 30, 0.25
# Pairs that enter only to centre their triple are part of its hypothesis, and pay half their price.
_GROUP_SHARES = np.array([0.5, 0.5, 0.5, 1])
_THREE_BY_CHANCE = 7.8  # nats that three false pairs gain one time in twenty
_MARGIN = 1.005  # so that a term still passes once its rough refit is finished
_LINGERING = 0.01  # of the terms: fewer are not worth a refit of their own until the search ends
_MOST_HARD = 5  # refits that stall on counts far wider than their family; more can take hours
_LEVEL = 0.03  # a search ends on a round that adds less than this share of its terms


def term_prices(problem: Problem, terms: Keys, criterion: str, gamma: float) -> Floats:
    """Return what each term adds to the criterion, in nats of pseudo-likelihood a row."""
    data = problem.data
    per_coefficient, per_choice = prices(criterion, data.nobs, gamma)
    by_node = ByNode.of_terms(terms, data.p)
    choices = log_choices(problem, by_node.nodes, by_node.keys)
    price = np.bincount(by_node.source, per_coefficient + per_choice * choices, len(terms))
    for group in term_groups(terms):
        price[group] = price[group].mean()
    return price / (2 * data.nobs)


@dataclass(frozen=True)
class _Offer:
    evidence: Evidence
    price: Floats
    ratios: Floats
    is_open: Mask  # may enter alone. A pair that was refused may still come with a triple.
    groups: Indices


class Pruner:
    """With no `criterion`, terms are free, and only the false discovery test removes them."""

    def __init__(
        self, problem: Problem, criterion: str | None, options: Options, runner: Runner, start: Fit
    ) -> None:
        self.problem, self.criterion = problem.holding(start.factors), criterion
        self.options, self.runner = options, runner
        self.best, self.terms = start, penalised_terms(problem, start)
        self.is_settled = False  # no smaller lam would change the model
        self.inflation = 1.0  # the median over the latest proposals
        self._refused = self.terms[:0]
        self._is_lax = False  # a few terms may be due for pruning
        self._entered: list[tuple[Indices, Mask]] = []  # groups, and which of their terms were new
        self._count, self._hard = _FEW, 0
        has_pairs = problem.order > 2 and problem.counts[:, 2].any()
        is_fresh = orders(self.terms, problem.data.p).max(initial=0) <= 2
        self._order = 2 if has_pairs and is_fresh else problem.order  # the highest that may enter
        self._offered: _Offer | None = None

    @property
    def gave_up(self) -> bool:
        return self._hard >= _MOST_HARD and self.options.maxiter > PLAIN_STEPS

    @property
    def awaits_triples(self) -> bool:
        return self._order < self.problem.order

    def admit_triples(self) -> None:
        """They wait for the pairs, as a triple can stand in for two pairs at a lower price."""
        self._order, self._count, self._offered = self.problem.order, _FEW, None
        self.is_settled = False

    def largest_lam(self) -> float:
        return (1 + 1e-5) * float(self._offer().ratios.max(initial=0))

    def consider(self, lam: float, fully: bool) -> Fit:
        """Return the best model so far. Unless `fully`, one round is enough while others wait."""
        while not self.is_settled and not self.problem.is_saturated(self.best.score.df_model):
            if self.gave_up:
                self.is_settled = True
                break
            before = len(self.terms)
            changed, waiting = self._round(lam)
            if waiting and fully and not changed and self.awaits_triples:
                self.admit_triples()
            elif waiting and not (fully and changed):
                break
            if not waiting and (not changed or abs(len(self.terms) - before) < _LEVEL * before):
                self.is_settled = self._count == _MANY
                self._count, self._offered = _MANY, None
        is_over = self.is_settled or self.problem.is_saturated(self.best.score.df_model)
        if self._is_lax and (fully or is_over):
            self.best, self.terms = self.pruned(self.best, self.terms)
            self._is_lax, self._offered = False, None
        return replace(self.best, lam=lam)

    def _round(self, lam: float) -> tuple[bool, bool]:
        """Return whether the model changed, and whether terms wait for a smaller lam."""
        offer = self._offer()
        sweep, waiting = self._forward(offer, lam)
        changed = self._try(offer.evidence, sweep)
        if not changed and not waiting and self._count == _MANY:
            near = self._near_misses(offer)
            changed = near is not None and self._try(offer.evidence, near)
            changed |= self._swap_triangles()
        return changed, waiting

    def _offer(self) -> _Offer:
        if self._offered is not None:
            return self._offered
        problem, known = self.problem, self.terms
        stagewise = self.options.search == "stagewise"
        found = propose(problem, self.best, known, self._count, self._order, stagewise, self.runner)
        members = found.groups.reshape(-1, known.shape[1])
        fresh = (find(found.terms, self._refused) < 0) | (find(found.terms, members) >= 0)
        terms = np.concatenate([known, found.terms[fresh]])
        evidence = Evidence(problem, self.best, terms, len(known), self.runner)
        ratios = np.append(np.zeros(len(known)), found.ratios[fresh])
        if not problem.standardize:
            ratios = evidence.largest_gradients() * ~evidence.known
        is_open = ~evidence.known & (find(terms, self._refused) < 0)
        groups = find(members, terms).reshape(-1, 4)
        groups = groups[(groups.min(axis=1) >= 0) & is_open[groups[:, 3]]]
        if fresh.any():
            self.inflation = float(np.median(evidence.inflation[~evidence.known]))
        self._offered = _Offer(evidence, self._prices(terms), ratios, is_open, groups)
        return self._offered

    def _prices(self, terms: Keys) -> Floats:
        if self.criterion is None:
            return np.zeros(len(terms))
        price = term_prices(self.problem, terms, self.criterion, self.options.gamma)
        return price / self.problem.evidence_shares(terms)

    def _value(self, fit: Fit, terms: Keys) -> float:
        """Return the criterion, with terms at the prices that missing cells give them."""
        extra = float(self._prices(terms) @ (1 - self.problem.evidence_shares(terms)))
        return fit.score.criterion(self.criterion or "bic") + 2 * self.problem.data.nobs * extra

    def _tested(self, evidence: Evidence, price: Floats, among: Mask) -> Floats:
        """Return the worth at which each term would just pass its test."""
        problem, fdr = self.problem, self.options.fdr
        if fdr is not None:
            needed = thresholds(problem, fdr, evidence.terms, evidence.statistics, among)
        else:
            # Where the likelihood overstates its evidence, the statistic must pay the price too.
            # The criterion charges a term once at each of its nodes, and the test counts it once.
            doubted = np.isin(evidence.terms[:, 1:], problem.wide_counts).any(axis=1)
            doubted |= problem.data.clusters is not None
            needed = doubted * 2 * problem.data.nobs * price / evidence.orders
        return (evidence.worth + 1e-150) * needed / (evidence.statistics + 1e-150) * _MARGIN

    def _entry_prices(self, offer: _Offer, among: Mask) -> Floats:
        known = offer.evidence.known
        tested = self._tested(offer.evidence, offer.price, among | known)
        return np.maximum(offer.price, tested * ~known)

    def _forward(self, offer: _Offer, lam: float) -> tuple[Sweep, bool]:
        """Choose the terms to add, and say whether others wait for a smaller lam."""
        evidence, skew, new = offer.evidence, offer.evidence.skew, offer.is_open
        sweep, allowed = evidence.sweep(), new & (offer.ratios >= lam)
        price, self._entered = self._entry_prices(offer, evidence.worth > offer.price), []
        sweep.select(allowed, new, skew, price)
        group_gains = self._enter_groups(offer, sweep, price, allowed)
        waiting = (new & ~allowed & ~sweep.inside & (sweep.worths(skew) > price)).any()
        # Fewer discoveries than were hoped for raise the bar for all.
        while sweep.select(0 * new, new, skew, self._entry_prices(offer, sweep.inside)):
            pass
        return sweep, bool(waiting or (group_gains > 0).any())

    def _enter_groups(self, offer: _Offer, sweep: Sweep, price: Floats, allowed: Mask) -> Floats:
        """Add triples that pay for themselves and their missing pairs. Return the others' gains."""
        groups = offer.groups
        while len(groups):
            outside = ~sweep.inside[groups]
            size = np.sqrt(sweep.information[groups])
            matrix = sweep.joint_information(groups) / size[:, :, None] / size[:, None, :]
            matrix *= outside[:, :, None] & outside[:, None, :]
            matrix[:, range(4), range(4)] = 1 + 1e-9
            scores = sweep.coef[groups] * size * outside
            gains = (scores * np.linalg.solve(matrix, scores[:, :, None])[:, :, 0]).sum(axis=1) / 2
            gains = (gains - (price[groups] * outside) @ _GROUP_SHARES) * outside[:, 3]
            ready = gains * allowed[groups[:, 3]]
            if ready.max() <= 0:
                return gains
            sweep.enter(group := groups[ready.argmax()], offer.evidence.skew, price)
            self._entered.append((group, outside[ready.argmax()]))
            groups = groups[(gains > 0) & (np.arange(len(gains)) != ready.argmax())]
        return np.empty(0)

    def _near_misses(self, offer: _Offer) -> Sweep | None:
        evidence, sweep = offer.evidence, offer.evidence.sweep()
        price = self._entry_prices(offer, evidence.known)
        share = evidence.worth / price * offer.is_open
        near = np.argsort(-share)[: min(_NEAR_MISSES, (share > _FAINT).sum())]
        gain = sweep.enter(near, evidence.skew, price)
        gain += sweep.select(offer.is_open, np.ones(len(price)), evidence.skew, price)
        return sweep if gain > 0 else None

    def _swap_triangles(self) -> bool:
        """Replace three pairs by their triple, where they add nothing significant to it."""
        problem, known = self.problem, self.terms
        if self._order < 3 or 3 not in problem.candidates.pools:
            return False
        triples = problem.terms_of(larger_sets(problem, known, 2))
        groups = with_pairs(problem, triples[~has_levels(triples)])
        groups = groups[find(groups[:, 3], np.concatenate([known, self._refused])) < 0]
        if not len(groups):
            return False
        terms = np.concatenate([known, groups[:, 3]])
        evidence = Evidence(problem, self.best, terms, len(known), self.runner)
        sweep, skew, free = evidence.sweep(), evidence.skew, np.zeros(len(terms))
        slack = _THREE_BY_CHANCE / problem.data.nobs
        for group in find(groups.reshape(-1, terms.shape[1]), terms).reshape(-1, 4):
            is_whole = group.min() >= 0 and sweep.inside[group[:3]].all()
            if is_whole and sweep.enter(group[3:], skew, free) + slack < sweep.leave(
                group[:3], skew
            ):
                sweep.enter(group[:3], skew, free)
                sweep.leave(group[3:], skew)
        return self._try(evidence, sweep)

    def _try(self, evidence: Evidence, sweep: Sweep) -> bool:
        """Refit and prune the terms that a sweep has reached. Keep them if they are better."""
        if not len(new := evidence.terms[sweep.inside & ~evidence.known]):
            return False
        problem = self.problem
        bound = (problem.base_measure - self.best.score.llf) / problem.data.nobs
        # Most of what makes a refit hard is pruned at once, so only the rest is tempered.
        brief = replace(self.options, maxiter=min(PLAIN_STEPS, self.options.maxiter))
        fit, terms = self._refit(evidence, sweep, self.best, bound, brief)
        self._hard += bool(set(fit.unconverged) & set(problem.wide_counts))
        fit, terms = self.pruned(fit, terms, brief, _LINGERING)
        if fit.unconverged and brief.maxiter < self.options.maxiter:
            solution = refit(problem, terms, self.options, self.runner, fit, rough=True)
            fit, terms = self.pruned(solution.fit(fit.lam, self.options.gamma, fit.entries), terms)
        self._refused = np.concatenate([self._refused, new[find(new, terms) < 0]])
        same = len(terms) == len(self.terms) and (find(terms, self.terms) >= 0).all()
        kept, price = find(evidence.terms, terms) >= 0, self._prices(evidence.terms)
        waived = sum(
            (price[group] * fresh * kept[group] * kept[group[3]]) @ (1 - _GROUP_SHARES)
            for group, fresh in self._entered
        )
        goal = self._value(self.best, self.terms) + 2 * problem.data.nobs * waived
        self._entered = []
        if same or not self._value(fit, terms) < goal:
            return False
        self.best, self.terms, self._offered = fit, terms, None
        self._is_lax = _LINGERING * len(terms) > 1
        return True

    def _refit(
        self, evidence: Evidence, sweep: Sweep, fit: Fit, bound: float, options: Options
    ) -> tuple[Fit, Keys]:
        objective = Objective(self.problem, evidence.terms[sweep.inside], self.runner)
        self.runner.announce(f"refitting {len(objective.terms):,} terms")
        solution = minimise(objective, evidence.start(sweep), options, True, fit, bound)
        return solution.fit(fit.lam, self.options.gamma, evidence.entries(sweep)), objective.terms

    def pruned(
        self, fit: Fit, terms: Keys, options: Options | None = None, spared: float = 0
    ) -> tuple[Fit, Keys]:
        """Remove terms and refit, until all but a `spared` share pay and pass their test."""
        while len(terms):
            evidence, sweep, saving = self._backward(fit, terms)
            if not saving or (~sweep.inside).sum() < spared * len(terms):
                break
            fit, terms = self._refit(evidence, sweep, fit, np.inf, options or self.options)
        return fit, terms

    def saving(self) -> float:
        """Predict how far pruning would lower the criterion."""
        return 2 * self.problem.data.nobs * self._backward(self.best, self.terms)[2]

    def _backward(self, fit: Fit, terms: Keys) -> tuple[Evidence, Sweep, float]:
        evidence = Evidence(self.problem, fit, terms, len(terms), self.runner)
        price, sweep = self._prices(terms), evidence.sweep()
        tested = self._tested(evidence, price, evidence.known)
        price = np.maximum(price, tested * (tested > evidence.worth))
        return evidence, sweep, sweep.select(~evidence.known, evidence.known, evidence.skew, price)
