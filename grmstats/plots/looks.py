"""How the user wants the variables drawn: their labels, colours and places."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors

from ..arrays import Floats, Indices
from ..messages import check_describes, listing
from ..names import RANKS, short_name, short_names, told_apart

# Paul Tol's light scheme, which is made to lie behind black text, and three colours to extend it
_PALETTE = (
    *("#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF", "#BBCC33", "#AAAA00"),
    *("#BB99DD", "#CCAA88", "#CCEECC"),
)
_OTHER, _NONE = "#DDDDDD", "#FFFFFF"
RAMP = "viridis"


@dataclass(frozen=True)
class Paint:
    """A colour for each variable, and what the colours mean."""

    colours: list[str]
    title: str = ""
    key: tuple[tuple[str, str], ...] = ()  # categories, with their colours
    span: tuple[float, float] | None = None  # the numbers at the ends of the RAMP


@dataclass(frozen=True)
class Looks:
    """Each member has an entry a variable."""

    names: Sequence[Hashable]
    labels: list[str]
    values: pd.Series | None  # to colour by
    places: Floats | None  # NaN where none was given

    def paint(self, drawn: Indices) -> Paint:
        """Where categories outnumber the colours, those commonest among `drawn` get one."""
        if self.values is None or self.values.isna().all():
            return Paint([_NONE] * len(self.names))
        values, title = self.values, short_name(self.values.name or "")
        if all(map(_is_colour, present := values.dropna())):
            return Paint([colors.to_hex(v) if _is_colour(v) else _NONE for v in values])
        if values.dtype.kind in "iuf":
            scale = colors.Normalize(low := float(present.min()), high := float(present.max()))
            ramp = [colors.to_hex(colormaps[RAMP](scale(v))) for v in values.fillna(low)]
            return Paint(np.where(values.isna(), _NONE, ramp).tolist(), title, span=(low, high))
        codes, found = _coded(values)
        counts = np.bincount(codes[drawn] + 1, minlength=len(found) + 1)[1:]
        chosen = np.sort(np.argsort(-counts, kind="stable")[: len(_PALETTE)]).tolist()
        colour = dict(zip(chosen, _PALETTE, strict=False))
        texts = short_names(found)
        key = [(texts[code], colour[code]) for code in chosen if counts[code]]
        key += [("other", _OTHER)] * bool(counts.sum() > counts[chosen].sum())
        key += [("none", _NONE)] * bool((codes[drawn] < 0).any())
        painted = [_NONE if code < 0 else colour.get(code, _OTHER) for code in codes.tolist()]
        return Paint(painted, title, tuple(key))


def looks_of(
    names: Sequence[Hashable],
    table: Callable[[], pd.DataFrame],
    node_color: Any = None,
    labels: Any = None,
    pos: Any = None,
) -> Looks:
    """`table` gives the columns that can be named. It is called only if one is."""
    texts, values = short_names(names), None
    if labels is not None:
        given = _by_variable(labels, names, table, "labels")
        if isinstance(labels, str) and labels.capitalize() in RANKS.values():
            given = _or_higher_rank(given, table())
        pairs = zip(names, given, given.isna(), strict=True)
        texts = told_apart([short_name(name if gap else text) for name, text, gap in pairs], names)
    if _is_colour(node_color):
        values = pd.Series([node_color] * len(names))
    elif node_color is not None:
        values = _by_variable(node_color, names, table, "node_color")
        if values.name == "community" and values.dtype.kind in "iu":
            values = values.astype(object).where(values > 0)
        elif values.dtype.kind == "f":
            values = values.astype(float).replace([np.inf, -np.inf], np.nan)
    return Looks(names, texts, values, None if pos is None else _places(pos, names))


def _or_higher_rank(taxa: pd.Series, table: pd.DataFrame) -> pd.Series:
    """Label a taxon that is not classified so far down by the lowest rank that it has."""
    ranks, columns = list(RANKS.values()), {name.capitalize(): name for name in table}
    for rank in reversed(ranks[: ranks.index(str(taxa.name).capitalize())]):
        # In lower case, "family" is the model's.
        if rank in columns and columns[rank] != "family":
            higher = table[columns[rank]].map("{} sp.".format, na_action="ignore").to_numpy()
            taxa = taxa.astype(object).where(taxa.notna(), higher)
    return taxa


def _is_colour(value: object) -> bool:
    """Letters such as "b" and "C1" are colours to matplotlib, but more likely categories here."""
    if isinstance(value, str):
        spelt = value in colors.CSS4_COLORS or value.startswith(("#", "tab:", "xkcd:"))
        return spelt and colors.is_color_like(value)
    return isinstance(value, tuple) and colors.is_color_like(value)


def _coded(values: pd.Series) -> tuple[Indices, list[Hashable]]:
    try:
        codes, found = pd.factorize(values, sort=True)
    except TypeError:  # labels that cannot be ordered, or hashed
        codes, found = pd.factorize(values.map(str, na_action="ignore"), sort=True)
    return codes, list(found)


def _by_variable(
    given: Any, names: Sequence[Hashable], table: Callable[[], pd.DataFrame], what: str
) -> pd.Series:
    if isinstance(given, str):
        columns = table()
        check_describes(what, given, list(columns))
        return columns[given].reset_index(drop=True)
    if isinstance(given, (Mapping, pd.Series)):
        known = dict(given.items())
        if known and not any(name in known for name in names):
            raise ValueError(
                f"{what} is for {listing(known, 3)}, but the variables are {listing(names, 3)}. "
                "Key it by their names."
            )
        values = pd.Series([known.get(name) for name in names], name=getattr(given, "name", None))
        is_coded = isinstance(getattr(given, "dtype", None), pd.CategoricalDtype)
        return values.astype(getattr(given, "dtype", None)) if is_coded else values
    if isinstance(given, pd.DataFrame) or not hasattr(given, "__len__") or len(given) != len(names):
        raise ValueError(
            f"{what} must be a column's name, a dict or Series by variable, or one value for each "
            f"of the {len(names):,} variables."
        )
    return pd.Series([tuple(v) if isinstance(v, (list, np.ndarray)) else v for v in given])


def _places(pos: Any, names: Sequence[Hashable]) -> Floats:
    if isinstance(pos, str) and pos == "circle":
        angles = 2 * np.pi * np.arange(len(names)) / len(names)
        return np.column_stack([np.sin(angles), np.cos(angles)])
    if isinstance(pos, pd.DataFrame):
        pos = dict(zip(pos.index, pos.to_numpy(), strict=True))
    try:
        rows = [pos.get(n, (np.nan, np.nan)) for n in names] if isinstance(pos, Mapping) else pos
        places = np.array(rows, float)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape != (len(names), 2):
        raise ValueError("pos must be 'circle', or give each variable a place, as {name: (x, y)}.")
    return np.where(np.isfinite(places).all(axis=1, keepdims=True), places, np.nan)
