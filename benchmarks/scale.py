"""Time and peak memory, each fit in a new process (Linux). Name parts to run only those."""

from __future__ import annotations

from collections.abc import Iterator
from math import comb

import numpy as np
from common import chosen, in_new_process, print_table, seconds
from scipy.linalg.blas import sgemm
from threadpoolctl import threadpool_limits

from grmstats._core.joint.product_scan import ProductScan
from grmstats.selection.stepwise.standardised import Columns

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


def _every_triple(sizes: list[tuple[int, int]]) -> None:
    work = (
        "res = GRM(x, 3, 'auto', rank='auto').fit(search='exhaustive')\n"
        "planted = res.edges(order=3)['variables'].isin(GENE_TRIPLES)\n"
        "print(res.rank, len(planted), planted.sum(), planted[:10].sum())"
    )

    def rows() -> Iterator[list[str]]:
        for n, p in sizes:
            setup = f"from corpus import *; x = genes({n}, {p}); {IMPORTS}"
            elapsed, peak, found = in_new_process(setup, work)
            yield [
                f"{n:,} x {p:,}",
                f"{comb(p, 3):.2g}",
                f"{elapsed:.0f}",
                f"{peak:.0f}",
                *found.split(),
            ]

    header = ["Cells x genes", "Candidates", "Seconds", "Peak MB", "Factors", "Triples"]
    header += ["Planted, of 10", "Among the 10 strongest"]
    print_table(header, rows())


def growth() -> None:
    _every_triple([(2000, 200), (20_000, 200), (2000, 430)])


def atlas() -> None:
    _every_triple([(20_000, 1000)])


def scan() -> None:
    """Time one block of nodes against BLAS alone, on a square product."""
    n, p, nodes, rng = 3918, 500, 128, np.random.default_rng(0)
    x, ones = rng.standard_normal((n, p), np.float32), np.ones(p, np.int32)
    facts = np.arange(p, dtype=np.int32), ones, ones, np.ones(p), np.zeros(p, np.float32)
    columns = Columns(x, *facts, np.full(n, 1 / n))
    block, errors = columns.restricted(np.arange(nodes)), x[::-1, :nodes] / np.float32(n)
    none = np.empty((0, 3), np.int32), np.empty((0, p), np.uint8), np.zeros(4)

    def triples() -> None:
        products = ProductScan(
            block, errors, 0 * errors[0], columns, *none, np.log(n), n, 0.5, 8, 2
        )
        for first in range(p - 1):
            products.add(*columns.product([first]), 0, first + 1)
            products.keep(facts[0][first : first + 1], 1)

    square = np.asfortranarray(rng.standard_normal((2000, 2000), np.float32))
    with threadpool_limits(1):
        ours = n * nodes * comb(p, 2) / seconds(triples, 3)
        blas = len(square) ** 3 / seconds(lambda: sgemm(1, square, square), 5)
    header = ["Multiply-adds a second: the scan", "Single-precision BLAS", "Share"]
    print_table(header, [[f"{ours:.2g}", f"{blas:.2g}", f"{ours / blas:.0%}"]])


if __name__ == "__main__":
    known = classic3, corpus, cells, growth, atlas, scan
    for part in chosen({part.__name__: part for part in known}):
        part()
