"""Run an expression with products and powers that neither wrap around nor grow without bound."""

from __future__ import annotations

import ast
import builtins
import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

_LARGEST = 2.0**62  # leaves room for a sum of two within int64


def run_code(code: str, scope: Mapping[str, Any]) -> Any:
    """Evaluate as Python does, except that integers become floats where they would overflow."""
    tree = ast.fix_missing_locations(_Guard().visit(ast.parse(code, mode="eval")))
    guards = {
        "_guarded_times": partial(_bounded, operator.mul),
        "_guarded_power": partial(_bounded, operator.pow),
        "_guarded_call": _call,
    }
    with np.errstate(all="ignore"):
        return eval(
            compile(tree, "<formula>", "eval"), {**scope, **guards, "__builtins__": builtins}
        )


class _Guard(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Mult | ast.Pow):
            return node
        name = "_guarded_times" if isinstance(node.op, ast.Mult) else "_guarded_power"
        return ast.Call(ast.Name(name, ast.Load()), [node.left, node.right], [])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if getattr(node.func, "id", getattr(node.func, "attr", None)) not in ("power", "square"):
            return node
        return ast.Call(
            ast.Name("_guarded_call", ast.Load()), [node.func, *node.args], node.keywords
        )


def _call(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """A function of the caller's that happens to be named `power` is called once, as it is."""
    bound = partial(function, **keywords)
    return _bounded(bound, *arguments) if isinstance(function, np.ufunc) else bound(*arguments)


def _bounded(function: Callable[..., Any], *operands: Any) -> Any:
    """A depth of 3e6, cubed, is past 2**63, where NumPy's integers wrap around in silence."""
    if any(map(_is_text_column, operands)):
        raise ValueError("it multiplies text, so convert the column to numbers or use C()")
    kinds = [_kind(operand) for operand in operands]
    if not set(kinds) <= set("biu") or set(kinds) == {"b"}:
        return function(*operands)
    wide = function(*(operand * 1.0 for operand in operands))
    if not np.all((np.abs(wide) < _LARGEST) & (wide == np.round(wide))):
        return wide
    try:
        return function(*operands)
    except (ValueError, OverflowError):  # a negative power, or a literal beyond int64
        return wide


def _kind(value: Any) -> str:
    return "i" if isinstance(value, int) else getattr(getattr(value, "dtype", None), "kind", "O")


def _is_text_column(value: Any) -> bool:
    if not isinstance(value, pd.Series | np.ndarray) or value.dtype.kind not in "OSU":
        return False
    return any(isinstance(item, str | bytes) for item in np.ravel(value))
