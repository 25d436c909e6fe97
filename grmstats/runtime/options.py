"""The options of a fit, checked once."""

from __future__ import annotations

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from .. import messages
from ..arrays import Floats

DEFAULT_FDR = 0.1  # under EBIC
METHODS = ("pseudo", "ml")


@dataclass(frozen=True)
class Options:
    search: str = "auto"
    partition: str = "exact"
    n_subdomains: int = 9
    gamma: float = 0.5
    tol: float = 1e-6
    maxiter: int = 500
    n_jobs: int | None = None
    progress: bool | None = None
    seed: Any = None
    lams: Any = None
    n_lams: int = 30
    fdr: float | None = None
    method: str = "pseudo"

    @classmethod
    def checked(cls, given: dict[str, Any]) -> Options:
        messages.check_keywords(given, [field.name for field in fields(cls)])
        return cls(**given)

    def updated(self, given: dict[str, Any]) -> Options:
        return self.checked(vars(self) | given)

    def __post_init__(self) -> None:
        messages.check_choice("search", self.search, ("auto", "exhaustive", "stagewise"))
        messages.check_choice("partition", self.partition, ("exact", "bounds"))
        messages.check_choice("method", self.method, METHODS)
        messages.check_subdomains(self.n_subdomains)
        messages.check_count("maxiter", self.maxiter)
        messages.check_count("n_lams", self.n_lams, 2, 100_000)
        messages.check_number("gamma", self.gamma)
        messages.check_number("tol", self.tol, zero=False)
        if self.fdr is not None and not (isinstance(self.fdr, Real) and 0 < self.fdr < 1):
            raise ValueError(
                f"fdr must lie between 0 and 1, not {self.fdr!r}. Use 0.1 to allow one false term "
                "in ten, or None for no test."
            )
        if self.n_jobs is not None:
            if not (isinstance(self.n_jobs, np.integer | int) and self.n_jobs < 0):
                messages.check_count("n_jobs", self.n_jobs)
            object.__setattr__(self, "n_jobs", int(self.n_jobs))
        if self.progress is not None:
            messages.check_flag("progress", self.progress)
        messages.random_generator(self.seed)
        if self.lams is not None:
            object.__setattr__(self, "lams", _falling(self.lams))


def _falling(lams: Any) -> Floats:
    several = np.iterable(lams) and not isinstance(lams, str)
    values = np.ravel(np.array(list(lams) if several else lams, dtype=object))
    if not len(values):
        raise ValueError("lams is empty. Give at least one value, or None for the default path.")
    for value in values:
        messages.check_number("Each value of lams", value)
    return np.unique(values.astype(float))[::-1]
