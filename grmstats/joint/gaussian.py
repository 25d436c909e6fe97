"""Models of order 2 whose square roots are multivariate normal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ..arrays import Floats
from .density import Joint


@dataclass(frozen=True)
class Normal:
    """Densities exp(linear x - x' precision x / 2), one for each row of `linear`."""

    factor: Floats  # the precision's lower Cholesky factor
    linear: Floats

    @classmethod
    def of(cls, joint: Joint, own: Floats) -> Normal | None:
        """Return None if the model is of another kind. It must be normalizable."""
        if not joint.flags("is_normal").all() or any(roots != (1, 2) for roots in joint.roots):
            return None
        precision = np.diag(-2 * own[0, ::2])  # covariates enter only the mean
        if joint.interacts.any():
            s, t = joint.keys[joint.interacts, 1:3].T
            precision[s, t] = precision[t, s] = -joint.coef[joint.interacts]
        for sign, loadings in zip(joint.factors.signs, joint.factors.loadings, strict=True):
            precision -= sign * (np.outer(loadings, loadings) - np.diag(loadings**2))
        return cls(cholesky(precision, lower=True), own[:, 1::2])

    def _whitened_means(self) -> Floats:
        return solve_triangular(self.factor, self.linear.T, lower=True)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Return n independent rows. `linear` has one row, or n."""
        return self.colour(rng.standard_normal((n, len(self.factor))))

    def colour(self, noise: Floats) -> Floats:
        """Turn rows of standard normal values into rows of the model."""
        white = noise.T + self._whitened_means()
        return solve_triangular(self.factor, white, lower=True, trans="T").T

    def log_density(self, x: Floats) -> Floats:
        white = self.factor.T @ x.T - self._whitened_means()
        constant = np.log(np.diag(self.factor) / np.sqrt(2 * np.pi)).sum()
        return constant - (white**2).sum(axis=0) / 2
