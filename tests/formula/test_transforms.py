"""Covariates under frequency weights, unused levels and large integers."""

import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from small_tables import counts, extras, strict

from grmstats import grm
from grmstats.formula import Covariates, parse_formula

pytestmark = strict
FRAME = counts()[["a", "b"]].join(extras())


def columns(text, frame):
    covariates = Covariates.learn(parse_formula(f"~ a | {text}", frame.columns), frame, {})
    return pd.DataFrame(covariates.transform(frame)[0], columns=list(covariates.names))


@pytest.mark.parametrize(
    "text",
    [
        "center(x)",
        "standardize(x, ddof=1)",
        "bs(x, df=5)",
        "cr(x, df=3, constraints='center')",
        "te(cr(x, df=3), cr(depth, df=3), constraints='center')",
    ],
)
def test_weights_equal_repeated_rows(text):
    weighted = grm(f"~ a*b | {text}", FRAME, weights="w").fit(0)
    repeated = grm(f"~ a*b | {text}", FRAME.loc[FRAME.index.repeat(FRAME["w"])]).fit(0)
    assert weighted.llf == pytest.approx(repeated.llf, abs=1e-6)
    assert_allclose(weighted.params, repeated.params, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("contrast", ["Treatment(1)", "Treatment(2)", "Treatment(-1)"])
def test_a_reference_by_position_counts_unused_categories(contrast):
    frame = FRAME.astype({"site": pd.CategoricalDtype(["unused", "u", "v", "w"])})
    text = f"C(site, {contrast})"
    expected = patsy.dmatrix(text, frame, return_type="dataframe").iloc[:, 1:]
    pd.testing.assert_frame_equal(columns(text, frame), expected.loc[:, expected.any()])


def test_a_reference_that_does_not_occur():
    frame = FRAME.astype({"site": pd.CategoricalDtype(["u", "unused", "v", "w"])})
    with pytest.raises(ValueError, match="'unused' does not occur"):
        columns("C(site, Treatment(1))", frame)


@pytest.mark.parametrize("text", ["I(n**3)", "I(n*n*n)", "np.power(n, 3)", "I(square(n)*n)"])
def test_integers_do_not_wrap_around(text):
    frame = FRAME.assign(n=FRAME["w"] * 3_000_000)
    assert_allclose(columns(text, frame).iloc[:, 0], [n**3 / 1 for n in frame["n"].tolist()])
