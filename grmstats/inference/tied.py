"""The fit under "no difference": groups share their terms, and keep all else to themselves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve

from ..arrays import Floats, Keys
from ..design.problem import Problem
from ..runtime.options import Options
from ..runtime.parallel import Runner
from ..solvers.fit import Fit
from ..solvers.newton_model import Quadratic
from ..solvers.objective import Objective
from ..solvers.refit import Solution, ridge_of, starting_at
from ..solvers.secants import Secants
from .scores import cholesky

# The Newton decrement, in nats over all rows, at which to stop; and more of it for each loading, as
# those converge slowly. A score test corrects for the rest, to first order.
_ENOUGH, _A_LOADING = 1e-3, 5e-3
_MOST_HALVINGS = 30


class Tied:
    """Group g's coefficients of the terms are `scales[g]` times the shared ones.

    A point holds each group's own coefficients in turn, and then the shared ones. Values are sums
    over all rows. What has no finite estimate in a group's own fit keeps its ridge there.
    """

    def __init__(
        self, problems: Sequence[Problem], fits: Sequence[Fit], terms: Keys, runner: Runner
    ) -> None:
        held = [problem.holding(fit.factors) for problem, fit in zip(problems, fits, strict=True)]
        self._fits, self._objectives = fits, [Objective(each, terms, runner) for each in held]
        self._ridges = [ridge_of(*pair) for pair in zip(self._objectives, fits, strict=True)]
        self._sizes = [problem.data.nobs for problem in problems]
        self._ends = np.cumsum([objective.n_own for objective in self._objectives])
        self._starts = [starting_at(*pair) for pair in zip(self._objectives, fits, strict=True)]

    def fit(self, scales: Floats, options: Options) -> tuple[list[Fit], Floats]:
        """Return each group's fit, and the shared coefficients."""
        point, secants, converged = self._start(scales), Secants(), False
        enough = _ENOUGH + _A_LOADING * sum(fit.factors.loadings.size for fit in self._fits)
        value = self._evaluate(point, scales)
        for _ in range(options.maxiter):
            models = self._models(self._spread(point, scales))
            newton = _Newton(self._objectives, models, self._sizes, scales)
            if not self._fits[0].factors:
                secants.forget()
            step = secants.step(point, newton.gradient, newton.step)
            if converged := bool(-newton.gradient @ step <= enough):
                break
            for _ in range(_MOST_HALVINGS):
                if (lower := self._evaluate(trial := point + step, scales)) < value:
                    point, value = trial, lower
                    break
                step /= 2
            else:
                self._evaluate(point, scales)
                if not secants.forget():
                    break
        parts = zip(
            self._objectives, self._spread(point, scales), self._ridges, models, strict=True
        )
        fits = [
            Solution(o, coef, ridge, model, o.losses.sum(), True, True).fit(0.0, options.gamma)
            for o, coef, ridge, model in parts
        ]
        unconverged = () if converged else tuple(range(fits[0].p))
        return [replace(fit, unconverged=unconverged) for fit in fits], point[self._ends[-1] :]

    def _start(self, scales: Floats) -> Floats:
        """Take the minimum of the groups' quadratic models, unless no terms at all do better."""
        for objective, coef in zip(self._objectives, self._starts, strict=True):
            objective.evaluate(coef)
        models = self._models(self._starts)
        newton = _Newton(self._objectives, models, self._sizes, scales)
        own = [coef[o.n_own :] for o, coef in zip(self._objectives, self._starts, strict=True)]
        shared = newton.nearest(own)
        parts = zip(self._objectives, self._starts, models, scales * shared - own, strict=True)
        near = [(coef + o.complete(model, step))[: o.n_own] for o, coef, model, step in parts]
        bare = [starting_at(o, None)[: o.n_own] for o in self._objectives]
        points = np.concatenate([*near, shared]), np.concatenate([*bare, 0 * shared])
        return min(points, key=lambda point: self._evaluate(point, scales))

    def _spread(self, point: Floats, scales: Floats) -> list[Floats]:
        *own, shared = np.split(point, self._ends)
        return [np.append(mine, scale * shared) for mine, scale in zip(own, scales, strict=True)]

    def _evaluate(self, point: Floats, scales: Floats) -> float:
        """As in `Objective.evaluate`, intercepts in `point` are lowered into their domain."""
        total, own = 0.0, np.split(point, self._ends)
        for g, coef in enumerate(self._spread(point, scales)):
            value = self._objectives[g].evaluate(coef) + self._ridges[g] @ coef**2 / 2
            own[g][:] = coef[: len(own[g])]
            total += self._sizes[g] * float(value)
        return total if np.isfinite(total) else np.inf

    def _models(self, coefs: Sequence[Floats]) -> list[Quadratic]:
        parts = zip(self._objectives, coefs, self._ridges, strict=True)
        return [objective.quadratic(coef, ridge) for objective, coef, ridge in parts]


class _Newton:
    """The groups' quadratic models, added up once their own coefficients are eliminated."""

    def __init__(
        self,
        objectives: Sequence[Objective],
        models: Sequence[Quadratic],
        sizes: Sequence[float],
        scales: Floats,
    ) -> None:
        self._groups = list(zip(objectives, models, sizes, scales, strict=True))
        self._factor = cholesky(sum(n * s * m.dense() * s[:, None] for _, m, n, s in self._groups))
        own = [n * m.gradient[: o.n_own] for o, m, n, _ in self._groups]
        shared = sum(n * s * m.gradient[o.n_own :] for o, m, n, s in self._groups)
        self.gradient = np.concatenate([*own, shared])

    def nearest(self, coefs: Sequence[Floats]) -> Floats:
        """Return the shared coefficients that lose least against the groups' own."""
        pairs = zip(self._groups, coefs, strict=True)
        return cho_solve(self._factor, sum(n * s * (m.dense() @ x) for (_, m, n, s), x in pairs))

    def step(self, gradient: Floats) -> Floats:
        *own, right = np.split(gradient, np.cumsum([o.n_own for o, *_ in self._groups]))
        aimed, steps = [], []
        for (objective, model, n, scale), mine in zip(self._groups, own, strict=True):
            whole = np.append(mine / n, 0 * scale)
            whole = model.coupling.gradient(whole) if model.coupling else whole
            aimed.append(objective.aimed(model, whole))
            right = right + n * scale * aimed[-1].reduced
        shared = -cho_solve(self._factor, right)
        for (objective, _, _, scale), model in zip(self._groups, aimed, strict=True):
            steps.append(objective.following(model, scale * shared)[: objective.n_own])
        return np.concatenate([*steps, shared])
