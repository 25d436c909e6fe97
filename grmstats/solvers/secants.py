"""Limited-memory BFGS, which learns the part of the Hessian that the nodes' blocks leave out."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from ..arrays import Floats

_MEMORY = 30  # steps


class Secants:
    def __init__(self) -> None:
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
        self._latest: tuple[Floats, Floats] | None = None

    def step(self, coef: Floats, gradient: Floats, newton: Callable[[Floats], Floats]) -> Floats:
        """`newton` maps a gradient to the step that the blocks alone would take."""
        if self._latest is not None:
            move, change = coef - self._latest[0], gradient - self._latest[1]
            if (curvature := float(move @ change)) > 0:
                self._pairs.append((move, change, curvature))
        self._latest, shares = (coef, gradient), []
        for move, change, curvature in reversed(self._pairs):
            shares.append(move @ gradient / curvature)
            gradient = gradient - shares[-1] * change
        step = newton(gradient)
        for (move, change, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            step -= (share + change @ step / curvature) * move
        return step

    def forget(self) -> bool:
        """Return whether there was anything to forget."""
        had_any, self._latest = bool(self._pairs), None
        self._pairs.clear()
        return had_any
