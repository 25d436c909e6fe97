from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from statsmodels.stats.multitest import multipletests

import grmstats
from grmstats import GRM
from grmstats.design.classes import Classes
from grmstats.design.terms import as_keys
from grmstats.selection.significance.discoveries import q_values


def joined(res, order=None):
    edges = res.edges()
    return set(edges["variables"][edges["order"] == order] if order else edges["variables"])


def test_q_values_are_those_of_benjamini_and_hochberg():
    problem = GRM(np.random.default_rng(0).poisson(2, (30, 6)))._problem
    terms, statistics = as_keys([(2, 0, 1), (2, 1, 4), (2, 2, 3)], 3), np.array([9.0, 2.5, 8.0])
    expected = multipletests([*chi2.sf(statistics, 1), *[1] * 12], method="fdr_bh")[1][:3]
    classes = Classes(problem, terms[:0])
    np.testing.assert_allclose(q_values(classes, classes.terms(terms), statistics), expected)


@pytest.mark.parametrize("seed", range(3))
def test_a_pairs_statistic_is_about_its_squared_z(seed):
    x = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.1], [0.1, 1]], 2000)
    res = GRM(x, family="gaussian").fit(lam=0)
    assert chi2.isf(res.edges()["q_value"].item(), 1) == pytest.approx(
        res.tvalues["0:1"] ** 2, rel=0.1
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The counts of")
def test_noise_has_no_edges_unless_the_test_is_off():
    rng = np.random.default_rng(0)
    wide = rng.poisson(np.exp(rng.uniform(0, 3, 200)), (100, 200))
    rare = (rng.random((2000, 100)) < 0.02) * (1 + rng.negative_binomial(1, 0.2, (2000, 100)))
    assert not joined(GRM(wide).fit()) and not joined(GRM(rare).fit())
    free = GRM(wide).fit(fdr=None)
    assert len(joined(free)) > 10
    assert "False discoveries are not controlled" in str(free.summary())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No finite")
@pytest.mark.parametrize(("lam", "fdr"), [("ebic", 0.1), ("ebic", 0.001), (0.03, 0.05)])
def test_every_term_passes_the_test(lam, fdr):
    edges = GRM(grmstats.datasets.python_reference(30)).fit(lam, fdr=fdr).edges()
    assert len(edges) > 10 and (edges["q_value"] <= fdr).all()


@pytest.mark.parametrize("fdr", [0, 1, -0.1, 5])
def test_fdr_must_be_a_share(fdr):
    with pytest.raises(ValueError, match="fdr"):
        GRM(np.eye(3)).fit(fdr=fdr)


@pytest.mark.slow
def test_no_triple_stands_in_for_two_pairs():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1000, 10))
    for s in range(1, 10):
        z[:, s] = 0.5 * z[:, s - 1] + 0.87 * z[:, s]
    res = GRM(rng.poisson(np.exp(7 + 0.4 * z)), 3, "auto").fit()
    assert joined(res) == {(s - 1, s) for s in range(1, 10)}


@pytest.mark.slow
def test_the_planted_terms_and_no_others(shared):
    truth = {tuple(term.split(":")) for term in shared("planted_truth.csv")["term"]}
    frame, triples = shared("planted.csv.gz"), {term for term in truth if len(term) == 3}
    assert joined(GRM(frame, 3).fit()) == truth
    # Centred, the same model has pairs under each triple.
    under = {pair for triple in triples for pair in combinations(triple, 2)}
    assert truth - under <= joined(GRM(frame, 3, "auto").fit()) <= truth | under


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No finite")
def test_stars_does_not_depend_on_the_grid():
    model = GRM(grmstats.datasets.python_reference(30))
    sizes = [
        len(model.fit_regularized("stars", n_lams=n, seed=0).edges()) for n in (5, 10, 30, 100)
    ]
    assert min(sizes) > 0 and max(sizes) - min(sizes) <= 3


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.filterwarnings("ignore:No finite")
def test_a_path_has_each_steps_coefficients(refit):
    path = GRM(grmstats.datasets.python_reference(10)).fit_path(refit=refit, criterion="ebic")
    pairs = path.coefs.filter(like=":")
    np.testing.assert_array_equal((pairs != 0).sum(axis=1), path.table["order_2"])
    chosen, row = path.select().params, path.coefs.loc[path.table["ebic"].idxmin()]
    pd.testing.assert_series_equal(row[chosen.index], chosen, check_names=False)


@pytest.mark.slow
def test_a_search_that_keeps_stalling_stops_with_the_remedy():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(3 + rng.normal(size=(300, 1)) + rng.normal(size=(300, 12))))
    with pytest.warns(Warning) as caught:
        res = GRM(counts).fit(maxiter=1)
    assert any("stopped early" in str(w.message) and "auto" in str(w.message) for w in caught)
    assert "stopped early" in str(res.summary())


def test_each_class_of_triples_has_an_equal_share_of_the_rate():
    problem = GRM(np.random.default_rng(0).poisson(2, (30, 8)), 3)._problem
    pairs = [(0, 1), (0, 2), (1, 2), (2, 3), (5, 6)]
    classes = Classes(problem, as_keys([(2, *pair) for pair in pairs], 4))
    sets = list(combinations(range(8), 3))
    linked = np.array([sum(pair in pairs for pair in combinations(s, 2)) for s in sets])
    for place in (sets.index(s) for s in [(0, 1, 2), (1, 2, 3), (0, 1, 7), (0, 4, 7)]):
        terms = classes.terms(as_keys([(3, *sets[place])], 4))
        bonferroni = chi2.sf(16, 1) * 4 * (linked == linked[place]).sum()
        assert q_values(classes, terms, np.array([16.0])) == pytest.approx(bonferroni)


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("seed", range(3))
def test_one_of_several_stand_ins_stays(seed):
    """Each of the three fails its test beside the other two."""
    rng = np.random.default_rng(seed)
    hidden = rng.normal(size=(300, 1))
    values = np.hstack([0.35 * hidden, hidden, hidden, hidden])
    values += rng.normal(size=(300, 4)) * [1, 0.15, 0.15, 0.15]
    model, to_first = GRM(values, family="gaussian"), {(0, 1), (0, 2), (0, 3)}
    assert to_first <= set(model.fit(0).terms["variables"])
    assert to_first & set(model.fit(1e-4).terms["variables"])
