"""Covariance models against closed forms and brute-force sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian import (
    CustomCovariance,
    Eigenbasis,
    Exponential,
    GaussianField,
    Matern,
    SineBasis,
    SquaredExponential,
)


@pytest.mark.parametrize("nu", [0.1, 0.5, 0.8, 1, 1.5, 2, 2.5, 7.3, 40])
def test_matern_is_the_papers_formula(nu):
    s = np.array([1e-3, 0.02, 0.3, 1, 2.5])
    z = 2 * s * np.sqrt(nu) / 0.7
    expected = 4 * 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)
    W = GaussianField(Matern(nu, 2, 0.7))
    points = np.outer(s, [0.6, 0.8])
    assert_allclose(W.covariance(points, (0, 0)), expected, atol=1e-12)
    assert_allclose(W.increment_variance(points, (0, 0)), 2 * (4 - expected), atol=1e-12)
    assert W.variance((3, 4)) == 4
    assert W.increment_variance((3, 4), (3, 4)) == 0


def test_matern_tends_to_the_squared_exponential():
    s = np.linspace(0, 3, 7)
    W = GaussianField(Matern(1e9, 1, 1))
    assert_allclose(W.covariance(s[:, None], 0), np.exp(-(s**2)), atol=1e-8)


@pytest.mark.parametrize(
    ("model", "leading_term"),
    [
        (SquaredExponential(1, 1), lambda s: s**2),
        (Exponential(1, 1), lambda s: s),
        (Matern(1.5, 1, 1), lambda s: 3 * s**2),
        (Matern(60, 1, 1), lambda s: 60 / 59 * s**2),
        (
            Matern(0.3, 1, 1),
            lambda s: special.gamma(0.7) / special.gamma(1.3) * (0.3 * s**2) ** 0.3,
        ),
    ],
)
def test_increments_of_points_that_nearly_coincide(model, leading_term):
    increment = GaussianField(model).increment_variance(0, 1e-12)
    assert_allclose(increment, 2 * leading_term(1e-12), rtol=1e-9)


@pytest.mark.parametrize(
    ("lengths", "angle", "lag"),
    [
        ([4, 1], 30, [4 * np.sqrt(0.75), 2]),
        ([4, 1], 30, [-0.5, np.sqrt(0.75)]),
        ([4, 2, 1], 90, [0, 4, 0]),
        ([4, 2, 1], [90, 30, 0], [0, 4 * np.sqrt(0.75), -2]),
        ([4, 2, 1], [0, 0, 30], [0, 2 * np.sqrt(0.75), 1]),
    ],
)
def test_one_correlation_length_along_a_turned_axis(lengths, angle, lag):
    W = GaussianField(Exponential(1, lengths, angle))
    assert_allclose(W.covariance(lag, np.zeros(len(lag))), np.exp(-1))


def test_means_and_custom_covariances():
    p = np.random.default_rng(0).random((4, 5, 2))
    for mean, function in [
        ("x - 2*y", "exp(-r)"),
        (lambda x: x[0] - 2 * x[1], "exp(-(x^2+y^2)^.5)"),
    ]:
        W = GaussianField(CustomCovariance(function), mean)
        assert_allclose(W.mean_at(p), p @ [1, -2])
        assert_allclose(W.covariance(p, (0, 0)), np.exp(-np.linalg.norm(p, axis=-1)))


def sine_terms(p, terms):
    return np.prod(np.sqrt(2) * np.sin(np.pi * np.arange(1, terms + 1)[:, None, None] * p), axis=-1)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("shift", [0, 0.2, 30])
def test_sine_series_against_a_plain_sum(dimension, shift):
    p, q = np.random.default_rng(dimension).random((2, 4, dimension))
    q[0] = p[0] + 1e-3
    eigenvalues = 100 * ((np.pi * np.arange(1, 5001)) ** 2 + shift**2) ** -2.5
    at_p, at_q = sine_terms(p, 5000), sine_terms(q, 5000)
    W = GaussianField(SineBasis(100, shift, 2.5))
    for field in (W, W.truncated(5000)):
        assert_allclose(field.variance(p), eigenvalues @ at_p**2, atol=1e-13)
        assert_allclose(field.covariance(p, q), eigenvalues @ (at_p * at_q), atol=1e-13)
        assert_allclose(
            field.increment_variance(p, q), eigenvalues @ (at_p - at_q) ** 2, atol=1e-13
        )
        assert field.variance(np.ones(dimension)) == 0


def test_sine_series_of_the_brownian_bridge():
    bridge = GaussianField(SineBasis(1, 0, 1))
    assert_allclose(bridge.covariance(0.3, 0.8), 0.3 * 0.2, rtol=1e-12)
    for gap in 2.0 ** -np.array([2, 10, 40]):
        assert_allclose(bridge.increment_variance(0.25, 0.25 + gap), gap * (1 - gap), rtol=1e-9)


def test_sine_series_increments_follow_the_gradient():
    x, y, gap = 0.375, 0.8, 2.0**-40
    k = np.pi * np.arange(1, 20000)
    slope = np.sum((k**2 + 0.04) ** -3 * (2 * k * np.cos(k * x) * np.sin(k * y)) ** 2)
    increment = GaussianField(SineBasis(1, 0.2, 3)).increment_variance((x, y), (x + gap, y))
    assert_allclose(increment, slope * gap**2, rtol=1e-8)


@pytest.mark.parametrize("point", [(0.4, 0.6), (0.1 * 3, 0.7), (0.2, 0.5)])
def test_the_slow_tail_of_the_papers_series(point):
    """At tenths, e_k² has period 10 in k, so the series is a sum of Hurwitz zeta functions."""
    a, nu = 0.1 / np.pi, 0.6
    sums = sum(
        special.binom(-nu, j)
        * a ** (2 * j)
        * 10 ** (-2 * (nu + j))
        * special.zeta(2 * (nu + j), np.arange(1, 11) / 10)
        for j in range(6)
    )
    expected = 10 * np.pi ** (-2 * nu) * sums @ sine_terms(np.array([point]), 10) ** 2
    assert_allclose(GaussianField(SineBasis(10, 0.1, nu)).variance(point), expected, rtol=1e-11)


def test_ten_million_terms_leave_the_tail_of_the_integral():
    W = GaussianField(SineBasis(10, 0.1, 0.6))
    tail, _ = integrate.quad(lambda t: 10 * np.pi**-1.2 * np.exp(-0.2 * t), np.log(1e7), np.inf)
    lost = W.variance((0.4, 0.6)) - W.truncated(1e7).variance((0.4, 0.6))
    assert_allclose(lost, 1.5 * tail, rtol=1e-6)  # e_k² = 4 sin⁴ has the mean 3/2


def test_given_eigenpairs_in_both_forms():
    functions = [lambda x: np.cos(x[0]), lambda x: np.cos(2 * x[0])]
    for given in (functions, lambda k, x: np.cos(k * x[0])):
        W = GaussianField(Eigenbasis([3, 2], given))
        assert_allclose(W.covariance(0, 1), 3 * np.cos(1) + 2 * np.cos(2))
        assert_allclose(W.truncated(1).variance(1), 3 * np.cos(1) ** 2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Matern(0, 1, 1), "nu must be positive"),
        (lambda: Matern(1, np.nan, 1), "sigma must be a finite"),
        (lambda: Exponential(-1, 1), "sigma"),
        (lambda: Exponential(1, [1, 0]), "correlation_length"),
        (lambda: Exponential(1, "1"), "correlation_length"),
        (lambda: Exponential(1, [1, 2], [1, 2, 3]), "angle"),
        (lambda: SineBasis(1, 0, 0.5), "nu must be above"),
        (lambda: Eigenbasis([1, -1], np.multiply), "not positive definite"),
        (lambda: Eigenbasis([1, 1], [np.cos]), "one for each eigenvalue"),
        (lambda: GaussianField(np.exp), "CustomCovariance"),
        (lambda: GaussianField(Exponential(1, 1), np.inf), "mean"),
        (lambda: GaussianField(Exponential(1, 1), "z").mean_at((0, 0)), "mean uses z"),
        (lambda: GaussianField(Exponential(1, [1, 2])).variance((0, 0, 0)), "used in 3D"),
        (lambda: GaussianField(Exponential(1, 1)).variance((0, np.nan)), "finite"),
        (lambda: GaussianField(Exponential(1, 1)).covariance((0, 0), 1), "cannot be paired"),
        (lambda: GaussianField(Exponential(1, 1)).truncated(3), "given eigenbasis"),
        (lambda: GaussianField(CustomCovariance("sin(r)/r")).variance(0), "not finite at the lag"),
        (lambda: GaussianField(CustomCovariance("1+r")).increment_variance(0, 1), "definite"),
        (lambda: GaussianField(CustomCovariance("1+r")).covariance(0, 1), "definite"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()
