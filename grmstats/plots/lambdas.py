"""The criteria along a path of lambdas."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..selection.stars import INSTABILITY
from .style import BLUE, GREEN, GREY, ORANGE, given_axes, new_axes

CRITERIA_STYLES = {"aic": (ORANGE, "^"), "bic": (GREEN, "s"), "ebic": (BLUE, "o")}
MEASURES = {"cv": "held-out pseudo-log-likelihood", "instability": "instability"}


def plot_path(table: pd.DataFrame, rule: str, step: int, ax: Any = None) -> Any:
    (ax,) = given_axes(new_axes(7, 4.4) if ax is None else ax, 1)
    lams, chosen = table["lam"].to_numpy(), table.iloc[step]
    handles = []
    for name, (colour, marker) in CRITERIA_STYLES.items():
        style = {"color": colour, "marker": marker, "ms": 3.5, "lw": 2.2 if name == rule else 1}
        handles += ax.plot(lams, table[name].to_numpy(), label=name.upper(), **style)
    for name in MEASURES.keys() & set(table.columns):
        right = ax.twinx()
        right.set_ylabel(MEASURES[name])
        handles += right.plot(lams, table[name].to_numpy(), "k.-", label=f"{name} (right)")
        if name == "instability":
            handles.append(right.axhline(INSTABILITY, color="k", ls=":", lw=1, label="its limit"))
    handles.append(ax.axvline(chosen["lam"], color=GREY, ls="--", lw=1, label="chosen"))
    if "converged" in table and not table["converged"].all():
        failed = table[~table["converged"].astype(bool)]
        name = rule if rule in CRITERIA_STYLES else "ebic"
        handles += ax.plot(failed["lam"], failed[name], "kx", ms=8, label="not converged")

    if lams.min() > 0:
        ax.set_xscale("log")
        span = lams.max() / lams.min()
        steps = (1, 1.5, 2, 3, 4, 5, 7) if span < 20 else (1, 2, 5) if span < 500 else (1,)
        ax.xaxis.set_major_locator(LogLocator(subs=steps))
        ax.xaxis.set_minor_formatter(NullFormatter())
    elif lams.max() > 0:
        ax.set_xscale("symlog", linthresh=lams[lams > 0].min())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
    joining = [name for name in table if name.startswith("order_") and name != "order_1"]
    n_terms = int(chosen[joining].sum())
    terms = f"{n_terms:,} term joins" if n_terms == 1 else f"{n_terms:,} terms join"
    ax.set(xlabel="lambda", ylabel="criterion (lower is better)")
    ax.set_title(f"{rule} chooses lambda = {chosen['lam']:.3g}: {terms} variables", fontsize=11)
    # Below, since the best place inside takes no account of the right-hand axis.
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncol": 6}
    ax.legend(handles=handles, fontsize=9, frameon=False, columnspacing=1.2, **place)
    return ax
