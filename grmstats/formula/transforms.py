"""The functions that a formula may call without the caller supplying them.

A transform that learns from the training rows is a pair: one function returns plain numbers, and
the other applies them to any rows. Saved models hold those numbers under the same keywords.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import patsy
import patsy.builtins
from numpy.typing import NDArray

from ..arrays import Floats

ELEMENTWISE = frozenset(
    """abs absolute arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil clip cos cosh
    exp exp2 expm1 floor hypot log log10 log1p log2 logical_and logical_not logical_or maximum
    minimum power round sign sin sinh sqrt square tan tanh trunc where""".split()  # noqa: SIM905
)
NUMPY_NAMES = ELEMENTWISE | {"e", "inf", "pi"}
_PATSY = """C I ContrastMatrix Diff Helmert Poly Sum Treatment
    bs cc center cr scale standardize te""".split()  # noqa: SIM905
KNOWN: dict[str, Any] = {
    "np": np,
    "numpy": np,
    **{name: getattr(np, name) for name in ELEMENTWISE},
    **{name: getattr(patsy.builtins, name) for name in _PATSY},
}


class BadRows(Exception):
    """Some rows cannot be used. The caller, who knows their labels, words the error."""

    def __init__(self, rows: NDArray[np.bool_], problem: str, remedy: str) -> None:
        self.rows, self.problem, self.remedy = rows, problem, remedy


def finite(values: Any) -> Floats:
    """The values as floats, one row of the data in each row."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError("it needs numbers, so convert the column or use C()")
    bad = ~np.isfinite(array).reshape(len(array), -1).all(axis=1)
    if bad.any():
        raise BadRows(bad, "is not finite", "Drop those rows or change the expression.")
    return array.astype(np.float64)


def _learn_center(weights: Floats, x: Floats, /) -> dict[str, Any]:
    return {"mean": np.average(x, 0, weights).tolist(), "scale": 1.0}


def _learn_standardize(
    weights: Floats, x: Floats, /, center: bool = True, rescale: bool = True, ddof: int = 0
) -> dict[str, Any]:
    if rescale and not np.all(np.ptp(x, axis=0)):
        raise ValueError("its input is constant, so leave it out")
    mean = np.average(x, 0, weights)
    variance = weights @ (x - mean) ** 2 / (weights.sum() - ddof)
    return {
        "mean": mean.tolist() if center else 0.0,
        "scale": np.sqrt(variance).tolist() if rescale else 1.0,
    }


def _shift(x: Floats, *, mean: Any, scale: Any) -> Floats:
    return (x - np.asarray(mean)) / np.asarray(scale)


def _memorized(function: Any, *args: Any, **kwargs: Any) -> Any:
    """patsy's own transform, trained. Its private fields are read when learning, never later."""
    transform = function.__patsy_stateful_transform__()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    return transform


def _learn_bs(
    weights: Floats, x: Floats, /, df: Any = None, knots: Any = None, *args: Any, **kwargs: Any
) -> dict[str, Any]:
    spline = _memorized(patsy.bs, x, df, knots, *args, **kwargs)
    every, degree = spline._all_knots.tolist(), int(spline._degree)
    width = spline.transform(x, df, knots, *args, **kwargs).shape[1]
    low, *inner, high = every[degree : len(every) - degree]
    if knots is None and (weights != 1).any():
        inner = _quantiles(x.ravel(), weights, np.linspace(0, 1, len(inner) + 2)[1:-1]).tolist()
    return {
        "knots": [low, *inner, high],
        "degree": degree,
        "include_intercept": width == len(every) - degree - 1,
    }


def _quantiles(x: Floats, weights: Floats, shares: Floats) -> Floats:
    """``np.quantile(np.repeat(x, weights), shares)``, for weights of any size."""
    order = np.argsort(x)
    ends = np.cumsum(weights[order])
    fraction, place = np.modf(shares * max(ends[-1] - 1, 0))
    rows = np.searchsorted(ends, [place, place + 1], side="right")
    below, above = x[order[np.minimum(rows, len(x) - 1)]]
    return below + fraction * (above - below)


def _bs(x: Floats, *, knots: list[float], degree: int, include_intercept: bool) -> Any:
    low, *inner, high = knots
    if (outside := (x < low) | (x > high)).any():
        raise BadRows(
            outside.ravel(),
            f"is outside its knots ({low:g} to {high:g})",
            "Fit with a wider lower_bound= and upper_bound=, or with cr(), which extrapolates.",
        )
    return patsy.bs(x, None, inner, degree, include_intercept, low, high)


def _learn_te(weights: Floats, /, *bases: Floats, constraints: Any = None) -> dict[str, Any]:
    if _is_centred(constraints):
        constraints = np.average(patsy.te(*bases), 0, weights)
    return _constraints(_memorized(patsy.te, *bases, constraints=constraints))


def _learn_cubic(
    function: Any, weights: Floats, x: Floats, /, *args: Any, **kwargs: Any
) -> dict[str, Any]:
    """patsy places these knots among the distinct values, so weights do not move them."""
    spline = _memorized(function, x, *args, **kwargs)
    knots = spline._all_knots.tolist()
    if any(map(_is_centred, (*args, *kwargs.values()))):
        basis = _cubic(function, x, knots=knots, constraints=None)
        return {"knots": knots, "constraints": [np.average(basis, 0, weights).tolist()]}
    return {"knots": knots, **_constraints(spline)}


def _is_centred(constraints: Any) -> bool:
    return isinstance(constraints, str) and constraints == "center"


def _constraints(spline: Any) -> dict[str, Any]:
    return {"constraints": None if spline._constraints is None else spline._constraints.tolist()}


def _cubic(function: Any, x: Floats, *, knots: list[float], constraints: Any) -> Any:
    low, *inner, high = knots
    return function(x, knots=inner, lower_bound=low, upper_bound=high, constraints=constraints)


@dataclass(frozen=True)
class Transform:
    """`learn` returns the `keywords` of `apply`; both take `n_inputs` arrays (None: all).

    `learn` takes the rows' frequency weights before them.
    """

    learn: Callable[..., dict[str, Any]]
    apply: Callable[..., Any]
    keywords: tuple[str, ...]
    n_inputs: int | None = 1


TRANSFORMS = {
    "center": Transform(_learn_center, _shift, ("mean", "scale")),
    "standardize": Transform(_learn_standardize, _shift, ("mean", "scale")),
    "bs": Transform(_learn_bs, _bs, ("knots", "degree", "include_intercept")),
    "te": Transform(_learn_te, patsy.te, ("constraints",), n_inputs=None),
    **{
        name: Transform(
            partial(_learn_cubic, KNOWN[name]),
            partial(_cubic, KNOWN[name]),
            ("knots", "constraints"),
        )
        for name in ("cr", "cc")
    },
}
