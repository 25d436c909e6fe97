"""What strengths and resamples cost beside a fit, and whether starting from the fit biases them.

Run: python benchmarks/stability.py [cost] [agreement]
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from common import chosen, joined, print_table, read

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
    """Compare the resamples with fits from nothing."""
    _agreement(read("bfi.csv.gz", 25).dropna()[:600], {"family": "gaussian"})
    _agreement(read("modnw.csv.gz")[:400], {"family": "gaussian", "order": 3})


def _agreement(data: Any, keywords: dict[str, Any], n: int = 60) -> None:

    res, rng = fitted(data, keywords), np.random.default_rng(0)
    found, own = res.stability(n, 0), joined(res)
    edges, pairs = found.edges, np.triu_indices(data.shape[1], 1)
    subsets = (data.sample(frac=1 - share, random_state=rng) for share in found.subsets["dropped"])
    weights = [fitted(table, keywords).adjacency().to_numpy()[pairs] for table in subsets]
    with np.errstate(invalid="ignore"):  # an empty network counts as 0, as in stability()
        correlations = np.corrcoef(res.adjacency().to_numpy()[pairs], weights)[0, 1:]
    correlation = np.nan_to_num(correlations).mean()
    tables = (data.sample(frac=1, replace=True, random_state=rng) for _ in range(n))
    fresh = [joined(fitted(table, keywords)) for table in tables]
    kept = edges["frequency"][edges["strength"] != 0]
    print_table(
        [
            "A resample starts",
            "Share of the fit's terms kept",
            "Other terms",
            "Subsets' correlation",
        ],
        [
            [
                "From the fit",
                f"{kept.mean():.3f}",
                f"{edges['frequency'].sum() - kept.sum():.1f}",
                f"{found.subsets['edge'].mean():.3f}",
            ],
            [
                "From nothing",
                f"{np.mean([len(terms & own) for terms in fresh]) / len(own):.3f}",
                f"{np.mean([len(terms - own) for terms in fresh]):.1f}",
                f"{correlation:.3f}",
            ],
        ],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in chosen({"cost": cost, "agreement": agreement}):
        part()
