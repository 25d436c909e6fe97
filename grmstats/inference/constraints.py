"""Hypotheses about coefficients, as statsmodels users write them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..arrays import Floats, Indices
from ..design.levels import has_levels
from ..design.terms import labels
from ..messages import suggestion
from ..record import Record

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ANY_ORDER_UP_TO = 5  # variables; a larger term has too many spellings to list


def read_constraints(given: Any, record: Record) -> tuple[Indices, Floats, Floats]:
    """Return the coefficients involved, R on those, and q, for R params = q."""
    if isinstance(given, Mapping) and given:
        used, matrix, constants = locate(list(given), record), np.eye(len(given)), given.values()
        given = _spread(matrix, used, record), list(constants)
    texts = [given] if isinstance(given, str) else given
    listed = isinstance(texts, (list, tuple, pd.Index, np.ndarray)) and np.iterable(texts)
    if listed and len(texts) and all(isinstance(text, str) for text in texts):
        return _read_texts(list(texts), record)
    if isinstance(given, tuple) and len(given) == 2:
        matrix, constants = _by_label(given[0], record), given[1]
        shared = np.isscalar(constants) and np.asarray(matrix, object).ndim == 2
        given = matrix, [constants] * len(matrix) if shared else constants
    size = len(record.labels)
    given = _by_label(given, record)
    try:
        found = patsy.DesignInfo([f"x{i}" for i in range(size)]).linear_constraint(given)
    except (patsy.PatsyError, TypeError, ValueError) as error:
        raise ValueError(
            f"The hypothesis must be text, or a matrix with {size} columns: {error}"
        ) from None
    finite = np.isfinite(found.coefs).all() and np.isfinite(found.constants).all()
    if not (finite and found.coefs.any(axis=1).all()):
        raise ValueError("Each row of the hypothesis needs finite numbers that are not all zero.")
    used = np.flatnonzero(found.coefs.any(axis=0))
    return used, found.coefs[:, used], found.constants[:, 0]


def locate(wanted: Sequence[Any], record: Record) -> Indices:
    """Return the place of each label among the coefficients."""
    texts = [str(label) for label in wanted]
    places = {label: place for place, label in enumerate(record.labels)}
    if others := [text for text in texts if text not in places]:
        places = _reorderings(others, record) | places
    if absent := [text for text in others if text not in places]:
        raise _unknown(absent[0], record)
    return np.array([places[text] for text in texts], np.intp)


def _by_label(matrix: Any, record: Record) -> Any:
    """Match the labels of a Series, or of a frame's columns, to the coefficients."""
    frame = matrix.to_frame().T if isinstance(matrix, pd.Series) else matrix
    if not isinstance(frame, pd.DataFrame) or frame.columns.dtype.kind in "iu":
        return matrix
    return _spread(frame.to_numpy(float), locate(list(frame.columns), record), record)


def _spread(matrix: Floats, places: Indices, record: Record) -> Floats:
    whole = np.zeros((len(record.labels), len(matrix)))
    np.add.at(whole, places, matrix.T)
    return whole.T


def _reorderings(texts: Sequence[str], record: Record) -> dict[str, int]:
    """Spell, in every order of their variables, the terms that the texts may mean."""
    names, keys, text = record.schema.names, record.fit.keys, " ".join(texts)
    named = np.array([str(name).replace("`", "``") in text for name in names] + [True])
    joined = np.flatnonzero((record.orders > 1) & (record.orders <= _ANY_ORDER_UP_TO))
    spellings: dict[str, int] = {}
    joined = joined[~has_levels(keys[joined])]
    for place in joined[named[keys[joined, 1:]].all(axis=1)]:
        root, *members = keys[place, : 1 + record.orders[place]]
        reordered = np.array([(root, *order) for order in permutations(members)])
        spellings |= dict.fromkeys(labels(reordered, names), int(place))
    return spellings


def _unknown(label: str, record: Record) -> ValueError:
    return ValueError(
        f"{label!r} is not a coefficient of this fit.{suggestion(label, record.labels)} "
        "Labels are those of params; a term that was not selected has none."
    )


def _read_texts(texts: Sequence[str], record: Record) -> tuple[Indices, Floats, Floats]:
    """Swap labels for plain names first: patsy would read their brackets and signs as algebra."""
    if not all(text.strip() for text in texts):
        raise ValueError("The hypothesis is empty. Write it as 'a:b = 0'.")
    known = _reorderings(texts, record) | {t: place for place, t in enumerate(record.labels)}
    spellings = {f"`{label}`": place for label, place in known.items()}
    spellings |= {t: place for t, place in known.items() if not re.fullmatch(_NUMBER, t)}
    present = sorted((t for t in spellings if any(t in text for text in texts)), key=len)
    choices = "|".join(map(re.escape, reversed(present))) or "(?!)"
    token = re.compile(
        rf"({choices})(?![\w.:^]| ?\|)|{_NUMBER}(?![\w:^])|[-+*/=,()\s]|([^\s=,]+(?: \| [^\s=,]+)?)"
    )
    used: dict[int, str] = {}

    def swap(match: re.Match[str]) -> str:
        if match[2]:
            raise _unknown(match[2], record)
        return used.setdefault(spellings[match[1]], f"x{len(used)}") if match[1] else match[0]

    plain = [token.sub(swap, text) for text in texts]
    try:
        found = patsy.DesignInfo(list(used.values()) or ["x"]).linear_constraint(plain)
    except patsy.PatsyError as error:
        raise ValueError(
            f"The hypothesis {', '.join(texts)!r} is not linear in the coefficients: "
            f"{error.message}. Write it as 'a:b = 0'; a label that is a number needs backticks."
        ) from None
    return np.array(list(used)), found.coefs, found.constants[:, 0]
