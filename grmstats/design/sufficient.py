"""A few rows that stand for a table of normal variables, whose likelihood needs only moments."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from ..families import family_named
from .dataset import Dataset
from .planes import Layout, lay_out
from .problem import Problem


def smallest_layout(problem: Problem) -> Layout:
    """Return the fewest rows on which every node has the same likelihood and penalties.

    For normal pairs, those are the corners of a simplex with the data's mean and covariance.
    """
    data, layout = problem.data, problem.layout
    size = data.p + data.covariates.shape[1] + 1
    is_normal = problem.roots == [1, 2] and all(family.is_normal for family in data.families)
    if not (is_normal and layout.dense and data.n > 2 * size):
        return layout
    columns = np.vstack([layout.planes[layout.plane_of[2]], layout.covariates])
    mean = columns @ layout.share
    centred = (columns - mean[:, None]) * np.sqrt(layout.share)
    factor = linalg.qr(centred.T, overwrite_a=True, mode="raw", check_finite=False)[1]
    rows = mean + np.sqrt(size) * linalg.helmert(size).T @ factor
    matrix, families = sparse.csc_matrix(rows[:, : data.p]), (family_named("gaussian"),) * data.p
    return lay_out(Dataset(matrix, families, np.ones(size), rows[:, data.p :]), problem.roots)
