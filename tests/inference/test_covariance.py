import numpy as np
import pytest
from reference_conditionals import conditionals, sandwich
from scipy.special import gammaln, softmax
from small_tables import MIXED, counts, extras, mixed, strict

from grmstats import GRM, grm
from grmstats.inference import covariance
from grmstats.solvers import newton_model

pytestmark = strict
N = 120
MORE = extras(N).assign(o=lambda frame: np.log(frame["depth"]))
SPARSE = counts(400) * (np.random.default_rng(0).random((400, 4)) < 0.25)
CASES = {
    "pairs": ("~ a*b + b*c | x + offset(o)", counts(N), {"weights": "w"}),
    "triple": ("~ a*b*c | x", counts(N), {}),
    "simplified": ("~ a*b*c | x + offset(o)", counts(N), {"form": "simplified"}),
    "full": ("~ a*b*c", counts(N), {"form": "full", "standardize": False}),
    "sparse": ("~ a*b + c*d", SPARSE, {}),
    "mixed pairs": ("~ a*g + g*e + k*y + a*y | x", mixed(N), {"family": MIXED, "weights": "w"}),
    "mixed triple": ("~ a*g*y + e", mixed(N), {"family": MIXED, "form": "shaped"}),
    "gaussian offset": ("~ a*g | x + offset(o)", mixed(N), {"family": MIXED}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_sandwich_matches_finite_differences(case):
    text, frame, keywords = CASES[case]
    results = grm(text, frame.join(MORE), **keywords).fit(lam=0, tol=1e-9)
    offset = MORE["o"] if "offset" in text else None
    nodes = conditionals(results, frame, {"x": MORE["x"], "offset(o)": MORE["o"]}, offset)
    weights = MORE["w"].to_numpy() if "weights" in keywords else np.ones(len(frame))
    coef = results.params.to_numpy()
    gradient, expected = sandwich(nodes, coef, weights)
    llf = sum(weights @ node.loglike(coef[node.places]) for node in nodes.values())
    assert results.llf == pytest.approx(llf, rel=1e-9)
    assert np.abs(gradient).max() < 1e-5
    errors = np.sqrt(expected.diagonal())
    np.testing.assert_allclose(results.bse, errors, rtol=1e-5)
    scale = np.outer(errors, errors)
    np.testing.assert_allclose(results.cov_params() / scale, expected / scale, atol=1e-5)


def test_pieces_and_conjugate_gradients_agree_with_one_solve(monkeypatch):
    model = GRM(counts())
    expected = model.fit(lam=0).cov_params().to_numpy().diagonal()
    monkeypatch.setattr(covariance, "_CELLS", 1000)
    monkeypatch.setattr(newton_model, "_DENSE_UP_TO", 0)
    np.testing.assert_allclose(model.fit(lam=0).bse ** 2, expected, rtol=1e-6)


def test_an_unfinished_iterative_solve_is_reported(monkeypatch):
    results = GRM(np.random.default_rng(0).poisson(2, (200, 4))).fit(lam=0)
    monkeypatch.setattr(newton_model, "_DENSE_UP_TO", 0)
    monkeypatch.setattr(newton_model, "cg", lambda hessian, right, **_: (right, 3000))
    with pytest.warns(UserWarning, match="standard errors .* are approximate"):
        results.conf_int()


def test_z_scores_do_not_depend_on_units():
    frame = mixed()[["a", "g", "e"]]
    families = {name: MIXED[name] for name in frame}
    first, second = (
        GRM(data, 2, families, exog=extras()["x"] * unit).fit(lam=0)
        for data, unit in ((frame, 1), (frame * [1, 1e6, 1e-6], 1e8))
    )
    np.testing.assert_allclose(second.tvalues, first.tvalues, atol=1e-4)
    tests = [fit.wald_test("a:g, g:e, a:e, a | x") for fit in (first, second)]
    assert tests[1].statistic == pytest.approx(tests[0].statistic, rel=1e-4)
    assert tests[1].df_denom == 4


@pytest.mark.slow
def test_intervals_cover():
    """Draw from the exact joint of two counts, which a grid holds."""
    truth = np.array([0.2, 0.5, 0.6, -0.4, 0.7])
    a, b = np.indices((40, 40)).reshape(2, -1)
    exponent = truth @ [a, np.sqrt(a), b, np.sqrt(b), np.sqrt(a * b)]
    mass = softmax(exponent - gammaln(a + 1) - gammaln(b + 1))
    rng, covered = np.random.default_rng(0), []
    for _ in range(250):
        model = GRM(np.column_stack([a, b]), weights=rng.multinomial(1000, mass))
        interval = model.fit(lam=0, n_jobs=1).conf_int()
        covered.append((interval[0] < truth) & (truth < interval[1]))
    assert 0.93 <= np.mean(covered) <= 0.97
    assert np.mean(covered, axis=0).min() > 0.9
