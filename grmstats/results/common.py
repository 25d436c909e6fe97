"""What both kinds of results share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from ..arrays import Floats, Keys
from ..data.prepare import Training
from ..design.dataset import Dataset
from ..design.problem import Problem
from ..inference.diagnostics import about_fit
from ..inference.strength import strengths
from ..messages import counted, listing, warn
from ..record import Margins, Method, Record
from ..runtime.options import Options
from ..solvers.fit import Fit
from ..solvers.prediction import NodeRows, by_node
from .exports import Exports

if TYPE_CHECKING:
    from .rendering import Report

R = TypeVar("R", bound="Results")


@dataclass(frozen=True)
class Context:
    """The training rows and options of a fit. Loaded results have none."""

    model: Any
    training: Training
    problem: Problem
    options: Options
    formula: str | None


class Results(Exports):
    """The base of `RegularizedResults` and `GRMResults`.

    Attributes
    ----------
    llf : float
        The pseudo-log-likelihood: the sum of all node conditionals, base measure included.
    aic, bic, ebic : float
        The criteria computed from `llf` and `df_model`.
    df_model : int
        The number of non-zero node coefficients.
    nobs : int or float
        The number of rows, or the sum of their weights.
    lam : float
        The penalty.
    converged : bool
        Whether every node converged.
    path : Path or None
        The path on which a rule chose `lam`.
    """

    def __init__(self, record: Record, context: Context | None = None, path: Any = None) -> None:
        self._record, self._context, self.path = record, context, path
        self._training = None if context is None else context.training
        self.model = None if context is None else context.model
        fit, score = record.fit, record.fit.score
        self.lam, self.converged = float(fit.lam), not fit.unconverged
        self.nobs = int(score.nobs) if score.nobs % 1 == 0 else float(score.nobs)
        self.llf, self.df_model = float(score.llf), int(score.df_model)
        self.aic, self.bic, self.ebic = (
            float(score.criterion(name)) if score.nobs else np.nan
            for name in ("aic", "bic", "ebic")
        )

    @classmethod
    def _of(
        cls: type[R],
        context: Context,
        fit: Fit,
        path: Any = None,
        selection: str | None = None,
        notes: Sequence[str] = (),
    ) -> R:
        problem, options, schema = context.problem, context.options, context.training.schema
        method = Method(
            order=problem.order,
            form=problem.form,
            standardize=problem.standardize,
            formula=context.formula,
            search=None if options.search == "auto" else options.search,
            n_subdomains=options.n_subdomains if options.partition == "bounds" else None,
            selection=selection,
        )
        own = about_fit(problem, fit, options, schema.covariate_names)
        margins = Margins(*problem.data.margins)
        record = Record(
            schema,
            fit,
            method,
            (*context.training.notes, *own, *notes),
            margins,
            strengths(problem, fit),
        )
        return cls(record, context, path)

    @property
    def params(self) -> pd.Series:
        """Every coefficient, on the data's own scale. A covariate's label reads ``a | age``."""
        return pd.Series(self._record.fit.coef, self._record.labels, name="coef", copy=True)

    @property
    def terms(self) -> pd.DataFrame:
        """The non-zero terms, with columns `variables`, `order`, `root` and `coef`."""
        record, fit = self._record, self._record.fit
        frame = pd.DataFrame(
            {
                "variables": self._named(fit.keys),
                "order": record.orders,
                "root": fit.keys[:, 0].astype(int),
                "coef": fit.coef,
            }
        )
        return frame.set_axis(record.labels)[record.orders > 0].copy()

    @property
    def families(self) -> pd.DataFrame:
        """Each variable's `family`, with the `size` of negbin and the `levels` coded 0, 1, ...

        Where they apply, also an ordinal's `scores`, a lognormal's `zero_at`, and the `reason`
        for which "auto" chose.
        """
        schema = self._record.schema
        rows = [
            {"family": f.name, "size": np.nan, **vars(f), "levels": f.levels or None}
            for f in schema.families
        ]
        frame = pd.DataFrame(rows, self._columns)
        return frame.assign(reason=schema.reasons) if any(schema.reasons) else frame

    def predict(self, data: Any = None, *, exog: Any = None, offset: Any = None) -> pd.DataFrame:
        """Return each variable's conditional mean, given the others in its row.

        For a bernoulli variable, that is the probability of the level coded 1. For an ordinal one
        whose levels are not rising numbers, it is the mean place of the level, from 0.

        Parameters
        ----------
        data : table
            Rows with the model's columns, in any order, or one row as a Series or dict. By
            default, the training rows. A row with a missing value gets NaN, with a warning.
        exog, offset
            For these rows, if the model was given them as values.

        Examples
        --------
        >>> import grmstats
        >>> words = grmstats.datasets.python_reference(10)
        >>> grmstats.GRM(words[:500]).fit().predict(words[500:503]).shape
        (3, 10)
        """
        rows, index, complete = self._rows(data, exog, offset)
        means = np.full((len(index), rows.p), np.nan, order="F")
        for node, values in self._each_node(rows, NodeRows.mean):
            means[complete, node] = values
        means[complete] += self._record.schema.shift(rows.offset)
        return pd.DataFrame(means, index, self._columns)

    def pseudo_loglike(
        self, data: Any = None, *, exog: Any = None, offset: Any = None
    ) -> pd.Series:
        """Return each row's sum of conditional log densities. Arguments are as in `predict`.

        Examples
        --------
        >>> import grmstats
        >>> res = grmstats.GRM(grmstats.datasets.python_reference(10)).fit()
        >>> bool(abs(res.pseudo_loglike().sum() - res.llf) < 1e-6)
        True
        """
        rows, index, complete = self._rows(data, exog, offset)
        total = np.full(len(index), np.nan)
        total[complete] = sum(values for _, values in self._each_node(rows, NodeRows.loglike))
        return pd.Series(total, index, name="pseudo_loglike")

    def summary(self, top: int | None = 10) -> Report:
        raise NotImplementedError

    def _rows(self, data: Any, exog: Any, offset: Any) -> tuple[Dataset, pd.Index, Any]:
        if data is None:
            if exog is not None or offset is not None:
                raise ValueError("exog= and offset= belong to new rows. Pass data= as well.")
            training = self._fitted("Pass the rows as data=.").training
            return training.data, training.index, slice(None)
        rows, index, complete = self._record.schema.read(data, exog, offset)
        if not complete.all():
            warn(f"Rows {listing(index[~complete])} have missing values, so they get NaN.")
        return rows, index, complete

    def _each_node(
        self, rows: Dataset, value: Callable[[NodeRows], Floats]
    ) -> Iterator[tuple[int, Floats]]:
        record, moved, undefined = self._record, [], []
        for found in by_node(rows, record.fit.conditionals) if rows.n else ():
            node, name = found.inside(record.edge(found.node)), record.schema.names[found.node]
            moved += [name] * (node is not found)
            undefined += [name] * bool(np.isinf(node.moments[0]).any())
            yield node.node, value(node)
        if moved:
            warn(
                f"On some rows the conditional of {listing(moved)} does not exist, as their "
                "covariates carry eta_1 out of its domain. It was put back at the edge, so those "
                "means and densities are rough: they lie beyond what was fitted."
            )
        if undefined:
            warn(
                f"On some rows the conditional of {listing(undefined)} does not exist or "
                "overflows, as eta_1 is too large. Their mean is inf and their log density -inf."
            )

    def _fitted(self, remedy: str = "Fit the model again.") -> Context:
        if self._context is None:
            raise ValueError(f"A loaded or given model has no training rows. {remedy}")
        return self._context

    @property
    def _columns(self) -> pd.Index:
        names = self._record.schema.names
        lengths = {len(name) if isinstance(name, tuple) else 0 for name in names}
        return pd.Index(list(names), tupleize_cols=len(lengths) == 1)

    def _named(self, keys: Keys) -> pd.Series:
        names: Sequence[Hashable] = self._record.schema.names
        rows = keys[:, 1:].tolist()
        return pd.Series([tuple(names[v] for v in row if 0 <= v < len(names)) for row in rows])

    def __repr__(self) -> str:
        counts = np.bincount(self._record.orders, minlength=3)
        kinds = [f"{n:,} of order {order}" for order, n in enumerate(counts) if order > 1 and n]
        return (
            f"<{type(self).__name__}: {counted(len(self._columns), 'variable')}, terms: "
            f"{', '.join(kinds) or 'none joined'}"
            + (f", lam={self.lam:.3g}, ebic={self.ebic:,.1f}" if self.nobs else "")
            + (">" if self.converged else ", not converged>")
        )

    def _repr_html_(self) -> str:
        return self.summary(top=5).as_html()
