"""Does family="auto" choose well? Name parts to run only those."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import chosen, print_table, read
from scipy import stats
from validation import split

from grmstats import GRM

TABLES = {
    "brca.csv.gz": 30,
    "oaks_counts.csv": 40,
    "amgut.csv.gz": 40,
    "scrna.csv.gz": 30,
    "crime.csv.gz": 20,
    "classic3.csv.gz": 60,
    "20news.csv.gz": 60,
}
FAMILIES = ("poisson", "negbin", "logcount", "auto")
MARKS = {True: "", False: " †", None: " ?"}


def held_out() -> None:
    def rows() -> Iterator[list[Any]]:
        for file, columns in TABLES.items():
            train, test = split(read(file, columns))
            fits = [GRM(train, family=family).fit(n_jobs=1) for family in FAMILIES]
            cells = [f"{x.pseudo_loglike(test).mean():,.2f}{MARKS[x.normalizable]}" for x in fits]
            yield [f"{file.split('.')[0].split('_')[0]}, {columns}", *cells]

    print_table(["Table, columns", *FAMILIES], rows())
    print("† not normalizable; ? not known")


def ratings() -> None:
    train, test = split(read("bfi.csv.gz", 25).dropna())
    ordinal, normal = (
        GRM(train, family=family).fit(n_jobs=1) for family in ("ordinal", "gaussian")
    )
    spread = np.sqrt(-0.5 / normal.params[list(train)])
    conditional = stats.norm(normal.predict(test), spread)
    above, below = np.where(test == 6, np.inf, test + 0.5), np.where(test == 1, -np.inf, test - 0.5)
    rounded = np.log(conditional.cdf(above) - conditional.cdf(below)).sum(axis=1).mean()
    within = sum(a[0] == b[0] for a, b in ordinal.edges()["variables"][:25])
    print(f"\nbfi: ordinal {ordinal.pseudo_loglike(test).mean():.2f}, rounded normal {rounded:.2f}")
    print(f"{within} of the 25 strongest pairs lie within a trait")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in chosen({part.__name__: part for part in (held_out, ratings)}):
        part()
