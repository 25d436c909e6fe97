from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..kernels.kernel import Kernel
from ..lasso.design import Memo
from ..lasso.table import Table, Workspace

_Floats = NDArray[np.float64]
_Counts = NDArray[np.int64]

class Nodes:
    observed: _Floats
    gradient: _Floats
    diagonal: _Floats
    variances: _Floats
    def __init__(
        self,
        table: Table,
        indices: Sequence[int],
        kernels: Sequence[Kernel],
        edges: Sequence[float],
        memos: Sequence[Memo | None],
        start: _Counts,
        keys: NDArray[np.int32],
        allowance: float,
    ) -> None: ...
    def set_kernels(self, kernels: Sequence[Kernel]) -> None: ...
    def aim_for(self, tol: float) -> None: ...
    def build(self, work: Workspace, first: int, stride: int) -> None: ...
    def move_to(self, coef: _Floats) -> None: ...
    def evaluate(
        self,
        work: Workspace,
        first: int,
        stride: int,
        coef: _Floats,
        out: _Floats,
        n_free: _Counts | None = None,
        ridge: _Floats | None = None,
        slack: float = 0,
        by_row: _Floats | None = None,
        by_node: _Floats | None = None,
    ) -> None: ...
    def differentiate(
        self,
        work: Workspace,
        first: int,
        stride: int,
        ridge: _Floats | None = None,
        held: _Counts | None = None,
        known: _Counts | None = None,
        tests: _Floats | None = None,
    ) -> None: ...
    def borrow(self, other: Nodes, places: _Counts) -> None: ...
    def hessian(self, s: int) -> _Floats: ...
    def eliminate(self, held: _Counts, ridge: _Floats) -> tuple[_Floats, _Floats]: ...
    def reduce(self, held: _Counts, factors: _Floats, gradient: _Floats) -> _Floats: ...
    def complete(
        self, held: _Counts, factors: _Floats, reduced: _Floats, step: _Floats
    ) -> _Floats: ...
