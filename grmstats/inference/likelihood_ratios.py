"""What each node's conditional loses when one of its terms is taken out.

The loss is the mean Kullback-Leibler divergence from the fitted conditional to the nearest one
without the term. Where a node is at its own optimum, 2 n times that is the likelihood ratio
statistic. Unlike the statistic it is never negative, so it also serves a lasso, a maximum
likelihood fit and coefficients that were given.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .._core.joint.divergence import Divergence
from .._core.lasso.rowwise import NodeLikelihood
from .._core.lasso.table import Workspace
from ..arrays import Floats, Indices, Keys
from ..design.levels import roots_of
from ..families.base import Family

_DAMPING = 1e-11  # of a Hessian with a unit diagonal


def losses(
    work: Workspace,
    node: int,
    family: Family,
    edge: float,
    conditional: tuple[Keys, Floats],
    groups: Sequence[Indices],
    share: Floats | None,
) -> Floats:
    """Return that of each group of a node's coefficients.

    Pass the rows' `share` where the family is too narrow, so that its likelihood overstates the
    evidence. Each loss is then divided by its score's variance in the rows, over that in the model.
    """
    keys, coef = conditional
    kernel = family.kernel(family.codes(roots_of(keys).tolist()))
    divergence = Divergence(work, kernel, node, keys, edge, coef)
    found = np.array([divergence.without(group.tolist()) for group in groups])
    if share is None:
        return found
    likelihood = NodeLikelihood(work, kernel, node, keys, edge)
    likelihood.locate(coef)
    inverse = solve(likelihood.curvature(), np.eye(len(keys)))
    with np.errstate(all="ignore"):
        inflations = (inverse @ likelihood.scores()) ** 2 @ share / inverse.diagonal()
        return found / np.fmax([inflations[group].mean() for group in groups], 1)


def solve(hessian: Floats, right: Floats) -> Floats:
    """Solve with a Hessian that may be singular, in a way that does not depend on units."""
    hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
    unit = 1 / np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
    scaled, damping = hessian * unit * unit[:, None], _DAMPING
    while True:
        factor, failed = dpotrf(scaled + damping * np.eye(len(unit)))
        if not failed:
            return (dpotrs(factor, (right.T * unit).T)[0].T * unit).T
        damping *= 100
