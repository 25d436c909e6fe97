from collections.abc import Sequence

from ...arrays import Floats, Keys
from ..kernels.kernel import Kernel
from ..lasso.design import Design
from ..lasso.table import Workspace

class Divergence(Design):
    def __init__(
        self, work: Workspace, kernel: Kernel, node: int, keys: Keys, edge: float, coef: Floats
    ) -> None: ...
    def without(self, dropped: Sequence[int]) -> float: ...
