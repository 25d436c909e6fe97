"""Beyond a thousand rows, moments are read off a series, and Hessians are summed tile by tile."""

import numpy as np
import pandas as pd
import pytest
from reference_conditionals import conditionals, sandwich
from small_tables import strict

from grmstats import GRM, grm
from grmstats.design.terms import with_nodes
from grmstats.runtime import parallel
from grmstats.solvers import objective

pytestmark = strict
N = 1331  # no multiple of a tile, or of a vector


def table(share, seed=0):
    """Counts that depend on x, with `share` of the cells of b, c and d kept."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=N)
    counts = rng.poisson(np.exp(0.4 * x[:, None] + 0.3 * rng.normal(size=(N, 1))), (N, 4))
    frame = pd.DataFrame(counts * (rng.random((N, 4)) < [0.9, *[share] * 3]), columns=list("abcd"))
    return frame.assign(g=rng.normal(frame["a"] / 2), x=x)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "share"),
    [("~ a*g + b*g", 1), ("~ a*g + a*b*c", 0.2), ("~ a*b*c + c*d | x", 0.15)],
    ids=["one slot varies", "a triple moves some rows", "lists beside a covariate"],
)
def test_values_and_errors_match_brute_force(text, share, loops):
    frame = table(share)
    family = {name: "gaussian" if name == "g" else "poisson" for name in "abcdg" if name in text}
    results = grm(text, frame, family=family, form="shaped").fit(lam=0, tol=1e-9)
    assert results.model._problem.layout.dense == ("g" in text)
    nodes, coef = conditionals(results, frame, {"x": frame["x"]}), results.params.to_numpy()
    gradient, expected = sandwich(nodes, coef, np.ones(N))
    llf = sum(node.loglike(coef[node.places]).sum() for node in nodes.values())
    assert results.llf == pytest.approx(llf, rel=1e-9)
    assert np.abs(gradient).max() < 1e-4
    np.testing.assert_allclose(results.bse, np.sqrt(expected.diagonal()), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.08, 1])
def test_factors_agree_with_the_rows_own_likelihood(share, loops):
    results = GRM(table(share)[list("abcd")], rank=1).fit(lam=0.05)
    assert results.rank == 1 and results.converged
    assert results.pseudo_loglike().sum() == pytest.approx(results.llf, rel=1e-9)


@pytest.mark.slow
def test_dense_triples_agree_with_the_rows_own_likelihood():
    """Two slots vary in every row, and there are enough rows for a series in both."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(6001, 3))
    z[:, 2] += 0.5 * np.tanh(z[:, 0]) * np.tanh(z[:, 1])
    frame = pd.DataFrame(rng.poisson(np.exp(1.5 + 0.5 * z)), columns=list("abc"))
    results = grm("~ a*b*c", frame, family="tapered").fit(lam=0)
    record, problem = results._record, results.model._problem
    llf, gradients = problem.base_measure, dict.fromkeys(map(tuple, record.fit.keys.tolist()), 0.0)
    for node in problem.nodes:
        keys, coef = record.fit.conditionals.of(node.index)
        pairs = zip(record.schema.families, frame.to_numpy(float).T, strict=True)
        roots = [{code: f.statistic(x, code) for code in node.roots} for f, x in pairs]
        features = [
            np.prod([np.ones(6001), *(roots[v][code] for v in rest if v >= 0)], axis=0)
            for code, *rest in keys.tolist()
        ]
        slots, eta = (
            [node.roots.index(code) for code in keys[:, 0]],
            np.zeros((len(node.roots), 6001)),
        )
        np.add.at(eta, slots, coef[:, None] * features)
        own, moments = np.array(list(roots[node.index].values())), node.kernel().moments(eta)
        llf += (eta * own).sum() - moments[0].sum()
        errors = (own - moments[1 : 1 + len(own)])[slots]
        terms = with_nodes(keys, np.full(len(keys), node.index)).tolist()
        for term, part in zip(terms, (errors * features).mean(axis=1), strict=True):
            gradients[tuple(term)] += part
    assert results.llf == pytest.approx(llf, rel=1e-9)
    assert np.abs(list(gradients.values())).max() < 1e-6


@pytest.mark.parametrize(
    ("module", "limit"), [(parallel, "_REMEMBERED_CELLS"), (objective, "KEPT_BYTES")]
)
def test_what_is_kept_between_passes_changes_nothing(module, limit, monkeypatch):
    model = GRM(table(1).drop(columns="g"), 3, exog="x")
    expected = model.fit().params
    monkeypatch.setattr(module, limit, 1)
    assert len(expected) > 16
    pd.testing.assert_series_equal(model.fit().params, expected, rtol=1e-6)
