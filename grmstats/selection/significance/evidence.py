"""What a joint fit says for each of its terms, and for others that might join it.

A term's statistic is the lesser of two. The likelihood ratio trusts the model, and fails where the
family is too narrow. The score statistic takes its variance from the rows or the clusters, and
fails where a product is never seen. A triple or a moderated pair is tested given the pairs under
it, whether or not the fit has them. An uncentred triple may have replaced its pairs, so once it is
in the fit, it is tested given the fit's own.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri, stdtr

from ..._core.joint.sweep import Sweep
from ...arrays import Floats, Indices, Keys, Mask
from ...design.classes import Classes
from ...design.levels import statistics_of
from ...design.problem import Problem
from ...design.terms import distinct, find
from ...runtime.options import Options
from ...runtime.parallel import Runner, running
from ...solvers.fit import Entries, Fit
from ...solvers.lasso import penalised_terms
from ...solvers.objective import Objective
from ...solvers.refit import ridge_of, starting_at
from ...solvers.separation import is_unsigned
from .agreement import agreements
from .discoveries import q_values

_LEAST_SKEW = 1e-4  # in deviations: as good as quadratic, and still safe from rounding
_MOST_FALL = 0.98  # of a statistic's mean, in a first guess
_NORMAL_FROM = 1000  # clusters


class Evidence:
    """Its terms are the `known` ones, which the fit has; the absent pairs `under` any; the rest.

    Worths are in nats of pseudo-likelihood a row. Arrays have an entry a term.
    """

    def __init__(
        self,
        classes: Classes,
        fit: Fit,
        known: Keys,
        proposed: Keys,
        runner: Runner,
        tol: float = 0,
    ) -> None:
        problem, self.classes, self.fit = classes.problem.holding(fit.factors), classes, fit
        under = pairs_under(classes, np.concatenate([known, proposed]))
        under = under[find(under, known) < 0]
        keys = np.concatenate([known, under, proposed[find(proposed, under) < 0]])
        self.terms = terms = classes.terms(keys)
        self.known = terms.first < len(known)
        self.under = ~self.known & (terms.first < len(known) + len(under))
        self.is_centred = (terms.given >= 0) | (problem.form == "centred")

        runner.announce(f"weighing {len(terms):,} terms")
        self._objective = objective = Objective(problem, keys, runner, once=True)
        objective.aim_for(tol)
        self._coef, ridge = starting_at(objective, fit), ridge_of(objective, fit)
        self._ridge = ridge
        self._model, variances = objective.weigh(self._coef, ridge, len(known) + len(under))
        self._is_known = self.known[terms.number]
        # With an infinite estimate, the quadratic model says nothing. The score at entry does.
        earlier, earlier_ratios, _ = self._at_entry()
        is_held = (terms.total(self._model.ridge) > 0) & (terms.df > 1)
        self._least_worth = is_held * (earlier_ratios + terms.df - 1) * terms.orders
        self._least_worth /= 2 * problem.data.nobs

        sweep, first = self._new_sweep(), objective.n_own
        expected = (self._model.gradient - ridge * self._coef + objective.observed)[first:]
        self._skew = sweep.skew = _skew(
            expected * is_unsigned(objective)[first:], self._model.curvature, sweep.information
        )
        tests = self._test(sweep, variances)
        if self.under.any():
            sweep.toggle(np.flatnonzero(self.under))
            given_pairs = terms.has_pairs_under & (self.is_centred | ~self.known)
            tests = np.where(given_pairs, self._test(sweep, variances), tests)
        self.worth, self._ratios, robust, self.signs = tests
        # A known term's score statistic is only estimated, and too low where tails are heavy.
        # So the exact one of its entry stands, as far as its likelihood ratio has held up.
        held_up = np.minimum(self._ratios / (earlier_ratios + 1e-300), 1)
        self._statistics = np.fmax(
            np.nan_to_num(np.minimum(self._ratios, robust)), earlier * held_up
        )
        self.statistics = self._statistics * problem.evidence_shares(terms.whole)

    @cached_property
    def exact_statistics(self) -> Floats:
        """The statistics, allowing for how far the nodes of a larger term agree. That takes a pass.

        A pair's nodes nearly do, and so do any over clusters.
        """
        terms, statistics = self.terms, self.statistics * ~self.under
        wanted = np.flatnonzero((terms.orders > 2) & (terms.df == 1))
        if len(wanted) and not self.classes.problem.data.n_clusters:
            n_held = int(terms.df[self.known | self.under].sum())
            statistics[wanted] /= agreements(
                self._objective, self._coef, n_held, terms.first[wanted]
            )
        return statistics

    @cached_property
    def q_values(self) -> Floats:
        return q_values(self.classes, self.terms, self.exact_statistics)

    def q_values_of_fit(self) -> Floats:
        """Return one for each of the fit's coefficients, NaN but for its interactions."""
        terms, values = self.terms, np.full(len(self.fit.coef), np.nan)
        found = np.where((terms.orders > 1) | (terms.given >= 0), self.q_values, np.nan)
        known = self._is_known
        values[find(terms.keys[known], self.fit.keys)] = found[terms.number[known]]
        return values

    def _at_entry(self) -> Floats:
        terms, entries = self.terms, self.fit.entries
        if entries is None or not len(entries.keys):
            return np.zeros((3, len(terms)))
        rows = find(terms.whole, entries.keys)
        facts = np.array([entries.statistics, entries.ratios, entries.gradients])
        return facts[:, rows] * (self.known & (rows >= 0))

    def entries(self, inside: Mask) -> Entries:
        """Return the tests with which these terms entered, or now do."""
        now = np.array([self._statistics, self._ratios, self._largest_gradients()])
        facts = np.where(self.known, self._at_entry(), now)[:, inside]
        keys = self.terms.whole[inside]
        return Entries(keys, facts[0], facts[1], facts[2], self.classes.selected)

    def _largest_gradients(self) -> Floats:
        """Return the size of each term's gradient at the node where it is largest."""
        objective, problem, keys = self._objective, self.classes.problem, self.terms.keys
        sizes, largest = np.zeros(objective.size), np.zeros(len(self.terms))
        np.maximum.at(sizes, objective.params, np.abs(self._model.node_gradient))
        sizes, layout = sizes[objective.n_own :], problem.layout
        if problem.standardize:
            deviations = np.pad(layout.deviation, ((0, 0), (0, 1)), constant_values=1)
            at = layout.plane_of[statistics_of(keys)], np.minimum(keys[:, 1:], problem.data.p)
            sizes = sizes / deviations[at].prod(axis=1)
        np.maximum.at(largest, self.terms.number, sizes)
        return largest

    def _new_sweep(self) -> Sweep:
        model, coef = self._model, self._coef[self._objective.n_own :][self._is_known]
        sweep = Sweep(model.blocks, model.ridge, coef, model.reduced, self.terms.number)
        sweep.least_worth = self._least_worth
        return sweep

    def sweep(self) -> Sweep:
        """Return a fresh quadratic model, on which terms can enter and leave."""
        sweep = self._new_sweep()
        sweep.skew = self._skew
        return sweep

    def objective_of(self, sweep: Sweep) -> Objective:
        """Return that of the model that a sweep has reached."""
        mine = self._objective
        objective = Objective(mine.problem, self.terms.keys[sweep.inside], mine.runner)
        if objective.loadings:  # secants then correct the Hessians, which so need not be exact
            objective.borrow(mine, sweep.inside)
        return objective

    def start(self, sweep: Sweep) -> Floats:
        """Guess all coefficients of the model that a sweep has reached."""
        objective, skew, first = self._objective, self._skew, self._objective.n_own
        model = objective.for_steps(self._model, self._ridge)
        move = model.given(~sweep.inside, -self._coef[first:])
        guess = np.log1p(np.maximum(skew * move, -_MOST_FALL)) / skew
        start = self._coef + objective.following(model, np.where(self._is_known, move, guess))
        return np.append(start[:first], start[first:][sweep.inside])

    def _test(self, sweep: Sweep, variances: Floats) -> Floats:
        """Return the worths, both statistics and the signs.

        The deviations of a term's nodes add. Taking a known term out moves its score by as much
        in each row as that row has of its curvature.
        """
        data, source = self.classes.problem.data, self._objective.by_node.source
        terms, known, skew = self.terms, self._is_known, self._skew
        information, coef, n, count = sweep.information, sweep.coef, data.nobs, data.n_clusters
        by_model, by_rows, total, concentration = (
            np.bincount(source, values, len(coef)).astype(float)
            for values in (*np.sqrt(variances[:2]), variances[0], variances[2])
        )
        inflation = (by_rows / by_model) ** 2 * (n if count else 1)
        variance = information * by_model**2 / total
        concentration = concentration / terms.orders[terms.number]
        concentration = np.maximum(concentration, n / count if count else 1)
        shift = np.clip(-skew * coef, -100, 100) * known
        square = (information * np.where(known, np.expm1(shift) / skew, coef)) ** 2
        robust = n * square / (inflation * variance + known * concentration * square + 1e-300)
        # The rows' variance rises with a skewed score by nature. That much is no sign of misfit.
        rise = np.maximum(np.where(known, np.expm1(-shift), skew * coef), 1e-4)
        if not count:
            robust *= 2 * (1 + rise) * ((1 + rise) * np.log1p(rise) - rise) / rise**2
        elif 1 < count < _NORMAL_FROM:
            student = np.sqrt((count - 1) * robust / np.maximum(count - robust, 1e-6))
            robust = ndtri(stdtr(count - 1, -student)) ** 2
        worth, robust = sweep.worths(range(len(terms))), robust[terms.first]
        ratio = 2 * n * worth * terms.total(information / variance) / terms.df
        if (several := terms.df > 1).any():
            wider = np.maximum(terms.total(inflation) / terms.df, 1)
            robust[several] = _as_one((ratio / wider)[several], terms.df[several])
            ratio[several] = _as_one(ratio[several], terms.df[several])
        return np.array([worth, ratio, robust, np.sign(coef[terms.first])])


def pairs_under(classes: Classes, keys: Keys) -> Keys:
    """Return the candidate pairs that lie under some terms."""
    if (problem := classes.problem).width == 2:
        return keys[:0]
    terms = classes.terms(keys)
    pairs = terms.pairs_under(np.ones(len(terms), bool))
    return distinct(problem.terms_of(pairs[problem.candidates.have_pairs(pairs)]))


def _as_one(statistics: Floats, df: Indices) -> Floats:
    """Return the chi-squares on one degree of freedom that have the same p-values."""
    chances = chdtrc(df, statistics)
    return np.where(chances > 1e-300, chdtri(1, chances), statistics - df)


def _skew(expected: Floats, curvature: Floats, information: Floats) -> Floats:
    """Return the a for which a term's cumulant function is near (exp(a t) - 1 - a t) / a^2.

    A rare product behaves as a Poisson count, for which quadratic statistics are far off: Wald's
    is 0 for two words that never meet. A signed statistic (`expected` is 0) is left quadratic.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        skew = np.where(expected > 0, np.sqrt(np.abs(curvature * information)) / expected, 0)
    return np.maximum(skew, _LEAST_SKEW * np.sqrt(information))


def classes_of(problem: Problem, fit: Fit) -> Classes:
    """Return the classes that a fit's search used, or else those of its own pairs."""
    return Classes(problem, fit.keys if fit.entries is None else fit.entries.selected)


def fitted_q_values(problem: Problem, fit: Fit, options: Options) -> Floats | None:
    """Return one for each coefficient of a joint fit, NaN but for its interactions."""
    if fit.kind != "joint" or not len(keys := penalised_terms(problem, fit)):
        return None
    if fit.tested is not None and fit.tested[1] is fit.coef:
        return fit.tested[0]
    with running(options) as runner, np.errstate(all="ignore"):
        classes = classes_of(problem, fit)
        return Evidence(classes, fit, keys, keys[:0], runner, options.tol).q_values_of_fit()
