"""Select the lagged links by the stepwise search, test them, and measure them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from .._core.lasso.table import Table, Workspace
from ..arrays import Floats, Indices, Keys
from ..design.classes import Classes, Terms
from ..design.dataset import Dataset
from ..design.problem import Problem
from ..inference.likelihood_ratios import losses, solve
from ..runtime.options import Options
from ..runtime.parallel import Runner, running
from ..selection.significance.evidence import Evidence
from ..selection.stepwise import search
from ..solvers.fit import Fit
from ..solvers.lasso import from_independence, penalised_terms
from ..solvers.prediction import NodeRows, by_node
from ..solvers.refit import refit
from .past import Past, root_moments


@dataclass(frozen=True, eq=False)
class Links:
    """An entry a link. Variables are places in the temporal model."""

    source: Indices
    target: Indices
    lag: Indices
    coef: Floats  # NaN where it has one for each level of a category
    std_err: Floats
    q_value: Floats
    strength: Floats


@dataclass(frozen=True, eq=False)
class Selected:
    fit: Fit
    terms: Terms
    q_values: Floats
    inflations: Floats  # of their errors
    is_saturated: bool


def select(
    problem: Problem, past: Past, inflations: Floats, criterion: str | None, options: Options
) -> Selected:
    """With no criterion, start from every candidate. `inflations` are as in `Linear`."""
    with running(options) as runner:
        problem, is_saturated = from_independence(problem, options, runner), False
        if criterion is None:
            fit = _refitted(problem, problem.all_terms(), None, options, runner)
        else:
            found = search(problem, criterion, replace(options, fdr=None), runner)
            fit, is_saturated = found.fit, found.is_saturated
        while True:
            keys = penalised_terms(problem, fit)
            terms, statistics = _weighed(problem, fit, keys, runner)
            by_node = [
                inflations[:, past.variables == s].mean(axis=1) for s in range(problem.data.p)
            ]
            wider = (
                terms.total(np.array(by_node)[keys[:, 1], keys[:, 2] - problem.data.p]) / terms.df
            )
            q_values = _q_values(problem, past, terms, chdtrc(1, statistics / wider**2))
            if options.fdr is None or (passed := q_values <= options.fdr).all():
                return Selected(fit, terms, q_values, wider, is_saturated)
            fit = _refitted(problem, keys[passed[terms.number]], fit, options, runner)


def _refitted(
    problem: Problem, keys: Keys, start: Fit | None, options: Options, runner: Runner
) -> Fit:
    solution = refit(problem, keys, options, runner, start, rough=False)
    return solution.fit(0.0, options.gamma, start.entries if start else None)


def _weighed(problem: Problem, fit: Fit, keys: Keys, runner: Runner) -> tuple[Terms, Floats]:
    classes = Classes(problem, keys[:0])
    if not len(keys):
        return classes.terms(keys), np.empty(0)
    with np.errstate(all="ignore"):
        evidence = Evidence(classes, fit, keys, keys[:0], runner)
    return evidence.terms, evidence.statistics


def _q_values(problem: Problem, past: Past, terms: Terms, values: Floats) -> Floats:
    """Links between variables are tested apart from those to a variable's own past.

    Nearly all of the second are real. Counted together, they would buy false ones of the first.
    """
    is_own = past.source_and_lag(terms.given)[0] == terms.nodes[:, 0]
    n_own = len(problem.candidates.given[1])
    for among, count in ((is_own, n_own), (~is_own, n_own * (problem.data.p - 1))):
        rows = np.flatnonzero(among)[np.argsort(-values[among], kind="stable")]
        values[rows] = np.minimum.accumulate(values[rows] * count / np.arange(len(rows), 0, -1))
    return np.minimum(values, 1)


def measured(problem: Problem, past: Past, found: Selected) -> tuple[Links, Floats]:
    """Return the links, and each row's expected roots.

    A link's `coef` is the mean slope of its target's expected root along its source's root.
    """
    data, terms, fit = problem.data, found.terms, found.fit
    coef, errors, strength = np.full((3, len(terms)), np.nan)
    work, wide, expected = Workspace(Table(problem.layout), None), problem.wide_counts, []
    for rows in by_node(data, fit.conditionals, problem.layout):
        s, (means, variances) = rows.node, root_moments(rows)
        expected.append(means)
        if not len(mine := np.flatnonzero(terms.nodes[:, 0] == s)):
            continue
        keys, values = fit.conditionals.of(s)
        columns = problem.whole(keys)[:, 1] - data.p
        groups = [np.flatnonzero(columns == column) for column in terms.given[mine]]
        edge, share = problem.nodes[s].edge, problem.layout.share if s in wide else None
        lost = losses(work, s, rows.family, edge, (keys, values), groups, share)
        strength[mine] = np.sqrt(-np.expm1(-2 * lost))
        if (single := terms.df[mine] == 1).any():
            places = np.array([group[0] for group in groups])[single]
            coef[mine[single]] = values[places] * variances.mean()
            errors[mine[single]] = _errors(data, rows, keys, places)
    strength = np.where(coef < 0, -strength, strength)
    source, lag = past.source_and_lag(terms.given)
    target = terms.nodes[:, 0].astype(np.intp)
    links = Links(source, target, lag, coef, errors * found.inflations, found.q_values, strength)
    return links, np.hstack(expected)


def _errors(data: Dataset, rows: NodeRows, keys: Keys, wanted: Indices) -> Floats:
    """The sandwich of the root's regression on the covariates of a node's keys, over clusters."""
    columns = keys[:, 1] - data.p
    used, (means, variances) = np.unique(columns[columns >= 0]), root_moments(rows)
    design = data.covariates[:, used]
    design = design - (variances * design).sum(axis=0) / variances.sum()
    picked = (used[:, None] == columns[wanted]) * variances.mean()
    residuals = rows.family.statistic(rows.values, 2)[:, None] - means
    influence = design @ solve(design.T @ (design * variances), picked) * residuals
    if data.clusters is not None:
        influence = np.add.reduceat(influence, np.unique(data.clusters, return_index=True)[1])
    count = len(influence)
    return np.sqrt((influence**2).sum(axis=0) * count / (count - 1))
