import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_tables import counts, extras, pairs, strict

from grmstats import GRM, GRMResults, grm
from grmstats.selection import cross_validation

pytestmark = strict
FRAME, MORE = counts(), extras()
QUICK = {"n_lams": 8, "n_jobs": 1}
RULES = pytest.mark.parametrize("rule", ["cv", "stars"])


@pytest.mark.slow
@RULES
@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_rules_are_seeded_and_find_the_pair(rule, method):
    fit = getattr(GRM(FRAME), method)
    first, again, other = (fit(rule, seed=seed, **QUICK) for seed in (0, 0, 1))
    pd.testing.assert_frame_equal(first.path.table, again.path.table)
    assert not first.path.table.equals(other.path.table)
    assert "a:b" in pairs(first) and len(pairs(first)) <= 3
    assert f"(by {rule})" in str(first.summary())
    table = first.path.table.set_index("lam")
    if rule == "cv":
        assert table["cv"].idxmax() == first.lam
    else:
        assert table.loc[first.lam, "instability"] <= 0.05


def test_cv_scores_held_out_rows(monkeypatch):
    held, draw = [], cross_validation.draw_share
    monkeypatch.setattr(
        cross_validation, "draw_share", lambda *a: held.append(draw(*a)) or held[-1]
    )
    weights = MORE["w"].to_numpy()
    table = GRM(FRAME, 1, weights=weights).fit("cv", seed=0).path.table
    np.testing.assert_array_equal(sum(held), weights)
    expected = sum(
        part @ stats.poisson(np.average(FRAME, 0, weights - part)).logpmf(FRAME).sum(axis=1)
        for part in held
    )
    assert table["cv"].item() == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
@RULES
@pytest.mark.parametrize("weights", [MORE["w"], MORE["depth"]], ids=["whole", "fractional"])
def test_rules_with_weights_and_covariates(rule, weights):
    model = GRM(FRAME[["a", "b", "c"]], exog=MORE["x"], offset=MORE["depth"], weights=weights)
    results = model.fit(rule, seed=0, **QUICK)
    assert results.converged and "a:b" in pairs(results)


@pytest.mark.slow
@RULES
@pytest.mark.parametrize("level", ["first", "zlast"])
def test_rules_survive_constants_in_a_resample(rule, level):
    site = MORE["site"].where(MORE.index > 0, level)
    data = FRAME.assign(one=np.eye(200)[5], site=site)[["one", "a", "b", "site"]]
    with pytest.warns(UserWarning, match="No finite estimate"):
        results = grm("~ .**2 | site", data).fit(rule, seed=0, **QUICK)
    assert results.converged and "a:b" in pairs(results)
    assert np.isfinite(results.path.table.to_numpy(float)).all()


def test_cv_needs_rows():
    with pytest.raises(ValueError, match="at least 10 rows"):
        GRM(FRAME[:9]).fit("cv")


@pytest.mark.slow
def test_bootstrap_is_seeded_and_finds_the_pair():
    results = GRM(FRAME).fit(**QUICK)
    table = results.bootstrap(20, seed=0)
    assert list(table.columns) == ["coef", "frequency", "lower", "upper"]
    pd.testing.assert_series_equal(table["coef"][results.params.index], results.params)
    assert table.loc["a:b", "frequency"] == 1 and table.loc["a:b", "lower"] > 0
    assert (table.drop(results.params.index)["frequency"] < 0.5).all()
    first, again, other = (results.bootstrap(3, seed=seed) for seed in (0, 0, 1))
    assert first.equals(again) and not first.equals(other)


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_bootstrap_intervals_are_as_wide_as_the_sandwich(weighted):
    weights = 4 * MORE["w"] if weighted else None
    results = GRM(FRAME["d"], 1, exog=MORE["x"], weights=weights).fit(lam=0)
    table = results.bootstrap(150, seed=0, alpha=0.32, n_jobs=1)
    np.testing.assert_allclose((table["upper"] - table["lower"]) / 2, results.bse, rtol=0.25)


def test_bootstrap_survives_a_constant_column():
    results = GRM(FRAME.assign(one=np.eye(200)[5])[["one", "a", "b"]]).fit(0.3)
    with pytest.warns(UserWarning, match="'one' were constant"):
        table = results.bootstrap(12, seed=0)
    assert 0 < table.loc["one", "frequency"] < 1 and table.loc["one", "upper"] < -3
    assert table.loc["a:b", "frequency"] == 1


@pytest.mark.parametrize(("level", "sign"), [("first", -1), ("zlast", 1)])
def test_bootstrap_skips_resamples_that_lack_a_level(level, sign):
    data = pd.DataFrame({"d": [60, *FRAME["d"][1:]], "site": [level, *MORE["site"][1:]]})
    results = grm("~ d | site", data).fit(lam=0)
    with pytest.warns(UserWarning, match="constant or collinear"):
        table = results.bootstrap(20, seed=0)
    assert (sign * table.iloc[-1][["lower", "upper"]] > 2.5).all()
    assert level != "first" or table.loc["d", "lower"] == pytest.approx(np.log(60), abs=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"n_boot": 0}, "n_boot"), ({"alpha": 95}, "alpha"), ({"lams": [1]}, "Leave lams= out")],
)
def test_bad_bootstrap_options(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GRM(FRAME).fit(0.3).bootstrap(**keywords)


def test_stars_warns_that_a_full_graph_is_stable():
    with pytest.warns(UserWarning, match="holds every term is stable too. Add larger"):
        GRM(FRAME).fit_regularized("stars", lams=[1e-4, 1e-3], seed=0)


@pytest.mark.slow
def test_an_uncentred_triple_is_as_frequent_as_in_fits_from_nothing():
    planted = {"a:b": 0.5, "b:c": -0.5, "d:e": 0.4, "f:g": -0.4, "h:i:j": 0.6}
    frame = GRMResults.from_params(dict.fromkeys("abcdefghijkl", 0.5) | planted).simulate(
        2000, seed=0
    )
    frequency = GRM(frame, 3, form="shaped").fit().bootstrap(40, seed=0)["frequency"]["h:i:j"]
    tables = (frame.sample(frac=1, replace=True, random_state=seed) for seed in range(40))
    fresh = ["h:i:j" in GRM(table, 3, form="shaped").fit().params for table in tables]
    assert abs(frequency - np.mean(fresh)) < 0.2
