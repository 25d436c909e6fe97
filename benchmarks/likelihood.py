"""fit(method="ml"), for docs/joint.md: ``python benchmarks/likelihood.py [part ...]``.

Times are processor seconds on one thread, and include the selection.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from common import chosen, print_table, read
from joint import timed
from scipy.special import gammaln, softmax
from threadpoolctl import threadpool_limits

from grmstats import GRM, GRMResults

ML = {"method": "ml", "n_jobs": 1}
SEEDS, DRAWS = range(3), 3000
TABLES = [
    ("crime", "crime.csv.gz", 20),
    ("Classic3", "classic3.csv.gz", 60),
    ("amgut", "amgut.csv.gz", 40),
    ("oaks", "oaks_counts.csv", 40),
    ("brca", "brca.csv.gz", 50),
    ("bfi", "bfi.csv.gz", 25),
]


def summed_maximum(res: GRMResults, frame: pd.DataFrame) -> np.ndarray:
    """Take Newton steps on the likelihood of three poisson columns, summed over a box."""
    grid = pd.DataFrame(np.indices((160, 90, 90)).reshape(3, -1).T, columns=frame.columns)
    cells, observed = (
        np.column_stack(
            [x[list(t.variables)].prod(axis=1) ** (1 / t.root) for t in res.terms.itertuples()]
        )
        for x in (grid, frame)
    )
    coef, base = res.params.to_numpy(), -gammaln(grid.to_numpy() + 1).sum(axis=1)
    for _ in range(8):
        mass = softmax(cells @ coef + base)
        gradient = observed.mean(axis=0) - mass @ cells
        coef = coef + np.linalg.solve(np.cov(cells.T, aweights=mass, ddof=0), gradient)
    assert np.abs(gradient).max() < 1e-8
    return coef


def normal_maximum(res: GRMResults, frame: pd.DataFrame) -> pd.Series:
    """Return the pairs' coefficients, by iterative proportional scaling of the precision."""
    pairs, sample = res.terms.query("order == 2").variables, frame.cov(ddof=0).to_numpy()
    places = [frame.columns.get_indexer(pair) for pair in pairs]
    precision, change = np.diag(1 / sample.diagonal()), np.inf
    while change > 1e-12:
        before = precision.copy()
        for block in (np.ix_(pair, pair) for pair in places):
            fitted = np.linalg.inv(precision)[block]
            precision[block] += np.linalg.inv(sample[block]) - np.linalg.inv(fitted)
        change = np.abs(precision - before).max() / precision.max()
    return pd.Series([-precision[s, t] for s, t in places], pairs.index)


def exact() -> None:
    def rows() -> Iterator[list[Any]]:
        frame = read("crash.csv")
        for order in (2, 3):
            model = GRM(frame, order)
            fits = [timed(model.fit, seed=seed, **ML)[0] for seed in range(20)]
            coef, pseudo = summed_maximum(fits[0], frame), timed(model.fit)[0]
            stated = np.array([(res.params - coef) / res.mc_errors for res in fits])
            yield [
                f"Crash, order {order}",
                f"{((pseudo.params - coef) / fits[0].bse).abs().max():.2f}",
                f"{max(((res.params - coef) / res.bse).abs().max() for res in fits):.2f}",
                f"{np.sqrt((stated**2).mean()):.2f}, {np.abs(stated).max():.1f}",
            ]
        model = GRM(frame := read("stocks.csv.gz", 30), family="gaussian")
        res = model.fit(seed=0, **ML)
        coef = normal_maximum(res, frame)
        gaps = (((fit.params - coef) / res.bse).abs().max() for fit in (model.fit(), res))
        yield [f"Stocks, 30 gaussian, {len(coef)} pairs", *(f"{gap:.2g}" for gap in gaps), ""]

    print_table(["Table", "Pseudo", "ML", "ML in mc_errors: root mean square, worst"], rows())


def coverage() -> None:
    params = {"a": 1, "b": 0.7, "c": 0.7, "d": 0.5, "a:b": 0.6, "b:c": -0.6, "c:d": 0.5}
    truth, covered = GRMResults.from_params(params), []
    for seed in range(100):
        res = GRM(truth.simulate(500, seed)).fit(0, seed=seed, **ML)
        low, high = res.conf_int().T.to_numpy()
        covered.append(truth.params.reindex(res.params.index, fill_value=0).between(low, high))
    print(f"\n95% intervals cover {np.mean(covered):.1%} of {np.size(covered):,} coefficients")


def likeness(res: GRMResults, frame: pd.DataFrame, seed: int) -> tuple[float, float, list[str]]:
    """Return the worst error in a mean of log(1 + x), and the mean error in their correlations."""
    draws, _, said = timed(res.simulate, DRAWS, seed + 100)
    drawn, seen = np.log1p(draws.astype(float)), np.log1p(frame)
    gaps = (drawn.corr().fillna(0) - seen.corr()).abs().to_numpy()
    worst = ((drawn.mean() - seen.mean()) / seen.std()).abs().max()
    return worst, gaps[np.triu_indices_from(gaps, 1)].mean(), said


def draws() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, file, columns in TABLES:
            frame = read(file, columns).dropna()
            model, seconds, _ = timed(GRM, frame, family="auto")
            fits, times, _ = zip(*(timed(model.fit, seed=s, **ML) for s in SEEDS), strict=True)
            found = [likeness(res, frame, seed) for res, seed in zip(fits, SEEDS, strict=True)]
            means, correlations, said = zip(*found, strict=True)
            pseudo = timed(model.fit, n_jobs=1)[0]
            before = f"{likeness(pseudo, frame, 0)[0]:.2f}" if pseudo.normalizable else "no joint"
            apart = np.log1p(frame).corr().abs().to_numpy()[np.triu_indices(columns, 1)].mean()
            spread = np.std([res.params for res in fits], axis=0, ddof=1)
            stated = np.mean([res.mc_errors for res in fits], axis=0)
            yield [
                f"{name}, {len(frame):,} x {columns}",
                *(before, f"{max(means):.2f}", f"{apart:.3f}", f"{max(correlations):.3f}"),
                f"{np.sqrt(np.mean((spread / stated) ** 2)):.1f}",
                f"{seconds + max(times):.0f}",
                all(res.converged and res.normalizable for res in fits),
                "; ".join(message for messages in said for message in messages),
            ]

    means, correlations = ("Means: pseudo", "ML"), ("Correlations: independent", "ML")
    header = ["Table", *means, *correlations, "Seeds", "Seconds", "Converged", "Warnings"]
    print_table(header, rows())


def held_out() -> None:
    def score(res: GRMResults, test: pd.DataFrame) -> str:
        if res.normalizable is False:
            return "no joint"
        (estimate, error), _, said = timed(res.loglike_joint, 0, data=test)
        text = f"{estimate / len(test):.2f}" + f" ± {error / len(test):.2f}" * bool(error)
        return text + "".join(f" ({message[:40]})" for message in said)

    def rows() -> Iterator[list[Any]]:
        for name, file, columns in TABLES:
            frame = read(file, columns).dropna()
            train = frame.sample(frac=0.8, random_state=0)
            model, test = GRM(train, family="auto"), frame.drop(train.index)
            fits = (
                timed(GRM(train, 1, "auto").fit)[0],
                timed(model.fit, n_jobs=1)[0],
                timed(model.fit, seed=0, **ML)[0],
            )
            yield [name, *(score(res, test) for res in fits), fits[-1].converged]

    print_table(["Table", "Independent", "Pseudo", "ML", "Converged"], rows())


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in chosen({work.__name__: work for work in (exact, coverage, draws, held_out)}):
            part()
