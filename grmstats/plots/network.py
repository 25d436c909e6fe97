"""The strongest terms as a factor graph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import TextToPath

from ..arrays import Floats, Indices
from ..messages import check_count
from ..record import Record
from .placement import arrange
from .style import BLUE, GREY, LITERAL, VERMILION, given_axes, new_figure, short_name

_FONT = 10.0  # points, where there is room
_ALL_UP_TO = 30  # variables; with more, those in no drawn term are left out
_ASPECT = 1.35
_DASHED = (0, (2.5, 1.0))
_KINDS = {2: "pair", 3: "triple"}


@dataclass(frozen=True)
class _Scene:
    """The nodes are the variables, then the factors. Lengths are in units of the font's size."""

    labels: list[str]
    factors: list[int]  # places in the record
    edges: Indices
    terms: list[int]  # the place of each edge's term
    centres: Floats
    extent: Floats


def plot_network(record: Record, ax: Any = None, top: int | None = 50, figure: Any = None) -> Any:
    """With no `ax`, fill and resize `figure`, which by default is a new one of pyplot's."""
    if top is not None:
        check_count("top", top)
    shown, p = _strongest(record, top), len(record.schema.names)
    members = record.fit.keys[shown, 1:].astype(np.intp)
    variables = np.arange(p) if p <= _ALL_UP_TO else np.unique(members[members >= 0])
    if ax is not None:
        (ax,) = given_axes(ax, 1)
    scene = _scene(
        record, shown, variables, _ASPECT if ax is None else ax.bbox.width / ax.bbox.height
    )
    if ax is None:
        ax = _axes_for(scene, new_figure(layout="none") if figure is None else figure)
    ax.set_axis_off()
    ax.set_title(_title(record, shown), fontsize=11)
    _draw(ax, record, scene)
    if len(shown):
        _legend(ax, bool(scene.factors), bool(_held(record)[shown].any()))
    return ax


def _strongest(record: Record, top: int | None) -> Indices:
    """Take the strongest of each order: four pairs to a triple, as triples need more room."""
    places = np.flatnonzero((record.orders > 1) & (record.fit.coef != 0))
    places = places[np.argsort(-np.abs(record.strength[places]), kind="stable")]
    turn = np.zeros(len(places))
    for order in np.unique(record.orders[places]):
        mine = record.orders[places] == order
        turn[mine] = np.arange(mine.sum()) * (order - 1) ** 2
    return np.sort(places[np.argsort(turn, kind="stable")[:top]])


def _title(record: Record, shown: Indices) -> str:
    if not len(shown):
        p = len(record.schema.names)
        return "One variable, so no graph" if p == 1 else f"No term joins the {p:,} variables"
    totals = np.bincount(record.orders[record.fit.coef != 0])
    drawn, parts = np.bincount(record.orders[shown], minlength=len(totals)), []
    is_all = len(shown) == totals[2:].sum()
    for order in (np.flatnonzero(totals[2:]) + 2).tolist():
        kind = _KINDS.get(order, "term") + "s" * int(totals[order] > 1)
        kind += f" of order {order}" * int(order > 3)
        parts.append(f"{drawn[order]:,} of " * (not is_all) + f"{totals[order]:,} {kind}")
    total = f"{totals[2:].sum():,}"
    start = "All terms" if is_all else f"Strongest {len(shown):,} of {total} terms"
    return start if len(parts) == 1 and not is_all else f"{start}: {', '.join(parts)}"


def _axes_for(scene: _Scene, figure: Any) -> Any:
    """Make the figure large enough for the whole font, within reason."""
    width, height = np.clip(scene.extent * _FONT / 72 + 0.3, (6.5, 2.5), (22, 16))
    figure.set_size_inches(width + 0.3, height + 1)
    return figure.add_axes(
        (0.15 / (width + 0.3), 0.5 / (height + 1), width / (width + 0.3), height / (height + 1))
    )


def _draw(ax: Any, record: Record, scene: _Scene) -> None:
    labels, edges, term_of_edge, factors = scene.labels, scene.edges, scene.terms, scene.factors
    room = ax.bbox.size * 72 / ax.figure.dpi
    scale = 0.98 * room / scene.extent
    font = min(_FONT, scale.min())
    # Spreading the boxes out over any spare room keeps them apart.
    points = scene.centres * np.minimum(scale, 1.8 * font) + room / 2
    ax.set(xlim=(0, room[0]), ylim=(0, room[1]))

    # Where a ridge holds a term, its size means nothing.
    held = _held(record)[term_of_edge]
    strength = np.abs(record.strength[term_of_edge]) * ~held
    widths = np.where(held, 1.5, 0.6 + 3.9 * strength / (strength.max(initial=0) or 1))
    widths *= font / _FONT
    positive = record.fit.coef > 0
    colours = np.where(positive, BLUE, VERMILION)
    if len(edges):
        kinds = np.where(held, 2, ~positive[term_of_edge])
        styles: list[Any] = [("solid", _DASHED, "dotted")[kind] for kind in kinds]
        lines = LineCollection(list(points[edges]), linewidths=widths, linestyles=styles, zorder=1)
        lines.set_color(colours[term_of_edge].tolist())
        ax.add_collection(lines, autolim=False)
    if factors:
        style = {"marker": "s", "s": (0.85 * font) ** 2, "edgecolors": "black", "linewidths": 0.6}
        ax.scatter(*points[len(labels) :].T, c=colours[factors].tolist(), zorder=2, **style)
    for node, label in enumerate(labels):
        box = {"boxstyle": "round,pad=0.25", "fc": "white", "ec": "#BBBBBB", "lw": 0.6}
        colour = "black" if node in edges else GREY
        style = {"ha": "center", "va": "center", "size": font, "color": colour, "bbox": box}
        ax.text(*points[node], label, **style, **LITERAL)


def _scene(record: Record, shown: Indices, variables: Indices, aspect: float) -> _Scene:
    edges: list[Any] = []
    term_of_edge: list[int] = []
    factors: list[int] = []
    for place in shown.tolist():
        root, *members = record.fit.keys[place].tolist()
        nodes = np.searchsorted(variables, [v for v in members if v >= 0]).tolist()
        if root == 2:
            edges.append(nodes)
        else:
            edges += [(len(variables) + len(factors), node) for node in nodes]
            factors.append(place)
        term_of_edge += [place] * (len(edges) - len(term_of_edge))
    ends = np.array(edges, np.intp).reshape(-1, 2)
    labels = [short_name(record.schema.names[v]) for v in variables]
    if not labels:
        return _Scene(labels, factors, ends, term_of_edge, np.empty((0, 2)), np.ones(2))
    sizes = np.vstack([_boxes(labels), np.full((len(factors), 2), 0.8)])
    centres = arrange(sizes, ends, np.where(ends[:, 0] < len(labels), 1.0, 0.75), aspect)
    low, high = (centres - sizes / 2).min(axis=0), (centres + sizes / 2).max(axis=0)
    return _Scene(labels, factors, ends, term_of_edge, centres - (low + high) / 2, high - low)


def _boxes(labels: list[str]) -> Floats:
    """Return each label's width and height, in units of the font's size."""
    measure, font = TextToPath().get_text_width_height_descent, FontProperties(size=_FONT)
    return np.array([(measure(text, font, False)[0] / _FONT + 0.7, 1.6) for text in labels])


def _held(record: Record) -> Any:
    ridge = record.fit.ridge
    return np.zeros(len(record.labels), bool) if ridge is None else ridge > 0


def _legend(ax: Any, has_factors: bool, has_held: bool) -> None:
    handles = [
        Line2D([], [], color=BLUE, lw=2.5, label="positive"),
        Line2D([], [], color=VERMILION, lw=2.5, ls=_DASHED, label="negative"),
        Line2D([], [], ls="none", label="width: strength"),
    ]
    if has_factors:
        handles.insert(2, Line2D([], [], color=GREY, marker="s", ls="none", label="higher term"))
    if has_held:
        handles.insert(2, Line2D([], [], color=GREY, ls="dotted", label="no finite estimate"))
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncol": 5, "columnspacing": 0.8}
    ax.legend(handles=handles, frameon=False, fontsize=8.5, handletextpad=0.4, **place)
