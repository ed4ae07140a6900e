import numpy as np
import pytest
from scipy import stats

from gslf_uq.montecarlo.statistics import convergence_rate, rmse, summarise

CELLS = 32 * 4.0 ** np.arange(4)


def coverage(interval, exact, trials):
    intervals = (interval(np.random.default_rng(seed)) for seed in range(trials))
    return np.mean([low <= exact <= high for low, high in intervals])


@pytest.mark.parametrize("count", [10, 40])
def test_the_rmse_interval_covers_for_skewed_errors(count):
    covered = coverage(lambda rng: rmse(rng.lognormal(size=count)).ci, np.exp(0.25), 300)
    assert 0.9 <= covered <= 0.99


def test_rmse_of_few_or_equal_samples():
    assert rmse([9.0, 16.0]) == (pytest.approx(12.5**0.5), None)
    assert rmse([0.0] * 9) == (0, (0, 0))
    low, high = rmse([0, 0, 0, 0, 4e-300]).ci
    assert 0 < low < (0.8e-300) ** 0.5 < high < 1e-140


def test_the_rate_interval_covers_with_correlated_levels():
    count = 10

    def interval(rng):
        noise = rng.lognormal(0, 0.7, (count, 1)) * rng.lognormal(0, 0.4, (count, 4))
        return convergence_rate(noise * CELLS**-0.7, np.tile(CELLS, (count, 1)), 2).ci

    assert 0.9 <= coverage(interval, 0.7, 200) <= 0.99


def test_the_rate_is_the_slope_of_the_averages():
    rng = np.random.default_rng(1)
    squares, cells = rng.random((20, 4)) / CELLS, CELLS * rng.uniform(1, 2, (20, 4))
    fit = stats.linregress(np.log(cells.mean(0) ** (1 / 3)), -np.log(squares.mean(0) ** 0.5))
    assert convergence_rate(squares, cells, 3).value == pytest.approx(fit.slope)
    assert convergence_rate(squares, cells, 3) == convergence_rate(squares, cells, 3)


def test_rates_that_the_samples_cannot_tell():
    assert convergence_rate([1 / CELLS], [CELLS], 2) == (pytest.approx(1), None)
    assert convergence_rate([[1, 0.25, 0]], [CELLS[:3]], 2).value == pytest.approx(1)
    assert convergence_rate(np.ones((9, 1)), np.ones((9, 1)), 2) == (None, None)
    assert convergence_rate(np.zeros((9, 4)), np.tile(CELLS, (9, 1)), 2) == (None, None)


@pytest.mark.parametrize(
    ("law", "count"),
    [(stats.norm(), 5), (stats.lognorm(1), 100), (stats.expon(), 30), (stats.bernoulli(0.02), 99)],
)
def test_the_mean_interval_covers(law, count):
    rows = law.rvs((600, count), random_state=np.random.default_rng(0))
    low, high = np.transpose([summarise(row).ci for row in rows])
    assert 0.93 <= np.mean((low <= law.mean()) & (law.mean() <= high)) <= 0.995


def test_a_summary_of_normal_samples():
    summary = summarise(np.random.default_rng(2).normal(3e-12, 2e-12, 40_000))
    assert summary.variance == pytest.approx(4e-24, rel=0.03, abs=0)
    assert summary.standard_error == pytest.approx(1e-14, rel=0.02, abs=0)
    for level, value in summary.quantiles.items():
        assert value == pytest.approx(stats.norm.ppf(level, 3e-12, 2e-12), abs=1e-13)
    assert sum(summary.histogram.counts) == 40_000


def test_an_event_never_seen_is_not_impossible():
    summary = summarise(np.zeros(100))
    assert summary.ci == pytest.approx((0, 1 - 0.025**0.01))
    assert summary.standard_error > 0
    assert summarise([0.0], deterministic=True).ci == (0, 0)


def test_degenerate_summaries():
    assert summarise([2.5]).ci is None
    assert summarise([2.5] * 9).ci == (2.5, 2.5)
    assert summarise([2.5, np.nextafter(2.5, 3)] * 500).histogram.counts == [1000]
    with pytest.raises(ValueError, match="finite"):
        summarise([1, np.nan])
