"""Sampling and the normaliser, for docs/joint.md: ``python benchmarks/joint.py [section ...]``.

Public data is read from GRMSTATS_DATA (default ../shared/data). Times are processor seconds.
"""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, logsumexp
from threadpoolctl import threadpool_limits

from grmstats import GRM, GRMResults

DATA = Path(os.environ.get("GRMSTATS_DATA", Path(__file__).parents[2] / "shared" / "data"))


def timed(work: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float, list[str]]:
    """Return the result, the time, and the first sentence of each warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        result = work(*args, **options)
    return result, time.process_time() - start, [str(w.message).split(". ")[0] for w in caught]


def speed() -> None:
    own = dict.fromkeys("abcde", 0.7)
    truth = GRMResults.from_params(own | {"a:b": 0.6, "c:d": -0.6, "a:c:e": 0.8})
    seconds = timed(lambda: [truth.simulate(2000, seed) for seed in range(500)])[1]
    print(f"500 data sets of 2,000 x 5 counts: {seconds:.1f} s")
    for family, eta in [
        *(("poisson", [np.log(mean), 0.1]) for mean in (1e-4, 3, 100, 1e7)),
        ("negbin", [-1e-7, 1e-4]),
        ("exponential", [-1, 12, -16]),
        ("gaussian", [-0.5, 0.3, 4]),
    ]:
        params = dict(zip(["x", "x^(1/2)", "x^(1/3)"], eta, strict=False))
        res = GRMResults.from_params(params, family, size=2 if family == "negbin" else None)
        dist = res.conditional("x", {})
        seconds = timed(dist.rvs, 10**6, 0)[1]
        print(f"one {family} draw, mean {dist.mean():.2g}: {seconds:.2f} microseconds")
    rng = np.random.default_rng(0)
    sets = {tuple(sorted(rng.choice(500, n, replace=False))) for n in rng.choice([2, 3], 4500)}
    for family in ("exponential", "gaussian"):
        for strength in (0.1, 0.22, 0.3, 1.0):
            params = {f"x{s}": -1.0 for s in range(500)}
            params |= {":".join(f"x{s}" for s in c): strength * rng.normal() for c in sorted(sets)}
            verdict, seconds, _ = timed(
                getattr, GRMResults.from_params(params, family), "normalizable"
            )
            print(
                f"500 {family} columns, {len(params)} terms, sd {strength}: "
                f"{verdict}, {seconds:.2f} s"
            )


def recovery() -> None:
    mixed = ["poisson", "gaussian", "exponential", "bernoulli", "negbin", "gaussian"]
    for family, own, pair, triple in [
        ("poisson", 0.7, 0.6, 0.8),
        ("exponential", -1, 0.6, 0.9),
        ("gaussian", -0.5, 0.4, 0.6),
        ("negbin", -0.7, 0.4, 0.6),
        ("bernoulli", 0, 1, 1.5),
        (dict(zip("abcdef", mixed, strict=True)), [0.7, -0.5, -1, 0, -0.7, -0.5], 0.6, 0.8),
    ]:
        terms = pd.Series({"a:b": pair, "c:d": -pair, "a:c:e": triple, "b:d:f": -triple})
        params = pd.concat([pd.Series(own, list("abcdef")), terms])
        size = 2 if family == "negbin" or isinstance(family, dict) else None
        draws = GRMResults.from_params(params, family, size=size).simulate(4000, seed=0)
        res = GRM(draws, 3, family).fit(n_jobs=1)
        found = res.terms.query("order > 1").index
        worst = ((res.params - terms) / res.bse).abs().max()
        print(
            f"{family}: {found.isin(terms.index).sum()} of 4 found, "
            f"{(~found.isin(terms.index)).sum()} false, worst error {worst:.1f} standard errors"
        )


def crash() -> None:
    frame = pd.read_csv(DATA / "crash.csv")
    grid = dict(zip(frame, np.ogrid[:260, :150, :150], strict=True))

    def exponent(res: GRMResults, x: dict[str, Any]) -> Any:
        total = -sum(gammaln(values + 1.0) for values in x.values())
        for term in res.terms.itertuples():
            product = 1
            for name in term.variables:
                product = product * x[name]
            total = total + term.coef * product ** (1 / term.root)
        return total

    for order in (2, 3):
        res = GRM(frame, order).fit(n_jobs=1)
        total = logsumexp(cells := exponent(res, grid))
        exact = exponent(res, dict(frame.items())).sum() - len(frame) * total
        runs = np.array([res.loglike_joint(seed, method="ais") for seed in range(20)])
        z = (runs[:, 0] - exact) / runs[:, 1]
        print(
            f"order {order}: brute force {exact:.2f}, sum {res.loglike_joint()[0]:.2f}, AIS "
            f"{runs[0, 0]:.2f} +- {runs[0, 1]:.2f}; 20 seeds: z has mean {z.mean():.2f}, deviation "
            f"{z.std():.2f}, greatest size {np.abs(z).max():.2f}"
        )
        mass, draws = np.exp(cells - total), res.simulate(20_000, seed=0)
        mean = [(mass * x).sum() for x in grid.values()]
        centred = [x - m for x, m in zip(grid.values(), mean, strict=True)]
        covariance = np.array([[(mass * a * b).sum() for a in centred] for b in centred])
        correlation = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
        print(
            f"  means: exact {np.round(mean, 2)}, drawn {draws.mean().to_numpy().round(2)}, data "
            f"{frame.mean().to_numpy().round(2)}; correlations differ from the exact by at most "
            f"{np.abs(draws.corr().to_numpy() - correlation).max():.4f}"
        )


if __name__ == "__main__":
    sections = {work.__name__: work for work in (speed, recovery, crash)}
    with threadpool_limits(1):
        for section in sys.argv[1:] or sections:
            print(f"== {section}")
            sections[section]()
