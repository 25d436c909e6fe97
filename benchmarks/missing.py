"""What do missing cells cost? Name parts to run only those."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import chosen, print_table, read
from recovery import overall, scores

from grmstats import GRM

SHARE = 0.15


def holed(values: Any, rng: np.random.Generator) -> Any:
    return np.where(rng.random(np.shape(values)) < SHARE, np.nan, values)


def networks() -> None:
    rng = np.random.default_rng(0)
    ways: dict[str, dict[str, Any]] = {
        "Whole": {},
        "15% missing": {"spoil": lambda counts: holed(counts, rng), "missing": "impute"},
    }
    rows = ([name, *overall(scores((1000,), **keywords))] for name, keywords in ways.items())
    print_table(["Tables of 1000 rows", "Mean F1", "False edges", "Edges in a null table"], rows)


def coverage() -> None:
    """Normal columns, so the true pairs are minus the precision's entries."""
    precision = np.eye(4) - 0.4 * (np.eye(4, k=1) + np.eye(4, k=-1))
    root = np.linalg.cholesky(np.linalg.inv(precision))
    truth = pd.Series({f"{i}:{j}": -precision[i, j] for j in range(4) for i in range(j)})

    def covered(seed: int) -> float:
        rng = np.random.default_rng(seed)
        x = holed(rng.normal(size=(500, 4)) @ root.T, rng)
        res = GRM(x, family="gaussian", missing="impute").fit(lam=0, n_jobs=1)
        return truth.between(*res.conf_int().loc[truth.index].T.to_numpy()).mean()

    print(f"\n95% intervals cover {np.mean([covered(s) for s in range(200)]):.1%}, in 200 draws")


def imputation() -> None:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer, KNNImputer

    def rows() -> Any:
        bfi, genes = read("bfi.csv.gz", 25).dropna(), read("scrna.csv.gz", 100)
        tables = {"bfi": (bfi, ["auto"]), "scrna, 100": (genes, ["auto", "negbin"])}
        for name, (table, families) in tables.items():
            whole = table.to_numpy(float)
            x, filled = holed(whole, np.random.default_rng(0)), {}
            for family in families:
                res = GRM(x, family=family, rank="auto", missing="impute").fit(n_jobs=1)
                filled[f'grmstats, `"{family}"`'] = res.impute().to_numpy()
            for peer in (IterativeImputer(max_iter=30, random_state=0), KNNImputer()):
                filled[type(peer).__name__] = peer.fit_transform(x)
            for method, y in filled.items():
                gaps = [(f(np.maximum(y, 0)) - f(whole))[np.isnan(x)] for f in (np.abs, np.log1p)]
                yield [name, method, *(f"{np.sqrt(np.mean(gap**2)):.3f}" for gap in gaps)]

    print_table(["Hidden cells of", "Imputer", "RMSE of x", "RMSE of log(1 + x)"], rows())


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="grmstats|__main__|recovery")
    for part in chosen({part.__name__: part for part in (networks, coverage, imputation)}):
        part()
