from collections.abc import Iterable

from ...arrays import Floats, Indices, Mask
from .blocks import Blocks

class Sweep:
    information: Floats
    coef: Floats
    inside: Mask
    skew: Floats
    least_worth: Floats
    def __init__(
        self, blocks: Blocks, ridge: Floats, coef: Floats, gradient: Floats, number: Indices
    ) -> None: ...
    def worths(self, terms: Iterable[int]) -> Floats: ...
    def toggle(self, terms: Iterable[int]) -> float: ...
    def select(self, may_enter: Mask, may_leave: Mask, price: Floats) -> float: ...
