"""The covariance of a GSLF, against closed forms, sums over cells and samples."""

import numpy as np
import pytest
from scipy import stats

from gslf_uq import (
    GSLF,
    NIG,
    CustomCovariance,
    Exponential,
    Gamma,
    GaussianField,
    Poisson,
    SineBasis,
    SquaredExponential,
)

pytestmark = pytest.mark.filterwarnings("error")
DISTANCES = np.array([0, 1e-12, 1e-8, 1e-5, 1e-3, 0.1, 1, 30])


def line(distances):
    return np.stack([distances, 0 * distances], axis=-1)


def with_correlation(rho, mean=0):
    """A field whose correlation between the points 0 and 1 is rho."""
    frequency = np.arccos(rho)
    model = CustomCovariance(lambda lag: np.cos(frequency * lag[0]))
    return GaussianField(model, mean=mean)


def test_modulus_in_closed_form():
    L = GSLF(Gamma(4, 1.5), GaussianField(Exponential(sigma=2, correlation_length=1)), "abs(w)")
    rho, gap = np.exp(-DISTANCES), -np.expm1(-DISTANCES)
    # |a| ∧ |b| = |a| + |b| − (|a + b| + |a − b|)/2.
    least = 2 * np.sqrt(2 / np.pi) * (2 - (np.sqrt(2 * gap) + np.sqrt(2 + 2 * rho)) / 2)
    root = np.sqrt(gap * (1 + rho))
    times = 8 / np.pi * (root + rho * np.arctan2(rho, root) - 1)
    expected = 4 / 1.5**2 * least + (4 / 1.5) ** 2 * times
    assert L.covariance((0, 0), line(DISTANCES)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("sigma", [0.01, 1, 2.5])
def test_lognormal_time_in_closed_form(sigma):
    L = GSLF(Poisson(2), GaussianField(Exponential(sigma=sigma, correlation_length=1)), "exp(w)")
    least = 2 * np.exp(sigma**2 / 2) * stats.norm.sf(sigma * np.sqrt(-np.expm1(-DISTANCES) / 2))
    times = np.exp(sigma**2) * np.expm1(sigma**2 * np.exp(-DISTANCES))
    assert L.covariance((0, 0), line(DISTANCES)) == pytest.approx(2 * least + 4 * times, rel=1e-8)


@pytest.mark.parametrize("rho", [-1, -0.9999, -0.5, 0, 0.7, 1 - 1e-8, 1])
@pytest.mark.parametrize(("step", "time"), [(None, 2.1), (0.5, 2), (1e-7, 2.1)])
def test_a_transform_that_jumps(rho, step, time):
    L = GSLF(Poisson(3), with_correlation(rho), "where(w > 0, 2.1, 0)", step)
    both = 1 / 4 + np.arcsin(rho) / (2 * np.pi)
    expected = 3 * time * both + 9 * time**2 * (both - 1 / 4)
    assert L.covariance([0], [1]) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("rho", [-0.95, 0.3, 0.99])
@pytest.mark.parametrize("step", [0.4, 0.02])
def test_stepped_field_against_the_sum_over_pairs_of_cells(rho, step):
    L = GSLF(Poisson(3), with_correlation(rho, mean="0.5*x"), "min(abs(w), 2.01)", step)
    edges = np.concatenate([[-9], step * np.arange(-round(2 / step), round(2 / step) + 1), [9]])
    t = step * np.floor(np.minimum(np.abs(edges[1:] + edges[:-1]) / 2, 2.01) / step)
    nodes, weights = np.polynomial.legendre.leggauss(120)
    w = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    given = np.diff(stats.norm.cdf(edges, 0.5 + rho * w[..., None], np.sqrt(1 - rho**2)))
    joint = np.einsum(
        "in,inj->ij", stats.norm.pdf(w) * weights * np.diff(edges)[:, None] / 2, given
    )
    times = t @ joint @ t - (t @ joint).sum() * (joint @ t).sum()
    expected = 3 * np.vdot(joint, np.minimum.outer(t, t)) + 9 * times
    assert L.covariance([0], [1]) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("transform", ["abs(w - 0.3)", "w^2", "1 + sin(3*w)", "sqrt(abs(w))"])
@pytest.mark.parametrize("step", [None, 0.3, 0.02, 1e-7])
def test_coinciding_points_give_the_variance(transform, step):
    W = GaussianField(SquaredExponential(sigma=1, correlation_length=1))
    L = GSLF(Gamma(2, 4), W, transform, step)
    values = L.covariance((0, 0), line(np.array([0, 1e-9])))
    assert values == pytest.approx(L.at((0, 0)).var(), abs=3e-7)


@pytest.mark.parametrize("step", [0.05, 0.01, 1e-3])
@pytest.mark.parametrize("mean", [0, 1000])
def test_steps_that_fall_on_round_values_of_the_gaussian_field(step, mean):
    W = GaussianField(Exponential(sigma=0.1, correlation_length=1), mean=mean)
    L = GSLF(Poisson(30), W, f"0.1 + abs(w - {mean})", step)
    assert L.covariance([0], [0]) == pytest.approx(L.at([0]).var(), abs=1e-8)


@pytest.mark.parametrize("step", [2e-3, 2e-4])
def test_fine_steps_on_either_side_of_the_switch_to_averaging(step):
    L = GSLF(Poisson(3), with_correlation(1), "min(abs(w), 1.5)", step)
    t = step * np.arange(round(1.5 / step) + 1)
    masses = -np.diff(np.append(2 * stats.norm.sf(t), 0))
    expected = 3 * masses @ t + 9 * masses @ (t - masses @ t) ** 2
    assert L.covariance([0], [1]) == pytest.approx(expected, abs=2e-7)


@pytest.mark.parametrize("transform", ["1 + sin(3*w)", "min(abs(w), 1.2)", "1 + tanh(20*w)"])
@pytest.mark.parametrize("other", [(0.25, 0.4), (0.8, 0.1)])
def test_unlike_points_against_samples_and_in_either_order(transform, other):
    W = GaussianField(SineBasis(scale=100, shift=0.2, nu=2), mean="x - y")
    L, points = GSLF(NIG(2, 1, 1), W, transform), [(0.2, 0.45), other]
    products = (L.sample(points, 200_000, seed=1) - L.at(points).mean()).prod(axis=1)
    value = L.covariance(*points)
    assert abs(value - products.mean()) < 4 * stats.sem(products)
    assert L.covariance(*points[::-1]) == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("edge", [0, 1e-13, 1e-9])
def test_zero_gaussian_variance_at_one_point_or_both(edge):
    W = GaussianField(SineBasis(scale=100, shift=0.2, nu=2))
    L, inner = GSLF(Poisson(3), W, "abs(w - 0.5)"), (0.5, 0.5)
    normal = stats.norm(0, np.sqrt(W.variance(inner)))
    least = 0.5 - normal.expect(lambda w: 0.5 - abs(w - 0.5), lb=0, ub=1, points=[0.5])
    assert L.covariance((edge, 0.3), inner) == pytest.approx(3 * least, abs=1e-7)
    assert L.covariance(inner, (edge, 0.3)) == pytest.approx(3 * least, abs=1e-7)
    assert L.covariance((edge, 0.3), (1, 1)) == pytest.approx(1.5, abs=1e-7)
