import numpy as np
from numpy.typing import NDArray

from .kernel import Kernel

def interpolated(
    kernel: Kernel, eta: NDArray[np.float64], slot: int, second: int = ..., error: float = ...
) -> NDArray[np.float64]: ...
