"""Everything that a result knows apart from the training rows: what a saved file holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .arrays import Floats, Indices
from .data.schema import Schema
from .design.terms import has_covariate, labels, orders
from .families.column import Sample
from .solvers.fit import Fit


@dataclass(frozen=True)
class Method:
    """How the coefficients came about. The defaults describe ones that the user chose."""

    order: int
    form: str = "given"
    standardize: bool = False
    formula: str | None = None
    search: str | None = None  # None when every candidate was fitted
    n_subdomains: int | None = None  # with partition="bounds"
    selection: str | None = None  # the rule that chose lam


@dataclass(frozen=True)
class Margins:
    """Each variable's mean and variance in the training rows, as `Dataset` codes them."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Choice:
    """A path's table, and the row that a rule chose."""

    table: pd.DataFrame
    rule: str
    step: int


@dataclass(frozen=True)
class Record:
    schema: Schema
    fit: Fit
    method: Method
    notes: tuple[str, ...] = ()  # the summary prints each of them
    margins: Margins | None = None

    @cached_property
    def labels(self) -> list[str]:
        return labels(self.fit.keys, self.schema.names, self.schema.covariate_names)

    @cached_property
    def orders(self) -> Indices:
        """The order of each coefficient's term, or 0 for a covariate's."""
        keys, p = self.fit.keys, len(self.schema.names)
        return orders(keys, p) * ~has_covariate(keys, p)

    @cached_property
    def strength(self) -> Floats:
        """The coefficients as they would be with continuous variables in units of their size."""
        keys, families = self.fit.keys, self.schema.families
        size = np.ones(len(families) + len(self.schema.covariate_names) + 1)
        for s, family in enumerate(families):
            if self.margins is not None and not family.discrete:
                size[s] = (self.margins.variance if family.signed else self.margins.mean)[s]
        return self.fit.coef * (size[keys[:, 1:]] ** (1 / keys[:, :1])).prod(axis=1)

    def edge(self, node: int) -> float:
        """Return how far below 0 the fit's barrier on eta_1 began; 0 if there was none."""
        if self.margins is None:
            return 0.0
        moments, nothing = (self.margins.mean[node], self.margins.variance[node]), np.empty(0)
        return self.schema.families[node].edge(Sample(nothing, nothing, *moments))
