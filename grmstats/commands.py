"""What each subcommand does with its parsed arguments."""

from __future__ import annotations

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from .datasets import python_reference
from .files import atomic_write, check_writable, read_table, write_table
from .files.writing import as_text
from .messages import listing, suggestion, warn
from .model import GRM, grm

_OUTPUTS = ("save", "terms", "plot", "out")
_INPUTS = {
    "file": "the input",
    "model": "the model",
    "data": "the file of --data",
    "metadata": "the file of --metadata",
}
_PICTURES = ("png", "svg", "pdf", "eps", "jpg", "jpeg", "tif", "tiff", "webp")


def fit(args: Namespace) -> None:
    _check_outputs(args)
    table = _read(args.file, args)
    keywords = {
        "family": _families(args.family, list(table.columns)),
        "form": args.form,
        "standardize": not args.no_standardize,
        "rank": dict(args.rank),
        "clusters": args.clusters,
        "weights": args.weights,
        "weight_type": args.weight_type,
    }
    if args.formula is None:
        if args.metadata is not None and args.clusters is None and args.weights is None:
            warn("The metadata is not used. Name its columns in --formula, as in '~ .**2 | site'.")
        model = GRM(table, args.order or 2, **keywords)
    else:
        model = grm(args.formula, table, **keywords)
    estimator = model.fit_regularized if args.regularized else model.fit
    if args.regularized and vars(args).get("method") == "ml":
        raise ValueError("--method ml is for a joint fit. Leave --regularized out.")
    passed = ("search", "seed", "n_jobs", "fdr", "method")
    options = {name: vars(args)[name] for name in passed if name in args}
    _report(estimator(args.lam, **options), args)


def summary(args: Namespace) -> None:
    _check_outputs(args)
    _report(_load(args), args)


def simulate(args: Namespace) -> None:
    _check_outputs(args)
    results = _load(args)
    if not hasattr(results, "simulate"):
        raise ValueError(
            f"{args.model!r} holds lasso estimates, which are not a joint model. Fit and save it "
            "without --regularized."
        )
    covariates = results._record.schema.covariates
    if args.metadata is not None and args.data is None:
        raise ValueError("--metadata is joined to --data. Give the covariates as --data.")
    if covariates is None and args.data is not None:
        raise ValueError("The model has no covariates or offset. Leave --data out, and use -n.")
    if covariates is not None and args.data is None:
        needed = listing(covariates.columns)
        raise ValueError(f"The model has covariates. Give --data, a table with columns {needed}.")
    if covariates is None:
        _write_rows(results.simulate(args.n, args.seed), args.out, index=False)
        return
    table = _read(args.data, args)
    rows = results.simulate(args.n, args.seed, data=table.reset_index(drop=True))
    # With -n the rows are resampled, so each draw is written with its own covariates.
    used = table[list(covariates.columns)].iloc[rows.index]
    rows = pd.concat([rows.set_axis(used.index), used], axis=1)
    _write_rows(rows, args.out, index=not isinstance(table.index, pd.RangeIndex))


def demo(args: Namespace) -> None:
    _check_outputs(args)
    words = python_reference()
    print(
        f"Counts of {words.shape[1]} words in {len(words):,} paragraphs of the Python reference.\n"
        "Which pairs and triples go together, given all the other words?\n",
        flush=True,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the summary's notes repeat them
        results = GRM(words, order=3).fit()
    _report(results, args)


def _check_outputs(args: Namespace) -> None:
    """Fail before any long work."""
    given = {name: path for name, path in vars(args).items() if path is not None}
    taken = {role: given[name] for name, role in _INPUTS.items() if name in given}
    for name in (name for name in _OUTPUTS if name in given):
        check_writable(given[name])
        for role, other in taken.items():
            if _same_file(given[name], other):
                raise ValueError(
                    f"--{name} {given[name]!r} would overwrite {role}. Choose another name."
                )
        taken[f"the file of --{name}"] = given[name]
    if "plot" in given and _picture_format(args.plot) not in _PICTURES:
        raise ValueError(
            f"--plot {args.plot!r} does not name a picture format. End it in .png, .svg or .pdf."
        )
    for name in ("terms", "out"):
        if given.get(name, "").lower().endswith((".xlsx", ".xls", ".parquet")):
            raise ValueError(f"--{name} writes text. End its name in .csv, .tsv or .csv.gz.")


def _same_file(first: str, second: str) -> bool:
    first, second = (os.path.realpath(os.path.expanduser(path)) for path in (first, second))
    if os.path.exists(first) and os.path.exists(second):
        return os.path.isfile(first) and os.path.samefile(first, second)  # a device can be shared
    # Neither exists to be compared, and the usual macOS and Windows disks ignore case.
    return first == second or (sys.platform != "linux" and first.lower() == second.lower())


def _picture_format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _read(path: str, args: Namespace) -> pd.DataFrame:
    flags: tuple[str, ...] = ("transpose", "encoding", "sep", "decimal", "sheet", "row_names")
    flags += ("layer", "blank_as_zero", "metadata", "min_prevalence")
    return read_table(path, **{flag: getattr(args, flag) for flag in flags if flag in args})


def _load(args: Namespace) -> Any:
    from .results.loading import load

    return load(args.model, {} if args.trust else None)


def _families(given: Sequence[tuple[str | None, str]], columns: list[Hashable]) -> Any:
    chosen: dict[str | None, str] = {}
    texts = [str(column) for column in columns]
    for column, name in given:
        if column is not None and column not in texts:
            hint = suggestion(column, texts) or f" The columns are {listing(texts)}."
            raise ValueError(f"--family names {column!r}, which is not a column.{hint}")
        if chosen.setdefault(column, name) != name:
            whom = "all columns" if column is None else repr(column)
            raise ValueError(
                f"--family gives both {chosen[column]} and {name} to {whom}. Give each column "
                "one, as in --family COLUMN=NAME."
            )
    return {column: chosen.get(str(column), chosen.get(None, "poisson")) for column in columns}


def _report(results: Any, args: Namespace) -> None:
    """Files come first, so that a closed pipe loses none. If one fails, the summary still shows."""
    try:
        if getattr(args, "save", None) is not None:
            results.save(args.save)
        if args.terms is not None:
            write_table(_terms(results), args.terms, index=True)
        if args.plot is not None:
            _plot(results, args.plot)
    except Exception:
        print(results.summary(args.top))
        raise
    print(results.summary(args.top))


def _terms(results: Any) -> pd.DataFrame:
    """Give each variable of a term its own cell, in place of a tuple."""
    table = results.terms.rename_axis("term")
    variables = table.pop("variables")
    if getattr(results, "_covariance", None) is not None:
        table["std_err"], table["p_value"] = results.bse, results.pvalues
        ridge = results._record.fit.ridge
        table["finite"] = True if ridge is None else pd.Series(ridge == 0, results.params.index)
    for place in range(table["order"].max()):
        names = [str(term[place]) if place < len(term) else "" for term in variables]
        table[f"variable_{place + 1}"] = names
    return table


def _plot(results: Any, path: str) -> None:
    from matplotlib.figure import Figure

    from .plots.network import plot_network

    # Not pyplot's figure, which would look for a display.
    figure = Figure()
    plot_network(results._record, figure=figure)
    with atomic_write(path) as file:
        figure.savefig(file, format=_picture_format(path), dpi=150)


def _write_rows(rows: pd.DataFrame, path: str | None, index: bool) -> None:
    if path is not None:
        write_table(rows, path, index=index)
        return
    if not sys.stdout.isatty() and (reconfigure := getattr(sys.stdout, "reconfigure", None)):
        reconfigure(encoding="utf-8", errors="backslashreplace")  # as --out would write it
    rows = rows.reset_index(names=rows.index.name or "", allow_duplicates=True) if index else rows
    rows = rows.apply(lambda c: c if pd.api.types.is_numeric_dtype(c) else c.map(as_text))
    header = [as_text(str(name)) for name in rows.columns]
    rows.to_csv(sys.stdout, header=header, index=False, lineterminator="\n")
