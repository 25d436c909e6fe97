"""The Python call that gives a result, as text for its report."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..messages import plain
from ..record import Record
from ..runtime.options import DEFAULT_FDR, Options

_LONGEST_VALUE = 1000  # characters
_NO_EFFECT = ("n_jobs", "progress")  # on the result


def spelt(values: Mapping[str, Any], function: Callable[..., Any]) -> list[str]:
    """Write the keywords that are not at their defaults. Values for each row show as ``...``."""
    defaults = {name: p.default for name, p in inspect.signature(function).parameters.items()}
    texts = {name: _text(value) for name, value in values.items()}
    return [f"{name}={text}" for name, text in texts.items() if text != _text(defaults[name])]


def _text(value: Any) -> str:
    value = plain(value)
    if isinstance(value, (list, tuple, dict)) and len(value) > _LONGEST_VALUE:
        return "..."
    is_plain = isinstance(value, (str, int, float, list, tuple, dict, type(None)))
    return repr(value) if is_plain and len(repr(value)) <= _LONGEST_VALUE else "..."


def call_of(record: Record, context: Any, path: Any) -> str:
    formula, options, rule = record.method.formula, context.options, record.method.selection
    start = ["data"] if formula is None else [repr(formula), "data"]
    arguments = ", ".join([*start, *context.model._keywords])
    # refit() keeps the lasso's path, whose options these then are.
    is_refit = path is not None and record.fit.kind == "joint" and not path._is_refitted
    is_joint = record.fit.kind == "joint" and not is_refit
    rules: tuple[str, ...] = () if path is None else path._source.rules
    given = {name: value for name, value in vars(options).items() if name not in _NO_EFFECT}
    given["lams"] = None if options.lams is None else np.asarray(options.lams).tolist()
    if context.problem.order <= 2:
        del given["search"]
    fdr = given.pop("fdr")
    keywords = spelt(given, Options)
    keywords += [f"fdr={fdr}"] * (fdr != (DEFAULT_FDR if is_joint and "ebic" in rules else None))
    if rule is None or rules == (rule,):
        keywords[:0] = [f"lam={rule or float(record.fit.lam)!r}"] * (rule != "ebic")
        fit = f"{'fit' if is_joint else 'fit_regularized'}({', '.join(keywords)})"
    else:
        keywords[:0] = ["refit=True"] * is_joint + [f"criterion={rules[0]!r}"] * (len(rules) == 1)
        fit = f"fit_path({', '.join(keywords)}).select({rule!r})"
    name = "GRM" if formula is None else "grm"
    return f"grmstats.{name}({arguments}).{fit}{'.refit()' * is_refit}"
