"""Lévy processes: their laws, and paths that have those laws on every grid."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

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
    LevyProcess,
    Matern,
    NormalJumps,
    Poisson,
    VarianceGamma,
)
from gslf_uq.errors import InputError


class Skellam(LevyProcess):
    """A user's own process, on the default paths."""

    jump_rate, span, resolution = 5.0, 1.0, 2.0**-9

    def exponent(self, xi):
        return 3 * np.expm1(1j * xi) + 2 * np.expm1(-1j * xi)

    def cumulant(self, order):
        return 3.0 + 2.0 * (-1) ** order

    def sample(self, t, rng):
        return rng.poisson(3 * t) - rng.poisson(2 * t)


BUILT_IN = [
    Poisson(5),
    CompoundPoisson(4, NormalJumps(0.5, 1)),
    CompoundPoisson(4, GammaJumps(2, 3)),
    CompoundPoisson(4, DiscreteJumps([-0.5, 0.75], [0.3, 0.7])),
    Gamma(2, 4),
    VarianceGamma(1, 0.5, -0.3),
    InverseGaussian(1.5, 2),
    NIG(2, 1, 1),
    BrownianMotion(0.5, 2),
]
W = GaussianField(Matern(nu=1.5, sigma=1, correlation_length=0.5))


def each(processes):
    return pytest.mark.parametrize("process", processes, ids=lambda p: type(p).__name__)


def path_of(process, seed, step=None):
    return GSLF(process, W, "abs(w)", step).profile(seed)


def assert_has_law(values, process, t):
    """The empirical characteristic function is within 4.5 standard errors at seven frequencies."""
    xi = np.geomspace(0.1, 100, 7) / np.sqrt(process.variance(t))
    expected = np.exp(t * process.exponent(xi))
    error = np.abs(np.exp(1j * np.outer(xi, values)).mean(axis=1) - expected)
    assert (error < 4.5 * np.sqrt((1 - np.abs(expected) ** 2) / values.size) + 1e-9).all()


@each(BUILT_IN)
@pytest.mark.parametrize("t", [0.01, 2.5])
def test_samples_have_the_law_of_the_exponent(process, t):
    assert_has_law(process.sample(np.full(40_000, t), np.random.default_rng(1)), process, t)


@each(BUILT_IN)
def test_cumulants_are_the_derivatives_of_the_exponent(process):
    series = np.polynomial.Chebyshev.interpolate(process.exponent, 14, domain=[-0.2, 0.2])
    for order in range(1, 5):
        derivative = series.deriv(order)(0) / 1j**order
        assert process.cumulant(order) == pytest.approx(derivative.real, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("process", "law"),
    [
        (Poisson(5), stats.poisson(5 * 0.7)),
        (Gamma(2, 4), stats.gamma(2 * 0.7, scale=1 / 4)),
        (InverseGaussian(1.5, 2), stats.invgauss(1 / (1.05 * 2), scale=1.05**2)),
        (NIG(2, 1, 3), stats.norminvgauss(2 * 2.1, 2.1, scale=2.1)),
        (BrownianMotion(0.5, 2), stats.norm(0.35, 2 * np.sqrt(0.7))),
    ],
)
def test_moments_agree_with_scipy(process, law):
    for order in range(5):
        assert process.moment(order, 0.7) == pytest.approx(law.moment(order), rel=1e-9)


@each([*BUILT_IN, Skellam()])
@pytest.mark.parametrize("step", [0.003, 0.37])
def test_increments_of_a_path_are_independent_and_have_the_right_law(process, step):
    if isinstance(process, Skellam):
        step = round(step / process.resolution) * process.resolution
    grid = step * np.arange(2001)
    increments = np.concatenate([np.diff(path_of(process, seed, step)(grid)) for seed in range(5)])
    assert_has_law(increments, process, step)
    assert_has_law(increments[::2] + increments[1::2], process, 2 * step)
    if step > 0.1:
        assert abs(stats.spearmanr(increments[1:], increments[:-1]).statistic) < 0.04


@each([InverseGaussian(1.5, 2), NIG(2, 1, 1), BrownianMotion(0.5, 2)])
def test_bridges_have_the_right_law_at_the_finest_step_of_the_paper(process):
    # Near time 0, since an inverse Gaussian increment of 1e-14 is lost in a sum of size 1.
    increments = np.diff(path_of(process, 3, 1e-7)(1e-7 * np.arange(4001)))
    others = process.sample(np.full(20_000, 1e-7), np.random.default_rng(2))
    assert stats.ks_2samp(increments, others).pvalue > 1e-3


@each(BUILT_IN)
def test_all_steps_read_one_path(process):
    exact, t = path_of(process, 4), np.random.default_rng(0).uniform(0, 6, 200)
    for step in (0.3, 0.01, 0.001, 2.0**-13, 1e-7):
        stepped = path_of(process, 4, step)
        assert np.array_equal(stepped(t), exact(step * np.floor(t / step)))
        assert np.array_equal(stepped(t), exact.stepped(step)(t))
    shared = 0.01 * np.arange(300)
    assert exact.stepped(0.001)(shared) == pytest.approx(exact.stepped(0.01)(shared), abs=1e-8)
    assert exact(0.0) == 0


@each([*BUILT_IN, Skellam()])
@pytest.mark.parametrize("step", [None, 0.01])
def test_values_do_not_depend_on_the_order_of_queries(process, step):
    t = np.random.default_rng(0).permutation(np.geomspace(1e-3, 300, 40))
    one_by_one = path_of(process, 5, step)
    assert np.array_equal([one_by_one(time) for time in t], path_of(process, 5, step)(t))


@each(BUILT_IN)
def test_a_tiny_step_costs_no_memory(process):
    path = path_of(process, 0, 1e-7)
    tracemalloc.start()
    path([0.1, 7.0, 30.0])
    path.interfaces(-30, 30, 4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


def test_a_process_of_ones_own_has_laws():
    law = GSLF(Skellam(), W, "2").at((0, 0))
    k = np.arange(-20, 30)
    assert law.pmf(k) == pytest.approx(stats.skellam(6, 4).pmf(k), abs=1e-12)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Poisson(0), "intensity"),
        (lambda: Gamma(1, np.nan), "rate"),
        (lambda: Gamma("2", 1), "shape"),
        (lambda: NIG(1, -1, 1), "beta"),
        (lambda: InverseGaussian(1, np.inf), "gamma"),
        (lambda: VarianceGamma(1, 0), "nu"),
        (lambda: BrownianMotion(0, 0), "sigma"),
        (lambda: CompoundPoisson(1, stats.norm()), "jumps"),
        (lambda: DiscreteJumps([1, 2], [0.5, 0.6]), "probabilities"),
        (lambda: DiscreteJumps([]), "values"),
        (lambda: DiscreteJumps([1, np.sqrt(2)]).span, "lattice"),
        (lambda: Poisson(1).mean(-1), "t must"),
        (lambda: path_of(Poisson(1), 0)(1e15), "memory"),
        (lambda: path_of(Gamma(1e12, 1), 0)(1), "memory"),
        (lambda: path_of(Skellam(), 0)(1e12), "memory"),
        (lambda: path_of(NIG(2, 1, 1), 0)(1e30), "Bound the transform"),
        (lambda: path_of(Skellam(), 0, 1e-7), "resolution"),
        (lambda: path_of(Poisson(1), 0, -1), "step"),
        (lambda: path_of(Poisson(1), -1), "seed"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
