"""The quadratic model of a joint fit, and how it is solved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from .._core.joint.blocks import Blocks
from ..arrays import Floats, Mask
from ..messages import warn_not_converged
from .loadings import Coupling

_DENSE_UP_TO = 6000  # terms: 300 MB
_MOST_ITERATIONS = 3000
_PINNED = 1e6  # times its curvature: a ridge that holds a term still


@dataclass(frozen=True)
class Quadratic:
    """The Newton model in the terms, with each node's own coefficients eliminated."""

    blocks: Blocks
    ridge: Floats  # of the terms
    curvature: Floats  # the terms' Hessian diagonal, before elimination
    variances: Floats  # by node: the mean conditional variance of T(x)
    factors: Floats  # as Nodes.eliminate returns them
    node_gradient: Floats
    # These follow from the gradient, which `Objective.aimed` replaces.
    gradient: Floats  # of all coefficients, before elimination
    reduced: Floats
    own_decrements: Floats  # by node
    node_reduced: Floats
    coupling: Coupling | None
    cholesky: list[Any] = field(default_factory=list)  # once it is known
    unrotated: list[Callable[[Floats], Floats]] = field(default_factory=list)  # the coupling's, too

    def dense(self) -> Floats:
        matrix = self.blocks.dense()
        matrix[np.diag_indices_from(matrix)] += self.ridge
        return matrix

    def solve(self, right: Floats, accuracy: float) -> Floats:
        """Solve for a vector, or for the columns of a matrix.

        Conjugate gradients get as much time as a Cholesky factorisation would take.
        """
        size, columns = len(self.ridge), np.atleast_2d(right.T)
        if right.size == 0:
            return right
        budget = int(size**3 / 50 / (len(self.blocks) + 30_000) / len(columns))
        if size > _DENSE_UP_TO:
            budget = _MOST_ITERATIONS
        if budget >= 20 and not self.cholesky:
            hessian, jacobi = self._operators
            runs = [cg(hessian, b, rtol=accuracy, maxiter=budget, M=jacobi) for b in columns]
            short = any(failed for _, failed in runs)
            if short and size > _DENSE_UP_TO and right.ndim == 2:  # a Newton step can be rough
                warn_not_converged(
                    f"The standard errors of these {size:,} terms are approximate: their "
                    "iterative solver stopped short. Use a larger lam."
                )
            if size > _DENSE_UP_TO or not short:
                return np.transpose([x for x, _ in runs]).reshape(right.shape)
        if not self.cholesky:
            self.cholesky.append(self._factor())
        return linalg.cho_solve(self.cholesky[0], right, check_finite=False)

    def given(self, is_fixed: Mask, move: Floats) -> Floats:
        """Return the best step of the terms, of which some make this move."""
        move, pins = move * is_fixed, _PINNED * is_fixed * (self.curvature + self.ridge)
        right = self.reduced + self.blocks.multiply(move) if len(move) else move
        pinned = replace(self, ridge=self.ridge + pins, cholesky=[])
        return np.where(is_fixed, move, -pinned.solve(right * ~is_fixed, 1e-2))

    def _factor(self) -> Any:
        """Factorise, though rounding may have left the matrix just short of positive definite."""
        matrix, damping = self.dense(), 1e-13
        diagonal = matrix.diagonal().copy()
        while True:
            try:
                return linalg.cho_factor(matrix, lower=True, check_finite=False)
            except linalg.LinAlgError:
                damping *= 100
                if damping > 1e30:
                    raise
                np.fill_diagonal(matrix, diagonal * (1 + damping))

    @cached_property
    def _operators(self) -> tuple[Any, Any]:
        blocks, shape = self.blocks, (len(self.ridge),) * 2
        diagonal = np.bincount(blocks.places, blocks.diagonals(), blocks.size)
        ridge = self.ridge + 1e-12 * diagonal
        return (
            LinearOperator(shape, lambda v: blocks.multiply(v) + ridge * v, dtype=float),
            LinearOperator(shape, lambda v: v / (diagonal + ridge), dtype=float),
        )
