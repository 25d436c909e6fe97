"""Benjamini and Hochberg's control of false discoveries, among all candidates of each order."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, chdtri

from ..arrays import Floats, Keys, Mask
from ..design.levels import is_first
from ..design.problem import Problem
from ..design.terms import orders, term_groups


def n_candidates(problem: Problem) -> Floats:
    """Count the candidate terms, by order."""
    counts = problem.counts.sum(axis=0)
    return counts / np.maximum(np.arange(len(counts)), 1)


def q_values(problem: Problem, terms: Keys, statistics: Floats) -> Floats:
    """Candidates that are not among these terms count as having a p-value of 1."""
    values, sizes = chdtrc(1, statistics), orders(terms, problem.data.p) * is_first(terms)
    for order, count in enumerate(n_candidates(problem)[1:], 1):
        rows = np.flatnonzero(sizes == order)
        rows = rows[np.argsort(-statistics[rows])]
        scaled = values[rows] * max(count, len(rows)) / np.arange(1, len(rows) + 1)
        values[rows] = np.minimum.accumulate(scaled[::-1])[::-1]
    for group in term_groups(terms):
        values[group] = values[group[0]]
    return np.minimum(values, 1)


def thresholds(
    problem: Problem, fdr: float, terms: Keys, statistics: Floats, among: Mask
) -> Floats:
    """Return the statistic that each term needs, given the discoveries `among` them."""
    counts, sizes = np.maximum(n_candidates(problem), 1), orders(terms, problem.data.p)
    among = among & is_first(terms)
    passing = q_values(problem, terms[among], statistics[among]) <= fdr
    found = np.maximum(np.bincount(sizes[among][passing], minlength=len(counts)), 1)
    return chdtri(1, np.minimum(fdr * found / counts, 1))[sizes]
