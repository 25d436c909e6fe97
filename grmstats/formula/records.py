"""The plain records that say how rows of a frame become covariates."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

# One factor's share of a design column: the factor's position, and weights on its own columns
# (numeric) or on its levels (categorical) as (position, weight) pairs.
Part = tuple[int, tuple[tuple[int, float], ...]]


@dataclass(frozen=True)
class Input:
    """A column of the frame, with the `order` of its categories if it has one."""

    label: Hashable
    order: tuple[Hashable, ...] | None


@dataclass(frozen=True)
class Factor:
    """An expression that gives `width` numeric columns, or one of `width` `levels`.

    `learned` has an entry for each call of a transform, in the order of evaluation. `rowwise` is
    False if a row's value was seen to depend on the other rows.
    """

    name: str
    code: str
    learned: tuple[dict[str, Any], ...]
    width: int
    levels: tuple[Hashable, ...] | None
    rowwise: bool


@dataclass(frozen=True)
class Design:
    """Design column ``names[j]`` is the product of ``products[j]``; `offsets` are factors."""

    inputs: tuple[Input, ...]
    factors: tuple[Factor, ...]
    names: tuple[str, ...]
    products: tuple[tuple[Part, ...], ...]
    offsets: tuple[int, ...]
