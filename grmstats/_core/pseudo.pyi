from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .kernel import Kernel
from .table import Table, Workspace

_Floats = NDArray[np.float64]
_Counts = NDArray[np.int64]

class Nodes:
    def __init__(
        self,
        table: Table,
        indices: Sequence[int],
        kernels: Sequence[Kernel],
        edges: Sequence[float],
        start: _Counts,
        keys: NDArray[np.int32],
        observed: _Floats,
        keeps: bool,
    ) -> None: ...
    def set_kernels(self, kernels: Sequence[Kernel]) -> None: ...
    def build(self, work: Workspace, first: int, stride: int) -> None: ...
    def move_to(self, coef: _Floats) -> None: ...
    def evaluate(
        self,
        work: Workspace,
        first: int,
        stride: int,
        coef: _Floats,
        out: _Floats,
        gradient: _Floats | None = None,
        by_row: _Floats | None = None,
        by_node: _Floats | None = None,
    ) -> None: ...
    def differentiate(
        self,
        work: Workspace,
        first: int,
        stride: int,
        held: _Counts,
        ridge: _Floats,
        out: _Floats,
        factors: _Floats,
        blocks: _Floats,
        known: _Counts | None = None,
        variances: _Floats | None = None,
    ) -> None: ...
    def reduce(self, held: _Counts, factors: _Floats, gradient: _Floats) -> _Floats: ...
    def complete(
        self, held: _Counts, factors: _Floats, reduced: _Floats, step: _Floats
    ) -> _Floats: ...
