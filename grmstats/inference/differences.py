"""Test whether terms differ between groups, from each group's estimates and their influences.

1. A term's statistic is Welch's, with variances from the sandwich. It is taken for the coefficient
   and for the strength, and the lesser counts. So a change of units, which moves only the first,
   is no difference, and nor is a change of the means that moves only the second.
2. The terms were selected on these rows. So q-values count every candidate, with a p-value of 1
   for those that were not selected: as if all had been tested, and some results thrown away.
3. A term's mean over the groups is nearly independent of its differences. So selection does not
   bias the tests of the *common* terms, which were selected on all rows together. They share half
   of the error rate, and their statistics are summed in a second test, for many small differences.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.special import chdtrc, chdtri, fdtrc

from ..arrays import Floats, Indices, Mask

_MOST_CORRELATED = 0.6  # beyond, strengths of other families are unlike partial correlations
_MOST_SUMMED = 1000  # contrasts, as the sum's distribution needs the cube of their correlations


@dataclass(frozen=True)
class Estimates:
    """One group's estimates of the terms. A unit is a cluster, or else a row."""

    coef: Floats
    scale: Floats  # strength over coefficient
    influences: Floats  # (term, unit)
    units: Indices  # their numbers among those of all groups; a cluster can be in several
    variance: Floats  # at least the sum of the squared influences
    df: Floats  # of that variance


@dataclass(frozen=True)
class Differences:
    q_values: Floats
    common: Mask
    p_largest: float  # that any term differs, from the least q-value
    p_sum: float | None  # None where no term is common

    @property
    def pvalue(self) -> float:
        """Simes's combination of the two tests."""
        if self.p_sum is None:
            return self.p_largest
        return min(2 * min(self.p_largest, self.p_sum), max(self.p_largest, self.p_sum))


def differences(groups: Sequence[Estimates], n_candidates: Floats, common: Mask) -> Differences:
    """`n_candidates` gives, for each term, the number that share its error rate with it."""
    coef, scale, df = (
        np.column_stack([getattr(group, name) for group in groups])
        for name in ("coef", "scale", "df")
    )
    if not len(coef):
        return Differences(np.empty(0), np.empty(0, bool), 1.0, None)
    covariance = _covariance(groups)
    units = np.concatenate([group.units for group in groups])
    distinct = len(np.unique(units))
    most_df = distinct - 1 if distinct < len(units) else np.inf  # as in a paired test
    p_values = np.maximum(
        _welch(coef, covariance, df, most_df),
        _welch(coef * scale, _of_strengths(covariance, coef, scale), df, most_df),
    )
    precision = np.linalg.solve(covariance, np.ones_like(coef)[..., None])[..., 0]
    pooled = (precision * coef).sum(axis=1) ** 2 / precision.sum(axis=1)
    weights = 1 / n_candidates
    if common.any():
        weights = (weights + common / common.sum()) / 2
    q_values = _step_up(p_values / weights)
    summed = np.lexsort((-pooled, ~common))[: min(common.sum(), _MOST_SUMMED // (len(groups) - 1))]
    p_sum = _sum_test(groups, covariance, p_values, summed) if len(summed) else None
    return Differences(q_values, common, float(q_values.min()), p_sum)


def _covariance(groups: Sequence[Estimates]) -> Floats:
    """Return each term's covariance between groups, which is diagonal unless they share units."""
    covariance = np.zeros((len(groups[0].coef), len(groups), len(groups)))
    for g, first in enumerate(groups):
        covariance[:, g, g] = first.variance
        for h, second in enumerate(groups[:g]):
            _, left, right = np.intersect1d(first.units, second.units, return_indices=True)
            products = first.influences[:, left] * second.influences[:, right]
            covariance[:, g, h] = covariance[:, h, g] = products.sum(axis=1)
    return covariance


def _of_strengths(covariance: Floats, coef: Floats, scale: Floats) -> Floats:
    """Return the covariance of the strengths, whose scales fall as their coefficients rise.

    For a gaussian pair, the partial correlation r has the variance (1 - r^2)^2 / n, and the scaled
    coefficient (1 + r^2) / n. That ratio serves for any family, at the least of the groups' r.
    """
    square = np.minimum(np.abs(coef * scale).min(axis=1), _MOST_CORRELATED) ** 2
    spread = scale * ((1 - square) / np.sqrt(1 + square))[:, None]
    return covariance * spread[:, None] * spread[..., None]


def _whitened_contrasts(covariance: Floats) -> Floats:
    """Return, for each term, contrasts of the groups that are uncorrelated and of variance 1."""
    contrasts = helmert(covariance.shape[1])
    values, vectors = np.linalg.eigh(contrasts @ covariance @ contrasts.T)
    values = np.maximum(values, np.finfo(float).eps * values[:, -1:])
    return (vectors / np.sqrt(values)[:, None]).transpose(0, 2, 1) @ contrasts


def _welch(values: Floats, covariance: Floats, df: Floats, most_df: float) -> Floats:
    """Return the p-values of Welch's test of equal means, for values of shape (term, group)."""
    k = values.shape[1]
    statistic = ((_whitened_contrasts(covariance) @ values[..., None]) ** 2).sum(axis=(1, 2))
    weights = 1 / covariance.diagonal(axis1=1, axis2=2)
    noise = ((1 - weights / weights.sum(axis=1, keepdims=True)) ** 2 / df).sum(axis=1)
    ratio = statistic / (k - 1) / (1 + 2 * (k - 2) * noise / (k**2 - 1))
    return fdtrc(k - 1, np.minimum((k**2 - 1) / (3 * noise), most_df), ratio)


def _step_up(weighted: Floats) -> Floats:
    """Return Benjamini and Hochberg's q-values, from each p-value over its share of the errors."""
    order, values = np.argsort(weighted), np.empty(len(weighted))
    scaled = weighted[order] / np.arange(1, len(order) + 1)
    values[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return np.minimum(values, 1)


def _sum_test(
    groups: Sequence[Estimates], covariance: Floats, p_values: Floats, terms: Indices
) -> float:
    """Refer the sum of correlated chi-squares to a chi-square with its first three moments."""
    contrasts, size = _whitened_contrasts(covariance[terms]), len(terms) * (len(groups) - 1)
    influences = np.zeros((size, max(group.units.max() for group in groups) + 1))
    for g, group in enumerate(groups):
        part = contrasts[:, :, g, None] * group.influences[terms, None]
        influences[:, group.units] += part.reshape(size, -1)
    correlation = influences @ influences.T
    np.fill_diagonal(correlation, 1)
    square = correlation @ correlation
    second, third = square.trace(), (square * correlation).sum()
    total = chdtri(len(groups) - 1, np.maximum(p_values[terms], np.finfo(float).tiny)).sum()
    df = second**3 / third**2
    return float(chdtrc(df, max((total - size) * second / third + df, 0)))
