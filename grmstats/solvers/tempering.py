"""The temperatures through which a Poisson fit to very heavy tails is reached.

Poisson can widen a column of large counts only by a second, narrow mode far from zero. A is then
almost the larger of two smooth functions, and Newton's method does not see the kink between them
until it is on it. Dividing the log density by a temperature t, and multiplying A by t, rounds the
kinks off. The solutions lie nearly on a line in t, which is followed down to t = 1.
"""

from __future__ import annotations

import math

from ..design.problem import TEMPERATURE_RATIO

PLAIN_STEPS = 30  # of Newton's method, before a fit turns to annealing
HOT_STEPS = 100  # at each temperature


def temperatures(first: float) -> list[float]:
    count = round(math.log(first, TEMPERATURE_RATIO))
    return [TEMPERATURE_RATIO**power for power in range(count, -1, -1)]
