"""The scan of many nodes at once, against every candidate's gradient in plain NumPy."""

from itertools import combinations
from math import comb, log, sqrt

import numpy as np
import pandas as pd
import pytest

from grmstats import GRM
from grmstats.runtime.options import Options
from grmstats.runtime.parallel import running
from grmstats.selection.proposals import propose
from grmstats.solvers.lasso import penalised_terms

P, N = 19, 950  # more nodes than one pass takes, and more rows than it reads at a time


def binary(share):
    rng = np.random.default_rng(0)
    chance = share * np.exp(0.5 * rng.normal(size=(N, 1)))
    x = rng.random((N, P)) < chance
    x[:, 0] |= x[:, 1] & x[:, 2] & (rng.random(N) < 0.7)
    return pd.DataFrame(x.astype(int))


def ratio(x, errors, node, others):
    """Return the lam below which a product of 0s and 1s enters the node's lasso."""
    product, means = x[:, others].prod(axis=1), x[:, others].mean(axis=0)
    spread = max(product.var(), means.prod() - means.prod() ** 2)
    rivals = max(log(comb(P - 1, len(others))) / log(P - 1), 1)
    return abs(errors[:, node] @ product / N) / sqrt(x[:, node].var() * spread * rivals)


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize("share", [0.12, 0.4])
def test_each_nodes_best_candidates_are_proposed(share, rank, loops):
    frame = binary(share)
    results = GRM(frame, 3, "bernoulli", rank=rank).fit(lam=0.12)
    fit, x = results._record.fit, frame.to_numpy(float)
    problem, errors = results.model._problem.holding(fit.factors), results.resid.to_numpy()
    assert problem.layout.dense == (share > 0.25)
    known = penalised_terms(problem, fit)
    with running(Options()) as runner:
        found = propose(problem, fit, known, 2, 3, False, runner)

    def members(key):
        return tuple(v for v in key[1:] if v >= 0)

    proposed = dict(zip(map(members, found.terms.tolist()), found.ratios, strict=True))
    taken, checked = set(map(members, known.tolist())), 0
    for node in range(P):
        for size in (1, 2):
            ratios = {
                tuple(sorted((node, *others))): ratio(x, errors, node, list(others))
                for others in combinations(sorted(set(range(P)) - {node}), size)
            }
            best = max(ratios.keys() - taken, key=ratios.get)
            # Faint triples of sparse data may be skipped.
            if size == 1 or problem.layout.dense or ratios[best] > 2.5 / sqrt(N):
                assert proposed[best] >= ratios[best] * (1 - 1e-6)
                checked += size == 2
    assert checked >= 3
    for pair in (term for term in proposed if len(term) == 2 and proposed[term]):
        both = ratio(x, errors, pair[0], [pair[1]]), ratio(x, errors, pair[1], [pair[0]])
        assert min(abs(proposed[pair] / value - 1) for value in both) < 1e-6
