"""Large models, whose terms leave a round late."""

import numpy as np
import pandas as pd
import pytest
from small_tables import pairs

from grmstats import GRM
from grmstats.selection import pruning
from grmstats.solvers import objective


@pytest.fixture(scope="module")
def model():
    """A chain of 40 counts, which also share two factors."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1500, 40))
    for s in range(1, 40):
        z[:, s] = 0.5 * z[:, s - 1] + 0.85 * z[:, s]
    rates = np.exp(1.5 + 0.6 * z + rng.normal(size=(1500, 2)) @ rng.normal(0, 0.4, (2, 40)))
    return GRM(pd.DataFrame(rng.poisson(rates)), family="logcount", rank="auto")


@pytest.fixture
def large(monkeypatch):
    def make_large():
        monkeypatch.setattr(pruning, "_LARGE", 10)
        monkeypatch.setattr(pruning, "_LARGE_TABLE", 0)

    return make_large


def test_late_pruning_finds_the_same_graph(model, large):
    prompt = model.fit()
    large()
    late = model.fit()
    chain = {f"{s}:{s + 1}" for s in range(39)}
    assert late.rank == prompt.rank == 2 and late.converged
    assert pairs(late) >= chain and len(pairs(late) ^ pairs(prompt)) <= 3
    assert late.ebic < prompt.ebic + 30
    assert late.edges()["q_value"].max() <= 0.1
    assert not late.path.table["order_2"].equals(prompt.path.table["order_2"])


def test_two_threads_give_the_same_bits(model, large, monkeypatch):
    large()
    monkeypatch.setattr(objective, "_THREADS_FROM", 0)
    one, two = (model.fit(n_jobs=n_jobs).params for n_jobs in (1, 2))
    pd.testing.assert_series_equal(one, two, check_exact=True)
