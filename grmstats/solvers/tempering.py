"""The temperatures through which a Poisson fit to very heavy tails is reached.

Poisson can widen a column of large counts only by a second, narrow mode far from zero. A is then
almost the larger of two smooth functions, and Newton's method does not see the kink between them
until it is on it. Dividing the log density by a temperature t, and multiplying A by t, rounds the
kinks off. The solutions lie nearly on a line in t, which is followed down to t = 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

from ..design.problem import TEMPERATURE_RATIO

PLAIN_STEPS = 30  # of Newton's method, before a fit is tempered
HOT_STEPS = 100  # at each temperature


Solution = TypeVar("Solution")


def tempered(
    first: float, start: Solution, solve: Callable[[Solution, float, float], Solution | None]
) -> Solution:
    """Solve at temperatures from `first` down to 1, each from the solution before.

    `solve` also gets the temperature before, or 0. It ends the descent by returning None.
    """
    previous = 0.0
    for power in range(round(math.log(first, TEMPERATURE_RATIO)), -1, -1):
        if (found := solve(start, TEMPERATURE_RATIO**power, previous)) is None:
            break
        start, previous = found, TEMPERATURE_RATIO**power
    return start
