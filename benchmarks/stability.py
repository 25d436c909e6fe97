"""What strengths and resamples cost beside a fit, and whether starting from the fit biases them.

Run: python benchmarks/stability.py [cost] [agreement]
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from common import chosen, joined, print_table, read
from triple_tables import make

import grmstats

AUTO: dict[str, Any] = {"family": "auto", "rank": "auto"}
CASES = {
    "bfi, 25 items": (lambda: read("bfi.csv.gz", 25).dropna(), AUTO),
    "Classic3, 200 words": (lambda: read("classic3.csv.gz", 200), AUTO),
    "amgut": (lambda: read("amgut.csv.gz"), AUTO),
    "stocks": (lambda: read("stocks.csv.gz"), AUTO),
    "modnw, order 3": (lambda: read("modnw.csv.gz"), {**AUTO, "order": 3}),
}


def cpu_seconds(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> float:
    start = time.process_time()
    work(*arguments, **keywords)
    return time.process_time() - start


def fitted(data: Any, keywords: dict[str, Any]) -> Any:
    return grmstats.GRM(data, **keywords).fit(n_jobs=1)


def cost() -> None:
    """A resample's time includes its strengths and centralities. A fit's includes neither."""

    def rows() -> Iterator[list[str]]:
        for name, (table, keywords) in CASES.items():
            data = table()
            res = fitted(data, keywords)
            fit = min(cpu_seconds(fitted, data, keywords) for _ in range(3))
            strengths = cpu_seconds(res.adjacency)
            resample = min(cpu_seconds(res.stability, 10, 0) for _ in range(3)) / 20
            yield [name, f"{fit:.2f}", f"{strengths / fit:.2f}", f"{resample / fit:.2f}"]

    print_table(["Table", "Fit, CPU s", "Strengths / fit", "Resample / fit"], rows())


def agreement() -> None:
    """Compare the resamples with fits from nothing, in the terms of the highest order."""
    rows = _agreement("bfi, 600 rows", read("bfi.csv.gz", 25).dropna()[:600], 2, "gaussian")
    for scenario, n in (("counts", 500), ("binary", 500), ("words", 2000)):
        rows += _agreement(f"Triples of {scenario}", pd.DataFrame(make(scenario, n, 0, 20)[0]), 3)
    header = ["Table", "A resample starts", "Share of the fit's terms kept", "Other terms"]
    print_table([*header, "Subsets' correlation"], rows)


def _agreement(
    name: str, data: Any, order: int, family: str = "auto", n: int = 100
) -> list[list[str]]:
    keywords, rng = {"order": order, "family": family}, np.random.default_rng(0)
    res, pairs = fitted(data, keywords), np.triu_indices(data.shape[1], 1)
    found, own = res.stability(n, 0), joined(res, order)
    subsets = (data.sample(frac=1 - share, random_state=rng) for share in found.subsets["dropped"])
    weights = [fitted(table, keywords).adjacency().to_numpy()[pairs] for table in subsets]
    with np.errstate(invalid="ignore"):  # an empty network counts as 0, as in stability()
        correlations = np.corrcoef(res.adjacency().to_numpy()[pairs], weights)[0, 1:]
    tables = (data.sample(frac=1, replace=True, random_state=rng) for _ in range(n))
    fresh = [joined(fitted(table, keywords), order) for table in tables]
    edges = found.edges[found.edges["order"] == order]
    kept = edges["frequency"][edges["strength"] != 0]
    from_fit = kept.mean(), edges["frequency"].sum() - kept.sum(), found.subsets["edge"].mean()
    from_nothing = (
        np.mean([len(terms & own) for terms in fresh]) / len(own),
        np.mean([len(terms - own) for terms in fresh]),
        np.nan_to_num(correlations).mean(),
    )
    starts = {"From the fit": from_fit, "From nothing": from_nothing}
    return [[name, start, *(f"{x:.3g}" for x in figures)] for start, figures in starts.items()]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in chosen({"cost": cost, "agreement": agreement}):
        part()
