"""Pointwise laws, against conditioning on W with SciPy's laws, closed forms and samples."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from gslf_uq import (
    GSLF,
    NIG,
    BrownianMotion,
    CompoundPoisson,
    DiscreteJumps,
    Gamma,
    GammaJumps,
    GaussianField,
    InverseGaussian,
    Matern,
    NormalJumps,
    Poisson,
    SineBasis,
    VarianceGamma,
)
from gslf_uq.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
POINT = (0.4, 0.6)
METHODS = pytest.mark.parametrize("method", ["auto", "fourier"])


def field(process, transform, step=None, sigma=1.5, mean=0.0):
    W = GaussianField(Matern(nu=1.5, sigma=sigma, correlation_length=0.5), mean=mean)
    return GSLF(process, W, transform, step)


def over_modulus(conditional, x, sigma=1.5, mean=0.0):
    """E conditional(x, |W|), by the trapezoidal rule in log |W|."""
    t = np.exp(np.arange(-50, 3, 0.02))
    weights = 0.02 * t * stats.foldnorm(mean / sigma, scale=sigma).pdf(t)
    with np.errstate(all="ignore"):
        return conditional(np.asarray(x)[:, None], t) @ weights


def variance_gamma_pdf(x, t, sigma=1, nu=0.5, theta=-0.3):
    order, root = t / nu - 0.5, np.sqrt(2 * sigma**2 / nu + theta**2)
    logarithm = theta * x / sigma**2 - t / nu * np.log(nu) - special.gammaln(t / nu)
    logarithm += order * np.log(np.abs(x) / root)
    bessel = special.kv(order, np.abs(x) * root / sigma**2)
    return np.nan_to_num(np.sqrt(2 / np.pi) / sigma * np.exp(logarithm) * bessel, posinf=0)


def gamma_law(t):
    return stats.gamma(3 * t, scale=0.1)


def inverse_gaussian_law(t):
    return stats.invgauss(1 / (2 * t), scale=t**2)


NEAR_ZERO = np.array([1e-6, 1e-3, 0.05, 0.4, 1, 3])
BOTH_SIDES = np.concatenate([-NEAR_ZERO, NEAR_ZERO])


@METHODS
@pytest.mark.parametrize(
    ("process", "pdf", "x"),
    [
        (Gamma(3, 10), lambda x, t: gamma_law(t).pdf(x), NEAR_ZERO),
        (InverseGaussian(1, 2), lambda x, t: inverse_gaussian_law(t).pdf(x), NEAR_ZERO),
        (BrownianMotion(2, 0.5), lambda x, t: stats.norm.pdf(x, 2 * t, t**0.5 / 2), BOTH_SIDES),
        (NIG(2, 1, 1), lambda x, t: stats.norminvgauss.pdf(x, 2 * t, t, scale=t), BOTH_SIDES),
        (VarianceGamma(1, 0.5, -0.3), variance_gamma_pdf, BOTH_SIDES),
    ],
)
def test_densities_where_the_time_comes_near_zero(process, pdf, x, method):
    law = field(process, "abs(w)", mean=0.3).at(POINT, method)
    assert law.pdf(x) == pytest.approx(over_modulus(pdf, x, mean=0.3), rel=1e-7, abs=1e-8)
    between = integrate.fixed_quad(law.pdf, 0.4, 3, n=40)[0]
    assert law.cdf(3) - law.cdf(0.4) == pytest.approx(between, abs=1e-9)


@METHODS
@pytest.mark.parametrize(
    ("transform", "time"),
    [
        ("abs(w)", lambda t: t),
        ("w^2", np.square),
        ("sqrt(abs(w))", np.sqrt),
        ("abs(w)^8 / 1e3", lambda t: t**8 / 1e3),
    ],
)
def test_distribution_function_of_a_singular_law(transform, time, method):
    x = np.append(1e-20, NEAR_ZERO)
    expected = over_modulus(lambda x, t: gamma_law(time(t)).cdf(x), x, sigma=1)
    law = field(Gamma(3, 10), transform, sigma=1).at(POINT, method)
    assert law.cdf(x) == pytest.approx(expected, abs=1e-8)
    assert (law.pdf(0), law.cdf(0), law.pdf(-1)) == (np.inf, 0, 0)


@METHODS
@pytest.mark.parametrize("step", [1, 0.3, 0.01, 2e-4, 2e-5])
@pytest.mark.parametrize("power", [1, 2])
def test_stepped_laws_against_the_sum_over_the_grid(step, power, method):
    cap = 2.5 + step / 4
    t = step * np.arange(np.floor(cap / step) + 1)
    masses = -np.diff(np.append(2 * stats.norm.sf(t ** (1 / power) / 1.5), 0))
    law = field(Gamma(3, 10), f"min(abs(w)^{power}, {cap})", step).at(POINT, method)
    x, given = np.array([0.01, 0.3, 1.2]), gamma_law(t[1:])
    assert law.pmf(0) == law.cdf(0) == pytest.approx(masses[0], abs=1e-12)
    assert law.cdf(x) == pytest.approx(masses[0] + given.cdf(x[:, None]) @ masses[1:], abs=1e-7)
    assert law.pdf(x) == pytest.approx(given.pdf(x[:, None]) @ masses[1:], abs=1e-7)
    assert law.cf(7.0) == pytest.approx((1 - 0.7j) ** (-3 * t) @ masses, abs=1e-7)
    assert law.mean() == pytest.approx(0.3 * t @ masses, abs=1e-7)
    assert law.ppf(masses[0] * 0.99) == 0


@METHODS
@pytest.mark.parametrize("intensity", [0.2, 8, 60])
def test_poisson_probabilities(intensity, method):
    law, k = field(Poisson(intensity), "abs(w)").at(POINT, method), np.arange(40)
    expected = over_modulus(lambda k, t: stats.poisson.pmf(k, intensity * t), k)
    assert law.pmf(k) == pytest.approx(expected, abs=1e-9)
    assert law.cdf(k + 0.5) == pytest.approx(expected.cumsum(), abs=1e-9)
    assert law.pmf([-1, 0.5, np.inf]).tolist() == [0, 0, 0]
    visible = k[expected > 1e-6]
    assert np.array_equal(law.ppf(law.cdf(visible)), visible)
    assert np.array_equal(law.ppf(law.cdf(visible) + 1e-9), visible + 1)
    values, masses = law.atoms()
    assert (masses.sum(), values @ masses) == pytest.approx((1, law.mean()), rel=1e-8)


@pytest.mark.parametrize(
    ("jumps", "sum_of"),
    [
        (NormalJumps(1, 0.05), lambda n: stats.norm(n, 0.05 * np.sqrt(n))),
        (GammaJumps(1, 2), lambda n: stats.gamma(n, scale=0.5)),
        (GammaJumps(0.3, 2), lambda n: stats.gamma(0.3 * n, scale=0.5)),
    ],
)
def test_compound_poisson_against_conditioning_on_the_number_of_jumps(jumps, sum_of):
    n, x = np.arange(120), BOTH_SIDES[:, None]
    counts = over_modulus(lambda n, t: stats.poisson.pmf(n, 3 * t), n)
    law, given = field(CompoundPoisson(3, jumps), "abs(w)").at(POINT), sum_of(n[1:])
    assert law.atoms() == ([0], pytest.approx([counts[0]], abs=1e-10))
    assert law.pdf(x)[:, 0] == pytest.approx(given.pdf(x) @ counts[1:], rel=1e-7, abs=1e-8)
    assert law.pdf(0) == pytest.approx(given.pdf(0) @ counts[1:], abs=1e-7)
    expected = given.cdf(x) @ counts[1:] + counts[0] * (BOTH_SIDES >= 0)
    assert law.cdf(BOTH_SIDES) == pytest.approx(expected, abs=1e-8)


def test_a_lattice_with_both_signs():
    process, k = CompoundPoisson(5, DiscreteJumps([-0.1, 0.1], [0.4, 0.6])), np.arange(-15, 25)
    law = field(process, "1 + abs(w)").at(POINT)
    expected = over_modulus(lambda k, t: stats.skellam.pmf(k, 3 + 3 * t, 2 + 2 * t), k)
    assert law.pmf(k / 10) == pytest.approx(expected, abs=1e-9)
    assert np.diff(law.cdf(k / 10)) == pytest.approx(expected[1:], abs=1e-9)


def test_a_transform_that_jumps_and_rests_at_zero():
    law = field(Gamma(3, 10), "where(w > 0.7, 2, 0)", mean=0.2).at(POINT)
    high = stats.norm.sf(0.5 / 1.5)
    assert law.cdf(NEAR_ZERO) == pytest.approx(1 - high * gamma_law(2).sf(NEAR_ZERO), abs=1e-12)


def test_a_characteristic_function_that_hardly_decays():
    law = field(VarianceGamma(1, 0.5, -0.3), "1e-4 * abs(w)").at(POINT)
    expected = over_modulus(lambda x, t: variance_gamma_pdf(x, 1e-4 * t), BOTH_SIDES)
    assert law.pdf(BOTH_SIDES) == pytest.approx(expected, rel=1e-7, abs=1e-8)
    assert np.abs(law.ppf([0.1, 0.9])).max() < 1e-30


def test_lognormal_time():
    law, mean = field(Gamma(3, 10), "exp(w)", sigma=2).at(POINT), np.exp(2)
    assert law.stats() == pytest.approx((0.3 * mean, 0.03 * mean + 0.09 * (np.exp(8) - mean**2)))
    z, x = np.arange(-9, 9, 1e-3), np.array([0.01, 1, 30, 1000])
    expected = gamma_law(np.exp(2 * z)).cdf(x[:, None]) @ stats.norm.pdf(z) * 1e-3
    assert law.cdf(x) == pytest.approx(expected, abs=1e-8)


@METHODS
@pytest.mark.parametrize("edge", [0, 1e-14, 1e-9])
def test_vanishing_gaussian_variance_gives_the_law_of_the_process(edge, method):
    W = GaussianField(SineBasis(scale=10, shift=0.1, nu=2))
    law, frozen = GSLF(Gamma(3, 10), W, "1 + abs(w)").at((edge, 0.5), method), gamma_law(1)
    x, q = np.linspace(-1, 2, 30), np.array([-1, 0, 1e-4, 0.5, 0.999, 1, np.nan])
    for name, argument in [("pdf", x), ("cdf", x), ("sf", x), ("ppf", q), ("isf", q)]:
        expected = getattr(frozen, name)(argument)
        assert getattr(law, name)(argument) == pytest.approx(expected, abs=1e-7, nan_ok=True)
    assert law.stats("mvsk") == pytest.approx(frozen.stats("mvsk"))
    assert law.interval(0.9) == pytest.approx(frozen.interval(0.9))
    assert (law.median(), law.std(), law.logpdf(1)) == pytest.approx(
        (frozen.median(), frozen.std(), frozen.logpdf(1))
    )
    assert (law.moment(5), *law.support()) == pytest.approx((frozen.moment(5), *frozen.support()))


@METHODS
@pytest.mark.parametrize("process", [Gamma(3, 10), Poisson(2), NIG(2, 1, 1)])
def test_a_time_of_zero_gives_zero(process, method):
    W = GaussianField(SineBasis(scale=10, shift=0.1, nu=2))
    law = GSLF(process, W, "abs(w)").at((0, 0), method)
    assert (law.pmf(0), law.cdf(-1e-9), law.cdf(0), law.cf(3)) == pytest.approx((1, 0, 1, 1))
    assert (law.ppf(0.3), law.mean(), law.var(), law.rvs()) == (0, 0, 0, 0)


@pytest.mark.parametrize(
    "process", [Gamma(3, 10), InverseGaussian(1, 2), NIG(2, 1, 1), VarianceGamma(1, 0.5, 0.2)]
)
def test_samples_and_quantiles_agree_with_the_distribution_function(process):
    law, q = field(process, "0.2 + abs(w)", 0.15).at(POINT), np.linspace(0.001, 0.999, 21)
    assert stats.kstest(law.rvs(10_000, random_state=1), law.cdf).pvalue > 1e-3
    assert law.cdf(law.ppf(q)) == pytest.approx(q, abs=1e-10)


def test_laws_at_many_points_broadcast():
    L = GSLF(Poisson(3), GaussianField(SineBasis(scale=10, shift=0.1, nu=1)), "abs(w)")
    points, k = [(0, 0), (0.2, 0.3), (0.5, 0.5)], np.arange(4)
    law = L.at(points)
    assert np.allclose(law.pmf(k[:, None]).T, [L.at(point).pmf(k) for point in points], 1e-13, 0)
    assert np.allclose(law.var(), [L.at(point).var() for point in points], 1e-13, 0)
    assert law.rvs((5, 3), 0).shape == (5, 3)
    assert law.atoms()[1].sum(axis=1) == pytest.approx(1)
    assert isinstance(L.at(points[1]).cdf(1), float)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="pmf"):
        field(Poisson(1), "abs(w)").at(POINT).pdf(1)
    with pytest.raises(InputError, match="Did you mean 'fourier'"):
        field(Poisson(1), "abs(w)").at(POINT, "furier")
    with pytest.raises(InputError, match="Bound the transform"):
        field(Poisson(1), "exp(w)", sigma=6).at(POINT).cdf(1)
    with pytest.raises(InputError, match="Bound the transform"):
        field(Poisson(1), "exp(w^2)", sigma=0.7).at(POINT).mean()
