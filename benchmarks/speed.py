"""Time grmstats beside its peers, on one thread each. Linux only.

Name parts to run only those. `release` needs GRMSTATS_RELEASE, a built checkout of 8580cf0.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import DATA, chosen, print_table, read, seconds
from peers import adelie_seconds, glmnet_seconds, huge_seconds, lasso_path_seconds
from recovery import RECOMMENDED, tables
from threadpoolctl import threadpool_limits

from grmstats import GRM, GRMResults, log_moment
from grmstats.runtime.parallel import Runner

PAPER: dict[str, Any] = {"form": "simplified", "standardize": False}
Rows = Iterator[list[str]]


def row(work: str, peer: str, theirs: float | None, ours: float, target: float | None) -> list[str]:
    if theirs is None:
        return [work, f"{peer} is not installed", "", f"{ours:.3g}", "", "", ""]
    verdict = "" if target is None else "met" if theirs / ours >= target else "**missed**"
    wanted = "" if target is None else f"{target:.3g}x"
    return [work, peer, f"{theirs:.3g}", f"{ours:.3g}", f"{theirs / ours:.3g}x", wanted, verdict]


def recommended(frame: Any, order: int = 2, n_jobs: int = 1, **keywords: Any) -> GRMResults:
    return GRM(frame, order, **RECOMMENDED, **keywords).fit(n_jobs=n_jobs)


def path_of(model: GRM) -> np.ndarray:
    """Return 30 lambdas from the largest down to 5% of it."""
    largest = model.fit_path(criterion="ebic").table["lam"][0]
    return np.geomspace(largest, largest / 20, 30)


def small() -> Rows:
    for name, file in {"amgut": "amgut.csv.gz", "oaks": "oaks_counts.csv"}.items():
        ours = seconds(partial(recommended, frame := read(file)), 3)
        yield row(f"Recommended fit, {name}", "huge", huge_seconds(frame), ours, 3)
    drawn = [(counts, offset) for _, _, counts, offset, _ in tables()]
    ours = seconds(lambda: [recommended(counts, offset=offset) for counts, offset in drawn])
    theirs = huge_seconds(*(pd.DataFrame(counts) for counts, _ in drawn))
    yield row("Recommended fit, the 42 recovery tables", "huge", theirs, ours, 3)


def large() -> Rows:
    cases = (("20news", None, (2, 3)), ("classic3", 500, (3,)), ("scrna", None, (2,)))
    for name, columns, orders in cases:
        theirs = huge_seconds(frame := read(f"{name}.csv.gz", columns))
        for order in orders:
            ours, work = seconds(partial(recommended, frame, order)), f"Recommended fit, {name}"
            yield row(f"{work}, order {order}", "huge", theirs, ours, 3 if order == 2 else 1)
        if name == "20news":
            ours = seconds(lambda frame=frame: GRM(frame, family="auto").fit(n_jobs=1))
            yield row("The same with no factors, order 2", "huge", theirs, ours, None)


def covariates() -> Rows:
    """The covariates and the offset are noise, so that both fits find about the same graph."""
    cases = {
        "logcount": read("amgut.csv.gz"),
        "poisson": read("crime.csv.gz"),
        "negbin": read("crime.csv.gz"),
        "gaussian": read("stocks.csv.gz"),
        "ordinal": read("bfi.csv.gz", 25).dropna(),
    }
    for family, frame in cases.items():
        noise = np.random.default_rng(0).normal(size=(len(frame), 4))
        given = {"exog": noise[:, :3], "offset": noise[:, 3] * 0.05 * min(frame.std().min(), 1)}

        def fit(frame: Any = frame, family: str = family, **keywords: Any) -> None:
            GRM(frame, family=family, **keywords).fit(n_jobs=1)

        work = f"`fit()` with an offset and three covariates, {family}"
        yield row(work, "ourselves without", seconds(fit), seconds(partial(fit, **given)), 0.5)


def release() -> Rows:
    if (old := os.environ.get("GRMSTATS_RELEASE")) is None:
        return

    def timed(folder: str, file: str, work: str, repeats: int) -> float:
        program = (
            "import timeit, numpy as np, pandas as pd\nfrom grmstats import GRM, GRMResults\n"
            f"x = pd.read_csv({str(DATA.resolve() / file)!r}).iloc[:, :500]\n"
            "GRM(x.iloc[:50, :3] + 1).fit()  # so that no import is timed\n"
            f"print(min(timeit.repeat(lambda: {work}, number=1, repeat={repeats})))"
        )
        return float(
            subprocess.check_output([sys.executable, "-Wignore", "-c", program], cwd=folder)
        )

    paper = f"GRM(x, 3, **{PAPER}).fit_regularized(0.01, search='exhaustive', n_jobs=1)"
    works = {"The paper's Classic3 fit": ("classic3.csv.gz", paper, 7, 1)}
    for family in ("poisson", "negbin"):
        fit = f"GRM(x, family={family!r}, offset=np.log(x.sum(axis=1))).fit(n_jobs=1)"
        works[f"`fit()` on amgut with its depth, {family}"] = ("amgut.csv.gz", fit, 1, 10)
    here = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    for name, (*job, target) in works.items():
        yield row(name, "release 8580cf0", timed(old, *job), timed(here, *job), target)


def paper() -> Rows:
    words, lams = read("classic3.csv.gz", 500), np.geomspace(0.64, 0.01, 7)
    for order, target in ((3, 100), (2, 10)):

        def fit(order: int = order) -> None:
            GRM(words, order, **PAPER).fit_regularized(0.01, search="exhaustive", n_jobs=1)

        work, ours = f"Classic3, order {order}, lam 0.01, the paper's settings", seconds(fit, 5)
        whole, solver = adelie_seconds(words, order, lams, 25)
        yield row(work, "adelie, whole calls", whole, ours, target)
        yield row(work, "adelie, its solver alone", solver, ours, None)
    if (theirs := glmnet_seconds(words, lams, 25)) is not None:
        yield row(work, "glmnet", theirs, ours, None)


def paths() -> Rows:
    for name, columns, target in (("classic3", 500, 3), ("scrna", None, 1)):
        frame = read(f"{name}.csv.gz", columns)
        lams = path_of(GRM(frame, **PAPER))
        ours = seconds(lambda x=frame, lams=lams: GRM(x, **PAPER).fit_path(lams, n_jobs=1), 3)
        work = f"{name}, order 2 path, the paper's settings"
        whole, solver = adelie_seconds(frame, 2, lams, 25)
        yield row(work, "adelie, whole calls", whole, ours, target)
        yield row(work, "adelie, its solver alone", solver, ours, None)
    returns = read("stocks.csv.gz")
    lams = path_of(GRM(returns, family="gaussian"))
    ours = seconds(lambda: GRM(returns, family="gaussian").fit_path(lams, n_jobs=1), 5)
    theirs = lasso_path_seconds(returns, lams)
    yield row("Stocks, gaussian order 2 path", "scikit-learn's `lasso_path`", theirs, ours, 2)


def large_counts() -> Rows:
    eta = np.random.default_rng(0).normal(0, 0.1, (200_000, 3))
    low, high = (
        seconds(lambda mean=mean: log_moment(eta + np.array([np.log(mean), 0, 0])), 5)
        for mean in (100, 1e7)
    )
    yield row("Moments of 200,000 rows near 1e7", "ourselves near 100", low, high, 1 / 3)


def threads() -> Rows:
    words, taxa = read("classic3.csv.gz", 500), read("amgut.csv.gz")
    posts, cells = read("20news.csv.gz"), read("scrna.csv.gz")
    works = {
        "The paper's Classic3 fit": lambda n: GRM(words, 3, **PAPER).fit_regularized(
            0.01, search="exhaustive", n_jobs=n
        ),
        "Recommended fit, amgut": lambda n: recommended(taxa, n_jobs=n),
        "Recommended fit, classic3": lambda n: recommended(words, n_jobs=n),
        "Recommended fit, 20news": lambda n: recommended(posts, n_jobs=n),
        "Recommended fit, scrna": lambda n: recommended(cells, n_jobs=n),
    }
    for (name, work), repeats, target in zip(
        works.items(), (5, 3, 3, 3, 2), (1.8, 1.7, 1.7, 1.7, 1.7), strict=True
    ):
        turns = [[seconds(partial(work, n)) for n in (1, 2)] for _ in range(repeats)]
        one, two = np.min(turns, axis=0)
        yield row(f"{name}, two threads", "one thread", one, two, target)


def passes() -> Rows:
    """Compare a fit with its compiled passes over the table, which are all that threads share."""
    for name in ("amgut", "20news", "scrna"):
        frame, times, local = read(f"{name}.csv.gz"), [], Runner.local

        def timed(*arguments: Any, times: list[float] = times, local: Any = local) -> Any:
            start, result = time.perf_counter(), local(*arguments)
            times.append(time.perf_counter() - start)
            return result

        with mock.patch.object(Runner, "local", timed):
            whole = seconds(partial(recommended, frame))
        yield row(f"Recommended fit, {name}", f"its {len(times)} passes", sum(times), whole, None)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="grmstats|__main__")  # the peers' stay on
    known = (small, large, covariates, release, paper, paths, large_counts, threads, passes)
    parts = chosen({part.__name__: part for part in known})
    # adelie is loaded first so that the limit below covers its libraries. It pins the process to
    # one core, which is undone.
    cores = os.sched_getaffinity(0)
    import adelie  # noqa: F401

    os.sched_setaffinity(0, cores)
    with threadpool_limits(1):
        header = ["Work", "Peer", "Peer, s", "grmstats, s", "Ratio", "Target", ""]
        print_table(header, (line for part in parts for line in part()))
