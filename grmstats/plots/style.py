"""Colours, text and figures that the plots share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness
BLUE, VERMILION, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#777777"

# Without these, matplotlib would typeset a name such as $x$.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_DARK = 0.45  # the luma below which white text reads better than black


def ink_on(colour: str) -> str:
    return "black" if np.dot(to_rgb(colour), (0.299, 0.587, 0.114)) > _DARK else "white"


def new_figure(**keywords: Any) -> Any:
    from matplotlib import pyplot

    return pyplot.figure(**keywords)


def new_axes(width: float, height: float, rows: int = 1, columns: int = 1, **keywords: Any) -> Any:
    """Return a 2-d array of axes on a new figure, whose size is in inches."""
    figure = new_figure(figsize=(width, height), layout="constrained")
    return figure.subplots(rows, columns, squeeze=False, **keywords)


def given_axes(axes: Any, count: int) -> Any:
    """Return the caller's axes as a flat array."""
    flat = np.array(axes, dtype=object).ravel()
    if not all(isinstance(ax, Axes) for ax in flat):
        raise TypeError(f"ax must be matplotlib axes, not {axes!r:.60}. Name the other arguments.")
    if len(flat) != count:
        raise ValueError(f"This plot needs {count} axes, not {len(flat)}. Or leave ax out.")
    return flat
