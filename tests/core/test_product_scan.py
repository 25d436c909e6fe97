"""The screen of products, against NumPy."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from grmstats._core.joint.product_scan import ProductScan
from grmstats.selection.stepwise.standardised import Columns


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
