"""Time and peak memory, each fit in a new process (Linux). Name parts to run only those."""

from __future__ import annotations

from collections.abc import Iterator

from common import chosen, in_new_process, print_table

IMPORTS = "from grmstats import GRM, GRMResults"
WORDS = f"x = read('classic3.csv.gz', 500); {IMPORTS}"
COUNT = "print(*(res.terms['order'].eq(order).sum() for order in (2, 3)), sep=' and ')"


def classic3() -> None:
    works = {
        "The paper's fit, one thread": "GRM(x, 3, form='simplified', standardize=False)"
        ".fit_regularized(0.01, search='exhaustive', n_jobs=1)",
        "`fit()` and `summary()`, order 2": "GRM(x, 2).fit(); res.summary()",
        "`fit()` and `summary()`, order 3": "GRM(x, 3).fit(); res.summary()",
    }

    def rows() -> Iterator[list[str]]:
        for name, work in works.items():
            elapsed, peak, terms = in_new_process(WORDS, f"res = {work}; {COUNT}")
            yield [name, f"{elapsed:.1f}", f"{peak:.0f}", terms]

    print_table(["Classic3, 500 columns", "Seconds", "Peak MB", "Pairs and triples"], rows())


def corpus() -> None:
    found = "print(len({*PAIRS, *TRIPLES} & {*res.terms['variables']}))"
    works = {
        "`fit_regularized()`, order 2": "GRM(x, 2).fit_regularized()",
        "`fit()`, order 2": "GRM(x, 2).fit()",
        "`fit()`, order 3, stagewise": "GRM(x, 3).fit(search='stagewise')",
    }

    def rows() -> Iterator[list[str]]:
        for name, work in works.items():
            small, large = (
                in_new_process(
                    f"from corpus import *; x = corpus({n}); {IMPORTS}",
                    f"res = {work}; {found}",
                )
                for n in (10_000, 100_000)
            )
            both = [f"{small[i]:.0f}, {large[i]:.0f} ({large[i] / small[i]:.1f}x)" for i in (0, 1)]
            yield [name, *both, f"{small[2]}, {large[2]}"]

    print_table(["10,000 and 100,000 rows", "Seconds", "Peak MB", "Planted terms found"], rows())


def cells() -> None:
    work = "res = GRM(x, family='auto', rank='auto').fit()"
    work += "; print(res.rank, res.terms['order'].eq(2).sum(), sep=', ')"

    def rows() -> Iterator[list[str]]:
        for n in (2000, 20_000):
            setup = f"from corpus import cells; x = cells({n}); {IMPORTS}"
            elapsed, peak, found = in_new_process(setup, work)
            yield [f"{n:,}", f"{elapsed:.0f}", f"{peak:.0f}", found]

    print_table(["Cells, by 2,000 genes", "Seconds", "Peak MB", "Factors, pairs"], rows())


if __name__ == "__main__":
    for part in chosen({"classic3": classic3, "corpus": corpus, "cells": cells}):
        part()
