"""How far to go along a Newton step of the joint fit.

Where a conditional has two modes, its node can leave the quadratic model long before the others
do. So each node gets its own step length, and a term moves as far as its most cautious node.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.lasso.quadratic import next_damping
from ..arrays import Floats
from .newton_model import Quadratic
from .objective import Objective

_BY_NODE, _UNIFORM = 10, 50  # attempts
_SHRINK = 0.4  # of the step of a node that strays
_LEAST_SHRINK = 0.15  # beyond, the value is too unlike a parabola
# As shares of the decrease that the gradient promises: the least that a step must give, by how much
# a node may miss its quadratic model, and what ends the search.
_SUFFICIENT, _ASTRAY, _GOOD = 0.01, 0.02, 0.35
_UNSETTLED = 0.005  # of that decrease: what a node may leave to be gained by its own coefficients


@dataclass(frozen=True)
class Advance:
    coef: Floats
    value: float
    lengths: Floats  # by node


def search_line(
    objective: Objective,
    model: Quadratic,
    coef: Floats,
    step: Floats,
    ridge: Floats,
    value: float,
    negligible: float,
) -> Advance | None:
    """Go from `coef`, where the objective was last evaluated. None if no step lowers it.

    Nodes that have almost nothing to gain stay where they are, and so cost no evaluation. Together
    they give up at most `negligible`.
    """
    before, noise, promise = objective.losses.copy(), objective.noise, -model.gradient @ step
    slack = objective.slack(_UNSETTLED * float(promise))

    def attempt(move: Floats, lengths: Floats) -> Advance | None:
        trial, slope = coef + move, model.gradient @ move
        reached = objective.evaluate(trial, ridge, slack) + float(ridge @ trial**2) / 2
        gains = slope <= noise and reached <= value + _SUFFICIENT * slope + noise
        return Advance(trial, reached, lengths.copy()) if gains else None

    best, move, lengths = None, step, np.ones(len(before))
    moving = np.ones(len(before), bool)
    with np.errstate(over="ignore", invalid="ignore"):
        if negligible and not objective.loadings:
            moving = objective.predicted(model, step, lengths)[1] > negligible / len(before)
            move = objective.complete(model, step[objective.n_own :], lengths * moving)
        for _ in range(_BY_NODE if len(before) > 1 and not objective.loadings else 0):
            found = attempt(move, lengths)
            if found is not None and (best is None or found.value < best.value):
                best = found
            linear, quadratic = objective.predicted(model, move, lengths * moving)
            excess = np.nan_to_num(objective.losses - before - linear - 2 * quadratic, nan=np.inf)
            astray = excess > _ASTRAY * promise + noise
            if not astray.any() or (found is not None and value - found.value > _GOOD * promise):
                break
            lengths[astray] *= _SHRINK
            move = objective.complete(model, step[objective.n_own :], lengths * moving)
        if best is not None:
            objective.evaluate(best.coef)
            return best
        length = objective.loadings.longest(coef, step) if objective.loadings else 1.0
        for count in range(_UNIFORM):
            if (found := attempt(length * step, np.full(len(before), length))) is not None:
                return found
            shrink = 0.5 if count < 10 else 0.1
            if objective.has_positive_factors:  # to the lowest point of a parabola
                rise = (objective.losses - before).sum() / (length * promise)
                shrink = np.clip(np.nan_to_num(0.5 / (1 + max(rise, 0))), _LEAST_SHRINK, shrink)
            length *= shrink
    objective.evaluate(coef)
    return None


def next_dampings(
    objective: Objective, model: Quadratic, step: Floats, lengths: Floats, damping: Floats
) -> Floats:
    """Damp each node by the curvature that its Hessian missed."""
    if lengths.min() == 1 and not damping.any():
        return damping
    size = objective.by_nodes(objective.metric * step[objective.params] ** 2)
    curvature = 2 * objective.predicted(model, step, np.ones(len(size)))[1] / (size + 1e-300)
    return np.array(list(map(next_damping, damping, curvature, lengths)))
