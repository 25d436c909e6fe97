import numpy as np
from numpy.typing import ArrayLike, NDArray

from .blocks import Blocks

_Floats = NDArray[np.float64]

class Sweep:
    information: _Floats
    coef: _Floats
    inside: NDArray[np.bool_]
    def __init__(
        self, blocks: Blocks, ridge: _Floats, coef: _Floats, gradient: _Floats
    ) -> None: ...
    def worths(self, skew: _Floats) -> _Floats: ...
    def enter(self, terms: ArrayLike, skew: _Floats, price: _Floats) -> float: ...
    def leave(self, terms: ArrayLike, skew: _Floats) -> float: ...
    def select(
        self, may_enter: ArrayLike, may_leave: ArrayLike, skew: _Floats, price: _Floats
    ) -> float: ...
    def joint_information(self, groups: NDArray[np.int64]) -> _Floats: ...
