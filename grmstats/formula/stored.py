"""Covariates as strict JSON, and the checks of such a state.

Version 1 of the state, which every later release must read::

    version    1
    inputs     [{label: value, order: [value] | null}]; input i is `_col<i>` in code
    factors    [{name, code, learned: [{transform, **keywords}], width,
                 levels: [value] | null, rowwise}]
    columns    [{name, product: [[factor, [[position, weight]]]]}]
    offsets    [factor]
    constants  {name: value}, the caller's plain data
    objects    {name: module name | null}, the caller's modules and functions

The fields are those of `design.py`, and the keywords those of `transforms.py`. A value is a JSON
scalar, a list of values, or ``{type: content}`` with a type from `_DECODERS`.
"""

from __future__ import annotations

import ast
import datetime
import math
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .expressions import COLUMN
from .records import Design, Factor, Input, Part
from .transforms import TRANSFORMS

VERSION = 1
_DEGREES = 100  # a spline's degree sets the size of its arrays

_DECODERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "tuple": lambda items: tuple(decode(items)),
    "array": lambda items: np.array(decode(items)),
    "dict": lambda pairs: dict(decode(pairs)),
    "bytes": bytes.fromhex,
    "decimal": Decimal,
    "timestamp": pd.Timestamp,
    "timedelta": pd.Timedelta,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "period": lambda fields: pd.Period(*fields),
    "interval": lambda fields: pd.Interval(*decode(fields)),
}


def encode(value: Any) -> Any:
    """A label, level or constant as JSON that keeps its type. TypeError if it is not plain data."""
    match value:
        case datetime.datetime() | np.datetime64():
            return {"timestamp": pd.Timestamp(value).isoformat()}
        case datetime.timedelta() | np.timedelta64():
            return {"timedelta": pd.Timedelta(value).value}
        case np.floating():
            return encode(float(value))
        case np.bool_() | np.integer() | np.str_() | np.bytes_():
            return encode(value.item())
        case float() if not math.isfinite(value):
            return {"float": repr(value)}
        case _ if value is None or type(value) in (bool, int, float, str):
            return value
        case np.ndarray() if value.dtype.kind in "biuf":
            return {"array": encode(value.tolist())} if value.ndim else encode(value.item())
        case list() | range() | np.ndarray() | pd.Index() | pd.api.extensions.ExtensionArray():
            return [encode(item) for item in value]
        case tuple() if type(value) is tuple:
            return {"tuple": encode(list(value))}
        case dict() if type(value) is dict:
            return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
        case bytes():
            return {"bytes": value.hex()}
        case Decimal():
            return {"decimal": str(value)}
        case datetime.date():
            return {"date": value.isoformat()}
        case datetime.time():
            return {"time": value.isoformat()}
        case pd.Period():
            return {"period": [str(value), value.freqstr]}
        case pd.Interval():
            return {"interval": encode([value.left, value.right, value.closed])}
    raise TypeError(
        f"Cannot save the label or category {value!r}, a {type(value).__name__}. "
        "Convert it to text or a number before fitting."
    )


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return _DECODERS[kind](content)
    if isinstance(value, list):
        return [decode(item) for item in value]
    return _typed(value, type(None), bool, int, float, str)


def write(
    design: Design, constants: Mapping[str, Any], objects: Mapping[str, Any]
) -> dict[str, Any]:
    """The state described above."""

    def optional(values: Collection[Any] | None) -> Any:
        return None if values is None else encode(list(values))

    return {
        "version": VERSION,
        "inputs": [{"label": encode(i.label), "order": optional(i.order)} for i in design.inputs],
        "factors": [
            {
                "name": factor.name,
                "code": factor.code,
                "learned": [{k: encode(v) for k, v in call.items()} for call in factor.learned],
                "width": factor.width,
                "levels": optional(factor.levels),
                "rowwise": factor.rowwise,
            }
            for factor in design.factors
        ],
        "columns": [
            {"name": name, "product": [[i, list(map(list, weights))] for i, weights in product]}
            for name, product in zip(design.names, design.products, strict=True)
        ],
        "offsets": list(design.offsets),
        "constants": {name: encode(value) for name, value in constants.items()},
        "objects": {
            name: value.__name__ if isinstance(value, ModuleType) else None
            for name, value in objects.items()
        },
    }


def read(state: Any) -> tuple[Design, dict[str, Any], dict[str, str | None]]:
    """The design, the constants, and the names of the objects, from a state that may be damaged."""
    try:
        if state["version"] != VERSION:
            raise ValueError(f"format {state['version']!r} needs a newer grmstats")
        inputs = tuple(Input(decode(i["label"]), _levels(i["order"])) for i in state["inputs"])
        _require(0 < len({i.label for i in inputs}) == len(inputs), "no or repeated inputs")
        factors = tuple(_factor(factor, len(inputs)) for factor in _typed(state["factors"], list))
        columns = _typed(state["columns"], list)
        products = tuple(tuple(_part(part, factors) for part in c["product"]) for c in columns)
        _require(all(products), "an empty product")
        offsets = tuple(_position(i, len(factors)) for i in _typed(state["offsets"], list))
        numeric = all(factors[i].levels is None and factors[i].width == 1 for i in offsets)
        _require(numeric, "an offset that is not one numeric column")
        names = tuple(_typed(column["name"], str) for column in columns)
        constants = {name: decode(value) for name, value in state["constants"].items()}
        objects = {name: _typed(value, str, type(None)) for name, value in state["objects"].items()}
        _require(all(name.isidentifier() for name in (*constants, *objects)), "an invalid name")
    except Exception as cause:  # Parsers of dates, decimals and code each fail in their own way.
        reason = f"{type(cause).__name__}: {cause}".partition("\n")[0]
        raise ValueError(
            f"The saved covariates cannot be read ({reason}). Save the model again."
        ) from cause
    return Design(inputs, factors, names, products, offsets), constants, objects


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _typed(value: Any, *types: type) -> Any:
    _require(type(value) in types, f"a {type(value).__name__} in place of a {types[0].__name__}")
    return value


def _number(value: Any) -> float:
    _require(math.isfinite(_typed(value, float, int)), "a number that is not finite")
    return float(value)


def _position(value: Any, size: int) -> int:
    _require(0 <= _typed(value, int) < size, "a position out of range")
    return value


def _levels(values: Any) -> tuple[Any, ...] | None:
    if values is None:
        return None
    levels = tuple(decode(_typed(values, list)))
    _require(len(set(levels)) == len(levels), "repeated levels")
    return levels


def _part(part: Any, factors: tuple[Factor, ...]) -> Part:
    i, weights = part
    width = factors[_position(i, len(factors))].width
    return i, tuple((_position(j, width), _number(w)) for j, w in _typed(weights, list))


def _factor(state: Any, n_inputs: int) -> Factor:
    code, width = _typed(state["code"], str), _typed(state["width"], int)
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Name) and (column := COLUMN.fullmatch(node.id)):
            _position(int(column.group(1)), n_inputs)
    levels = _levels(state["levels"])
    _require(width >= 0 if levels is None else width == len(levels), "a wrong width")
    learned = []
    for call in _typed(state["learned"], list):
        keywords = TRANSFORMS[call["transform"]].keywords
        _require(set(call) == {"transform", *keywords}, "wrong keywords for a transform")
        for key in keywords:
            if (key, call[key]) != ("constraints", None):
                _require(np.isfinite(call[key]).all(), f"{key} that is not finite")
        _position(call.get("degree", 0), _DEGREES)
        learned.append({key: decode(value) for key, value in call.items()})
    name, rowwise = _typed(state["name"], str), _typed(state["rowwise"], bool)
    return Factor(name, code, tuple(learned), width, levels, rowwise)
