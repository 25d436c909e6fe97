"""How strong each term is: sign * sqrt(1 - exp(-G / n)), which lies within -1 and 1.

G is the term's likelihood ratio statistic, averaged over its nodes. For a pair of normal variables
whose nodes hold all other variables, that is the partial correlation. So such a pair always gets
the model's partial correlation, which has a closed form.
"""

from __future__ import annotations

from collections.abc import Container, Sequence

import numpy as np
from scipy import sparse

from ..arrays import Floats, Indices, Keys, Mask
from ..design.dataset import Dataset
from ..design.levels import plain_keys, roots_of, statistics_of
from ..design.low_rank import workspace
from ..design.planes import Layout, lay_out
from ..design.problem import Problem
from ..design.terms import find, fingerprints, has_covariate, orders, with_nodes
from ..families.base import Family
from ..joint.existence import judge
from ..joint.sampling.chains import Chains
from ..record import Record, Scales
from ..solvers.fit import Fit
from ..solvers.prediction import NodeRows, by_node, located
from .likelihood_ratios import losses
from .spreads import moderator_design, precision_slopes

# A model with no rows is measured on drawn ones, which gives a strength to about 3% of itself.
_DRAWN_ROWS, _FEWEST_DRAWN_ROWS, _DRAWN_CELLS, _SWEEPS = 4000, 500, 2e5, 25
_TOL = 1e-6  # as of a fit


def strengths(problem: Problem, fit: Fit) -> tuple[Floats, Floats | None]:
    """Return a strength for each coefficient, and the deviations that go with the loadings.

    The coefficients of a term with levels share one strength, which has no sign.
    """
    return term_strengths(problem, fit), factor_deviations(problem, fit)


def term_strengths(problem: Problem, fit: Fit) -> Floats:
    return _strengths(
        problem.data,
        problem.layout,
        fit,
        set(problem.wide_counts),
        problem.whole(plain_keys(fit.keys)),
    )


def factor_deviations(problem: Problem, fit: Fit) -> Floats | None:
    if not fit.factors:
        return None
    data, roots = problem.data, fit.factors.orders.tolist()
    return deviations(data, problem.layout, fit, roots, np.arange(data.p))


def deviations(data: Dataset, layout: Layout, fit: Fit, roots: list[int], nodes: Indices) -> Floats:
    """Return the root of each statistic's mean conditional variance, (roots, variables)."""
    found = np.ones((len(roots), data.p))
    for s, codes, likelihood in located(data, fit.conditionals, layout, nodes.tolist(), _TOL):
        variances = likelihood.mean_variances()
        for place, root in enumerate(roots):
            if data.families[s].roots_coincide or root in codes:
                found[place, s] = (
                    max(variances[codes.index(root) if root in codes else 0], 0) ** 0.5
                )
    return found


def _deviation(rows: NodeRows, root: int) -> float:
    return max(float(rows.variances(root) @ rows.share), 0) ** 0.5


def scales(data: Dataset, layout: Layout, fit: Fit) -> Scales:
    """Measure what is needed to read a higher term as a change in its pairs."""
    highest = max(int(roots_of(fit.keys).max()), 2)
    mean = np.zeros((highest + 1 + max(len(f.indicators) for f in data.families), data.p))
    slope = np.zeros((highest + 1, data.p))
    for s, (family, sample) in enumerate(zip(data.families, data.samples, strict=True)):
        values = np.append(sample.values, 0.0)
        share = np.append(sample.share, max(1 - sample.share.sum(), 0) * (sample.n_zeros > 0))
        second = family.statistic(values, 2)
        second = second - share @ second
        for code in (*range(2, highest + 1), *family.indicators):
            mean[code, s] = share @ (statistic := family.statistic(values, code))
            if code > 0 and (variance := share @ second**2) > 0:
                slope[code, s] = share @ (second * (statistic - mean[code, s])) / variance
    joined = np.setdiff1d(fit.keys[orders(fit.keys, data.p) > 1, 1:], -1)
    deviation, design = np.ones(data.p), moderator_design(data)
    precision = np.eye(design.shape[1], 1).repeat(data.p, axis=1)
    for rows in by_node(data, fit.conditionals, layout, joined[joined < data.p].tolist()):
        # A node that is only in higher terms has no root 2, so its slope converts another.
        own = [2] if rows.family.roots_coincide else [r for r in rows.roots if r > 1]
        if own and slope[own[0], rows.node]:
            deviation[rows.node] = _deviation(rows, own[0]) / abs(slope[own[0], rows.node])
            if data.moderators:
                variances = rows.variances(own[0])[rows.group]
                precision[:, rows.node] = precision_slopes(variances, design, layout.share)
    deviation = np.nan_to_num(deviation, nan=1, posinf=1)
    return Scales(deviation, mean, slope, precision if data.moderators else None)


def given_strengths(record: Record) -> Floats:
    """Measure a model that has no rows on its own draws.

    If it has no joint distribution, G is taken to second order, at rough deviations.
    """
    if (drawn := _drawn(record)) is not None:
        return _strengths(*drawn, record.fit, (), plain_keys(record.fit.keys))
    scaled = record.rough_strengths * (record.orders > 1)
    return np.where(
        _is_normal_pair(record.schema.families, record.fit),
        np.clip(scaled, -1, 1),
        np.sign(scaled) * np.sqrt(-np.expm1(-(scaled**2))),
    )


def given_scales(record: Record) -> Scales | None:
    return None if (drawn := _drawn(record)) is None else scales(*drawn, record.fit)


def _drawn(record: Record) -> tuple[Dataset, Layout] | None:
    joint, rng = record.joint(), np.random.default_rng(0)
    if judge(joint, joint.own()).normalizable is False:
        return None
    n = int(np.clip(_DRAWN_CELLS / joint.p, _FEWEST_DRAWN_ROWS, _DRAWN_ROWS))
    chains = Chains.at(joint, joint.own(), np.zeros(n, np.intp), np.zeros((n, joint.p)), rng)
    values = chains.run(1, _SWEEPS, strict=False)[0]
    if (chains.failed >= 0).any():
        return None
    families = record.schema.families
    data = Dataset(sparse.csc_matrix(values), families, np.ones(n), np.empty((n, 0)))
    return data, lay_out(data, {2, *statistics_of(record.fit.keys).ravel().tolist()})


def _is_normal_pair(families: Sequence[Family], fit: Fit) -> Mask:
    """Mark the pairs of variables that are normal given the others, and share no factor."""
    keys, p = fit.keys, len(families)
    is_normal = np.array([*(family.is_normal and not fit.factors for family in families), False])
    is_normal[np.minimum(keys[roots_of(keys) > 2, 1:], p)] = False
    is_pair = (keys[:, 0] == 2) & (orders(keys, p) == 2) & ~has_covariate(keys, p)
    return is_pair & is_normal[np.minimum(keys[:, 1:3], p)].all(axis=1)


def _strengths(
    data: Dataset, layout: Layout, fit: Fit, too_narrow: Container[int], whole: Keys
) -> Floats:
    """`whole` has the key of each coefficient's term."""
    keys, values = fit.keys, np.zeros(len(fit.keys))
    sizes, is_normal = orders(keys, data.p), _is_normal_pair(data.families, fit)
    pairs = keys[is_normal, 1:3]
    deviation = deviations(data, layout, fit, [2], np.unique(pairs))[0]
    values[is_normal] = np.clip(fit.coef[is_normal] * deviation[pairs].prod(axis=1), -1, 1)

    _, term, counts = np.unique(fingerprints(whole), return_inverse=True, return_counts=True)
    rest = np.flatnonzero((sizes > 1) & ~is_normal)
    with np.errstate(all="ignore"):
        per_row = 2 * _divergences(data, layout, fit, term, rest, too_narrow)[rest] / sizes[rest]
    signs = np.where(counts[term[rest]] > 1, 1, np.sign(fit.coef[rest]))
    values[rest] = signs * np.sqrt(-np.expm1(-per_row))
    return np.nan_to_num(values)


def _divergences(
    data: Dataset,
    layout: Layout,
    fit: Fit,
    term: Indices,
    wanted: Indices,
    too_narrow: Container[int],
) -> Floats:
    """For the `wanted` coefficients, add up what their term is worth at each of its nodes."""
    conditionals, total = fit.conditionals, np.zeros(len(fit.keys))
    if not len(wanted):
        return total
    listed = conditionals.by_node
    places = find(with_nodes(listed.keys, listed.nodes), fit.keys)
    places[~np.isin(places, wanted)] = -1
    work = workspace(layout, fit.factors)
    for s in np.unique(listed.nodes[places >= 0]).tolist():
        family, mine = data.families[s], places[listed.rows(s)]
        terms = np.where(mine >= 0, term[mine], -1)
        numbers = sorted(set(terms.tolist()) - {-1})
        groups = [np.flatnonzero(terms == number) for number in numbers]
        edge = family.edge(*(moment[s] for moment in data.margins)) * (fit.score.nobs > 0)
        share = layout.share if s in too_narrow else None
        total[numbers] += losses(work, s, family, edge, conditionals.of(s), groups, share)
    return total[term]
