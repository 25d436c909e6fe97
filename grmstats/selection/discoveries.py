"""Benjamini and Hochberg's control of false discoveries, among all candidates of each order."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, chdtri

from ..arrays import Floats, Indices, Mask
from ..design.problem import Problem


def n_candidates(problem: Problem) -> Floats:
    """Count the candidate terms, by order."""
    counts = problem.counts.sum(axis=0)
    return counts / np.maximum(np.arange(len(counts)), 1)


def q_values(problem: Problem, orders: Indices, statistics: Floats) -> Floats:
    """Candidates that are not among these terms count as having a p-value of 1."""
    values = chdtrc(1, statistics)
    for order, count in enumerate(n_candidates(problem)):
        rows = np.flatnonzero(orders == order)
        rows = rows[np.argsort(-statistics[rows])]
        scaled = values[rows] * max(count, len(rows)) / np.arange(1, len(rows) + 1)
        values[rows] = np.minimum.accumulate(scaled[::-1])[::-1]
    return np.minimum(values, 1)


def thresholds(
    problem: Problem, fdr: float, orders: Indices, statistics: Floats, among: Mask
) -> Floats:
    """Return the statistic that each term needs, given the discoveries `among` them."""
    counts = np.maximum(n_candidates(problem), 1)
    passing = q_values(problem, orders[among], statistics[among]) <= fdr
    found = np.maximum(np.bincount(orders[among][passing], minlength=len(counts)), 1)
    return chdtri(1, np.minimum(fdr * found / counts, 1))[orders]
