"""The screen of products, against NumPy."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from grmstats import GRM
from grmstats._core.joint.product_scan import ProductScan
from grmstats._core.lasso.rowwise import NodeLikelihood
from grmstats.design.low_rank import NO_FACTORS, workspace
from grmstats.selection.stepwise.standardised import Columns, Errors, side_by_side


def columns_of(matrix, n, p):
    ones = np.ones(p, np.int32)
    labels, skews = np.arange(p, dtype=np.int32), np.zeros(p, np.float32)
    return Columns(matrix, labels, ones, ones, np.ones(p), skews, np.full(n, 1 / n))


@pytest.mark.parametrize("is_sparse", [False, True])
@settings(max_examples=10)
@given(n=st.integers(30, 1200), p=st.integers(4, 9), seed=st.integers(0, 99))
def test_each_node_keeps_its_best_triples(is_sparse, n, p, seed):
    rng = np.random.default_rng(seed)
    x = np.float32(rng.normal(size=(n, p)) * (rng.random((n, p)) < 0.7) * 1.3)
    errors = np.float32(rng.normal(size=(n, p)) / n)
    columns, barred = columns_of(sparse.csr_matrix(x) if is_sparse else x, n, p), [[0, 1, 2]]
    none = np.zeros((0, p), np.uint8)
    rest = np.int32(barred), none, np.zeros(4), 2, n, 0, 2, 2
    scan = ProductScan(columns, errors, 0 * errors[0], columns, *rest)
    for first in range(p - 1):
        scan.add(*columns.product([first]), 0, first + 1)
        scan.keep(np.int32([first]), 1)
    for node, (merits, sets) in enumerate(zip(*scan.best(), strict=True)):
        expected = {}
        for a, b in combinations(sorted(set(range(p)) - {node}), 2):
            if sorted([node, a, b]) not in barred:
                product = x[:, a] * x[:, b]
                size = max(np.mean(product**2), 1)
                expected[a, b] = n * (product @ errors[:, node]) ** 2 / size / 2
        found = [expected[tuple(pair)] for pair in sets.tolist()]
        np.testing.assert_allclose(merits, found, rtol=1e-2, atol=1e-4)
        np.testing.assert_allclose(
            sorted(found), sorted(expected.values())[-2:], rtol=1e-2, atol=1e-4
        )


@pytest.mark.parametrize("order", [2, 3])
def test_listed_errors_score_as_whole_ones(order):
    rng, n, p = np.random.default_rng(order), 2000, 12
    x = sparse.random(n, p, 0.3, "csr", np.float32, rng) * 3
    columns, parts = columns_of(x, n, p), []
    for _ in range(p):
        rows = rng.integers(n, size=60, dtype=np.int32)  # some twice
        values, baseline = rng.normal(size=(1, 60)) / n, rng.normal(0, 0.03, 1)
        parts.append(Errors(rows, np.float32(values), np.float32(baseline), 1))
    rest = np.zeros((0, order), np.int32), np.zeros((0, p), np.uint8), np.zeros(4), 2, n, 0, 3
    found = []
    for is_whole in (False, True):
        errors, baselines = side_by_side(parts, columns.share, is_whole)
        assert sparse.issparse(errors) != is_whole
        scan = ProductScan(columns, errors, baselines, columns, *rest, order - 1)
        for leading in combinations(range(p - 1), order - 2):
            scan.add(*columns.product(leading), 0, max(leading, default=-1) + 1)
            scan.keep(np.int32(leading), 1)
        found.append(np.sort(scan.best()[0]))
    assert found[0].min() > 0
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_a_node_lists_the_rows_whose_errors_differ():
    counts = np.random.default_rng(0).poisson(0.05, (1500, 4))
    counts[:40, :2] += 1
    results = GRM(counts, family="poisson").fit()
    problem, (keys, coef) = results.model._problem, results._record.fit.conditionals.of(0)
    work = workspace(problem.layout, NO_FACTORS)
    node = NodeLikelihood(work, problem.nodes[0].kernel(), 0, keys)
    node.locate(coef)
    rows, share = node.uneven_rows(), problem.layout.share
    baseline = node.weighted_errors(2, values := np.empty(len(rows), np.float32))[1]
    assert len(keys) > 2 and len(rows) < 300
    whole = np.bincount(rows, values, len(share)) + baseline * share
    np.testing.assert_allclose(whole, node.errors()[1] * share, atol=1e-9)
