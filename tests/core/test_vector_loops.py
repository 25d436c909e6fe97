"""Each instruction set, and each shortcut of the evaluator, against brute force."""

import numpy as np
import pytest
from reference_moments import log_moment_reference
from scipy.special import gammaln, logsumexp
from small_tables import counts, mixed

from grmstats import GRM, log_moment
from grmstats._core.kernels import windows
from grmstats._core.kernels.interpolation import interpolated
from grmstats._core.kernels.panel_sums import PanelKernel
from grmstats._core.kernels.power import KINDS, PowerKernel


def test_the_portable_loops_are_always_there():
    assert windows.instruction_sets()[0] == "portable"
    with pytest.raises(ValueError, match="portable"):
        windows.use_instruction_set("quantum")


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "exponential", "gaussian", "negbin"])
@pytest.mark.parametrize("k", [2, 3, 4])
def test_partition_function_and_mean(loops, family, k):
    rng = np.random.default_rng(k)
    eta = rng.normal(size=(23, k)) * rng.choice([0.3, 3], (23, 1))
    eta[:, 0] = rng.uniform(-6, 9, 23) if family == "poisson" else -rng.lognormal(0, 1, 23)
    size = {"size": 0.7} if family == "negbin" else {}
    expected = np.array(
        [[log_moment_reference(row, a, family, **size) for row in eta] for a in (0, 1)]
    )
    np.testing.assert_allclose(log_moment(eta, 0, family, **size), expected[0], 1e-10, 1e-10)
    kernel = PowerKernel(KINDS[family], range(1, k + 1), 0.7)
    means = kernel.moments(np.ascontiguousarray(eta.T))[1]
    np.testing.assert_allclose(means, np.exp(expected[1] - expected[0]), 1e-8, 1e-10)


@pytest.mark.parametrize(
    ("family", "first", "low", "high"),
    [
        ("poisson", -2, -3, 6),
        ("poisson", 5, -16, -8),  # the mass moves from one mode to the other
        ("poisson", 12, -100, 900),
        ("exponential", -1, -6, 8),
        ("negbin", -0.05, -2, 1),
    ],
)
def test_interpolation_equals_the_exact_rows(loops, family, first, low, high):
    eta = np.array([np.full(3001, float(first)), np.random.default_rng(0).uniform(low, high, 3001)])
    eta[1, :200] = eta[1, 0]
    kernel = PowerKernel(KINDS[family], (1, 2), 0.7)
    found, exact = interpolated(kernel, eta, 1), kernel.moments(eta)
    assert (found != exact).any()
    np.testing.assert_allclose(found[0], exact[0], 1e-13, 2e-11)
    assert (np.abs(found[1:3] - exact[1:3]) / np.sqrt(exact[[3, 5]])).max() < 1e-7
    np.testing.assert_allclose(found[3:], exact[3:], 1e-6)


def assert_moments_close(found, exact, k, error):
    deviations = np.sqrt(exact[[k + (j + 1) * (j + 2) // 2 for j in range(k)]])
    products = np.array([deviations[j] * deviations[i] for j in range(k) for i in range(j + 1)])
    assert (found != exact).any(axis=0).mean() > 0.9
    np.testing.assert_allclose(found[0], exact[0], 1e-13, error / 10)
    assert (np.abs(found - exact)[1 : 1 + k] / deviations).max() < 10 * error
    assert (np.abs(found - exact)[1 + k :] / products).max() < 100 * error


@pytest.mark.parametrize("error", [1e-8, 1e-4])
@pytest.mark.parametrize(
    ("kernel", "middle"),
    [
        (PowerKernel(KINDS["poisson"], (1, 2, 3)), [-0.5, 1, 0]),
        (PanelKernel((1, 2, 3, -2), True, 1.6), [-0.05, 3, 0, -1]),
    ],
)
def test_interpolation_in_two_slots_equals_the_exact_rows(loops, kernel, middle, error):
    eta = np.repeat(np.array(middle, float)[:, None], 5003, axis=1)
    eta[1:3] += np.random.default_rng(0).standard_t(6, (2, 5003)) * [[0.5], [0.2]]
    found = interpolated(kernel, eta, 1, 2, error)
    assert_moments_close(found, kernel.moments(eta), kernel.k, error)


def test_wild_rows_leave_the_others_interpolated(loops):
    eta = np.array([np.full(3001, -0.5), np.random.default_rng(0).normal(size=3001)])
    eta[1, [0, 7, 1500]] = 400, -300, 90
    kernel = PowerKernel(KINDS["poisson"], (1, 2))
    assert_moments_close(interpolated(kernel, eta, 1), kernel.moments(eta), 2, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.02, 0.7, 6, 80])
@pytest.mark.parametrize("roots", [(1, 2), (1, 2, 3), (1, 2, 3, 5)])
def test_wide_negative_binomials(loops, size, roots):
    """Small, wide, sharp and two-humped rows lie side by side, as the shared grid takes some."""
    rng, x = np.random.default_rng(len(roots)), np.arange(150_000.0)
    scale = np.geomspace(0.5, 400, 21)[rng.permutation(21)]
    eta = np.array([-1 / scale, *(rng.uniform(-5, 5, 21) / scale ** (1 / r) for r in roots[1:])])
    eta[:, :2] = 0
    eta[:2, :2] = [[-0.5, -0.01], [40, 1.5]]
    statistics = np.array([x ** (1 / root) for root in roots])
    exponent = eta.T @ statistics + gammaln(x + size) - gammaln(size) - gammaln(x + 1)
    log_mass = logsumexp(exponent, axis=1)
    chances = np.exp(exponent - log_mass[:, None])
    assert chances[:, -1].max() < 1e-25
    lower = np.tril_indices(len(roots))
    covariances = [np.cov(statistics, aweights=row, ddof=0)[lower] for row in chances]
    found = PowerKernel(KINDS["negbin"], roots, size).moments(eta)
    np.testing.assert_allclose(found[0], log_mass, 1e-11, 1e-10)
    np.testing.assert_allclose(found[1 : 1 + len(roots)], statistics @ chances.T, 1e-9, 1e-9)
    np.testing.assert_allclose(found[1 + len(roots) :].T, covariances, 1e-8, 1e-7)


@pytest.mark.parametrize("temperature", [4, 256])
def test_a_heated_poisson(loops, temperature):
    eta, x = np.array([[1.0, 6, 9], [0.5, -30, -180]]) / temperature, np.arange(300_000.0)
    exponent = np.outer(eta[0], x) + np.outer(eta[1], np.sqrt(x)) - gammaln(x + 1) / temperature
    found = PowerKernel(0, (1, 2), temperature=temperature).moments(eta)[0]
    np.testing.assert_allclose(found, logsumexp(exponent, axis=1), 1e-10, 1e-10)


def test_fits_agree_across_instruction_sets():
    families = dict.fromkeys("abcd", "poisson") | {"g": "gaussian", "e": "exponential"}
    model, fits = GRM(counts().join(mixed()[["g", "e"]]), 3, families), []
    for name in windows.instruction_sets():
        windows.use_instruction_set(name)
        fits.append(model.fit_regularized(0.05, tol=1e-9).params)
    assert len(fits[0]) > 25
    for other in fits[1:]:
        np.testing.assert_allclose(other[fits[0].index], fits[0], atol=1e-5)
