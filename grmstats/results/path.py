"""The fits along a path of lambdas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..design.terms import display_order, distinct, find, labels, widen
from ..inference.diagnostics import about_choice, about_path
from ..messages import check_choice, counted, warn
from ..record import Choice
from ..selection.choice import best_step
from ..selection.rule import FittedPath
from ..solvers.fit import CRITERIA
from .common import Context
from .regularized import RegularizedResults

_MEASURES = {"cv": "cv", "stars": "instability"}


@dataclass(frozen=True)
class Source:
    """What `select` needs. A loaded path has only its table."""

    context: Context
    walk: FittedPath
    rules: tuple[str, ...]  # those that the walk went far enough for
    notes: tuple[str, ...]


class Path:
    """The fits along falling lambdas, from `GRM.fit_path` or a result's `path`.

    Attributes
    ----------
    table : DataFrame
        A row a fit: `lam`, `llf`, `df_model`, `aic`, `bic`, `ebic`, the number of terms of each
        order (`order_2`, ...) and `converged`. Also the number of `factors`, if any were asked
        for, and `cv`, the held-out pseudo-log-likelihood, or `instability`,
        where those chose lam.

    Examples
    --------
    >>> import grmstats
    >>> path = grmstats.GRM(grmstats.datasets.python_reference(20)).fit_path()
    >>> int(path.table["order_2"][0])
    0
    """

    def __init__(self, choice: Choice, source: Source | None = None) -> None:
        self._choice, self._source = choice, source
        self.table, self._rule, self._step = choice.table, choice.rule, choice.step

    @classmethod
    def _of(cls, context: Context, walk: FittedPath, rules: Sequence[str]) -> Path:
        order, rows = context.problem.order, []
        for fit in walk.fits:
            counts = np.append(fit.terms_per_order(), [0] * order).astype(int)
            rows.append(
                {"lam": fit.lam, "llf": fit.score.llf, "df_model": fit.score.df_model}
                | {name: fit.score.criterion(name) for name in CRITERIA}
                | {f"order_{n}": counts[n] for n in range(1, order + 1)}
                | ({"factors": len(fit.factors)} if context.problem.ranks else {})
                | {"converged": not fit.unconverged}
            )
        table = pd.DataFrame(rows)
        if walk.measured_by is not None:
            table[_MEASURES[walk.measured_by]] = walk.measure
        source = Source(context, walk, tuple(rules), tuple(about_path(walk, context.options)))
        return cls(Choice(table, rules[-1], best_step(walk, rules[-1])), source)

    def select(self, criterion: str | None = None) -> Any:
        """Return the results at the lam that is best by "aic", "bic" or "ebic".

        By default, the rule that the path was made for chooses.
        They are `GRMResults` on a refitted path, and otherwise `RegularizedResults`.

        Examples
        --------
        >>> import grmstats
        >>> path = grmstats.GRM(grmstats.datasets.python_reference(20)).fit_path()
        >>> bool(path.select("bic").bic == path.table["bic"].min())
        True
        """
        if (source := self._source) is None:
            raise ValueError("A loaded path has only its table. Fit the model again to select.")
        criterion = self._rule if criterion is None else criterion
        check_choice("criterion", criterion, list(dict.fromkeys([*CRITERIA, *source.rules])))
        step, options = best_step(source.walk, criterion), source.context.options
        fit = source.walk.fits[step]
        notes = [*source.notes, *about_choice(source.walk, step, criterion, options)]
        stopped_short = options.lams is None and 0 < step == len(self.table) - 1
        pruned = self._is_refitted and source.rules[0] in CRITERIA
        if criterion not in source.rules and (pruned or stopped_short):
            notes.append(
                f"This path was made for {source.rules[0]}, so it may miss the optimum of "
                f"{criterion}. Fit with lam={criterion!r} to find that."
            )
            warn(notes[-1])
        path = (
            self if criterion == self._rule else Path(Choice(self.table, criterion, step), source)
        )
        if fit.kind == "lasso":
            return RegularizedResults._of(source.context, fit, path, criterion, notes)
        from .joint_fit import GRMResults

        return GRMResults._of(source.context, fit, path, criterion, notes)

    @property
    def coefs(self) -> pd.DataFrame:
        """The coefficients, with a row a step as in `table`, and 0 where a term is out.

        Refits at steps that no criterion chooses are only as exact as comparing them needs.
        """
        if (source := self._source) is None:
            raise ValueError("A loaded path has only its table. Fit the model again for coefs.")
        fits, problem, schema = (
            source.walk.fits,
            source.context.problem,
            source.context.training.schema,
        )
        keys = distinct(np.concatenate([widen(fit.keys, problem.width + 1) for fit in fits]))
        keys = keys[display_order(keys, problem.data.p)]
        values = np.zeros((len(fits), len(keys)))
        for row, fit in zip(values, fits, strict=True):
            row[find(fit.keys, keys)] = fit.coef
        names = labels(keys, schema.names, schema.covariate_names, schema.families)
        return pd.DataFrame(values, self.table.index, names)

    @property
    def _is_refitted(self) -> bool:
        return self._source is not None and self._source.walk.fits[0].kind == "joint"

    def plot(self, ax: Any = None) -> Any:
        """Plot the criteria against lam, mark the chosen one, and return the axes."""
        from ..plots.lambdas import plot_path

        return plot_path(self.table, self._rule, self._step, ax)

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        lams = self.table["lam"].to_numpy()
        return (
            f"<Path: {counted(len(lams), 'lambda')} from {lams[0]:.3g} to {lams[-1]:.3g}; "
            f"{self._rule} chooses {lams[self._step]:.3g}>"
        )

    def _repr_html_(self) -> str:
        return f"<p>{repr(self)[1:-1]}</p>{self.table.to_html(max_rows=40)}"
