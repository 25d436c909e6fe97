from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Keys, Singles

class ProductScan:
    def __init__(
        self,
        nodes: Any,
        errors: Any,
        baselines: Singles,
        columns: Any,
        barred: Keys,
        linked: NDArray[np.uint8],
        by_class: Floats,
        per_coefficient: float,
        nobs: float,
        least: float,
        count: int,
        width: int,
    ) -> None: ...
    def add(self, rows: Keys, w: Singles, skew: float, first: int) -> None: ...
    def keep(self, members: Keys, df: int) -> None: ...
    def best(self) -> tuple[Singles, Keys]: ...
