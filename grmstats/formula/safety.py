"""Which expressions a saved formula may hold without the caller's consent."""

from __future__ import annotations

import ast
import datetime
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .expressions import COLUMN
from .records import Design
from .transforms import KNOWN, NUMPY_NAMES, TRANSFORMS

_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.UAdd, ast.USub, ast.Invert, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)


def text_inputs(design: Design) -> set[str]:
    """The columns, as code names them, that levels or comparisons show to hold text."""

    def is_text(levels: Collection[Any] | None) -> bool:
        return any(isinstance(level, str | bytes) for level in levels or ())

    found = {f"_col{i}" for i, source in enumerate(design.inputs) if is_text(source.order)}
    trees = [ast.parse(factor.code, mode="eval").body for factor in design.factors]
    waiting = [tree for tree, f in zip(trees, design.factors, strict=True) if is_text(f.levels)]
    for node in (node for tree in trees for node in ast.walk(tree)):
        match node:
            case ast.Compare(side, _, [ast.Constant(str())]):
                waiting.append(side)
    while waiting:
        match waiting.pop():
            case ast.Name(name) if COLUMN.fullmatch(name):
                found.add(name)
            case ast.Call(ast.Name("C" | "I"), [inner, *_]):
                waiting.append(inner)
            case ast.BinOp(left, ast.Add() | ast.Mult(), right):
                waiting += [left, right]
    return found


def first_unsafe(
    node: ast.AST, constants: Mapping[str, Any], texts: Collection[str]
) -> ast.AST | None:
    """The first piece of an expression that is unknown or might never finish, if there is one."""
    if unknown := _first_unknown(node, constants):
        return unknown
    try:
        values = {name: value for name, value in constants.items() if not COLUMN.fullmatch(name)}
        _magnitude(node, values | dict.fromkeys(texts, "text"))
    except _Unbounded as unbounded:
        return unbounded.args[0]
    return None


def _first_unknown(node: ast.AST, constants: Collection[str]) -> ast.AST | None:
    match node:
        case ast.Constant():
            return None
        case ast.Name(name) if COLUMN.fullmatch(name) or name in constants:
            return None
        case ast.Name(name) if name in KNOWN and KNOWN[name] is not np:
            return None
        case ast.Attribute(ast.Name("np" | "numpy"), name) if name in NUMPY_NAMES:
            return None
        case ast.Call(ast.Name() | ast.Attribute() as function, args, keywords) if all(
            keyword.arg is not None for keyword in keywords
        ):
            children = [function, *args, *(keyword.value for keyword in keywords)]
        case ast.BinOp(left, op, right) if isinstance(op, _OPERATORS):
            children = [left, right]
        case ast.UnaryOp(unary, operand) if isinstance(unary, _OPERATORS):
            children = [operand]
        case ast.Compare(left, ops, others) if all(isinstance(op, _OPERATORS) for op in ops):
            children = [left, *others]
        case ast.List(items) | ast.Tuple(items):
            children = items
        case _:
            return node
    return next(filter(None, (_first_unknown(child, constants) for child in children)), None)


class _Unbounded(Exception):
    """Holds the piece whose value could be of any size, such as ``9**9**9`` or ``[0] * n``."""


def _magnitude(node: ast.AST, constants: Mapping[str, Any]) -> float:
    """Bound a Python integer. 0 stands for values of fixed width, and inf for any others.

    Arithmetic on columns and floats takes a fixed time. Integers, text and lists grow instead.
    """
    parts = (part.value if isinstance(part, ast.keyword) else part for part in _children(node))
    sizes = [_magnitude(part, constants) for part in parts]
    size, grows = max(sizes, default=0.0), False
    match node:
        case ast.Constant(value):
            return _magnitude_of(value)
        case ast.Name(name) if name in constants:
            return _magnitude_of(constants[name])
        case ast.List() | ast.Tuple():
            return math.inf
        case ast.Compare():  # Even floats give Python's True, which is an integer.
            return 1.0
        case ast.Call(ast.Name(name) | ast.Attribute(_, name)):
            if name in (*TRANSFORMS, "scale"):
                return 0.0
            grows = name in ("power", "square")
            if name != "I" and size < math.inf:
                size = 0.0
        case ast.UnaryOp(ast.Invert()):
            size += bool(size)
        case ast.BinOp(_, op):
            left, right = sizes
            grows = isinstance(op, ast.Mult | ast.Pow | ast.Mod)
            if size < math.inf and not all(sizes):
                size = 0.0
            elif isinstance(op, ast.Pow) and size < math.inf:
                size = 2 ** min(right * math.log2(left), 64)
            else:
                size = left * right if isinstance(op, ast.Mult) and all(sizes) else left + right
    # From 2**63, NumPy keeps Python's integers in its arrays.
    if size >= 2**63 and grows:
        raise _Unbounded(node)
    return size if size < 2**63 else math.inf


def _children(node: ast.AST) -> list[ast.AST]:
    return [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr | ast.keyword)]


def _magnitude_of(value: Any) -> float:
    if isinstance(value, int):
        return float(max(abs(value), 1)) if abs(value) < 2**63 else math.inf
    if isinstance(value, np.ndarray):
        return 0.0 if value.dtype.kind in "biuf" else math.inf
    return 0.0 if isinstance(value, float | datetime.date | datetime.timedelta) else math.inf
