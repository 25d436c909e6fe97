"""Hypotheses and distributions as statsmodels takes them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from small_tables import counts, strict

from grmstats import grm

pytestmark = strict


@pytest.fixture
def res():
    return grm("~ a*b", counts(40)).fit(lam=0)


@pytest.mark.parametrize("constant", [0, 0.5])
def test_one_constant_serves_every_row(res, constant):
    rows = np.eye(len(res.params))[-2:]
    expected = ((res.params - constant) / res.bse).iloc[-2:]
    assert_allclose(res.t_test((rows, constant)).tvalue, expected)
    assert res.wald_test((rows, constant)).pvalue == res.wald_test((rows, [constant] * 2)).pvalue


def test_use_t(res):
    normal, student = res.pvalues, stats.t(39)
    res.use_t = True
    assert_allclose(res.pvalues, 2 * student.sf(res.tvalues.abs()))
    assert (res.pvalues > normal).all()
    assert_allclose(res.conf_int()[1], res.params + student.ppf(0.975) * res.bse)
    assert_allclose([res.t_test("a:b").pvalue, res.wald_test("a:b").pvalue], res.pvalues["a:b"])
    assert "P>|t|" in str(res.summary()) and f"{res.conf_int()[1]['a:b']:.4f}" in str(res.summary())
