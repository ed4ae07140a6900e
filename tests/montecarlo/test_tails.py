import math

import numpy as np
import pytest

from gslf_uq.montecarlo.estimators.tails import Tails, judge_tails
from gslf_uq.montecarlo.statistics import summarise

LIGHT = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.random(n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "two modes": lambda rng, n: (rng.random(n) < 0.05) + rng.normal(0, 0.01, n),
    "counts": lambda rng, n: rng.poisson(0.3, n),
    "a mode and a spread": lambda rng, n: rng.exponential(size=n) + 300 * rng.poisson(1, n),
    "bounded over three decades": lambda rng, n: 1e-3 ** rng.random(n),
    "rounding": lambda rng, n: 7 + 1e-15 * rng.lognormal(0, 3, n),
}


def lognormal(sigma):
    return lambda rng, n: rng.lognormal(0, sigma, n), math.exp(sigma**2 / 2)


def pareto(index):
    return lambda rng, n: rng.pareto(index, n), 1 / (index - 1) if index > 1 else math.inf


def error_in_half_widths(values, exact):
    summary = summarise(values)
    end = summary.ci[1] if exact > summary.mean else summary.ci[0]
    return (exact - summary.mean) / (end - summary.mean)


@pytest.mark.parametrize("draw", LIGHT.values(), ids=LIGHT)
def test_light_tails_are_passed_and_hardly_widened(draw):
    rng = np.random.default_rng(0)
    assert sum(judge_tails(draw(rng, 256)).heavy for _ in range(300)) <= 2
    values = draw(rng, 10_000)
    tails = judge_tails(values)
    assert not tails.heavy and tails.enough is None
    assert tails.below + tails.above <= 0.1 * np.ptp(summarise(values).ci)


@pytest.mark.parametrize(
    ("law", "count"),
    [(lognormal(1), 100), (lognormal(1.5), 1000), (lognormal(2), 5000), (pareto(1.5), 3000)],
)
def test_widened_intervals_cover(law, count):
    (draw, exact), rng = law, np.random.default_rng(0)
    judged = [(values, judge_tails(values)) for values in (draw(rng, count) for _ in range(400))]
    errors = np.array([error_in_half_widths(v, exact) for v, t in judged if not t.heavy])
    assert len(errors) > 360
    assert np.mean(errors <= 1) >= 0.93
    assert errors.max() < 3


@pytest.mark.parametrize("count", [10, 100, 1000])
@pytest.mark.parametrize("law", [lognormal(2.5), pareto(0.8), pareto(1)])
def test_tails_that_hide_the_mean_are_flagged(law, count):
    rng = np.random.default_rng(0)
    assert sum(judge_tails(law[0](rng, count)).heavy for _ in range(200)) >= 196


def test_stopping_as_soon_as_the_error_looks_small_still_covers():
    (draw, exact), rng, errors = lognormal(2), np.random.default_rng(0), []
    for _ in range(200):
        values = draw(rng, 256)
        while judge_tails(values).heavy or values.var() / len(values) > 1:
            values = np.append(values, draw(rng, len(values)))
        errors.append(error_in_half_widths(values, exact))
    assert np.mean(np.array(errors) <= 1) >= 0.93
    assert max(errors) < 3


@pytest.mark.parametrize(
    ("draw", "count"),
    [
        (LIGHT["exponential"], 10),
        (lognormal(2)[0], 256),
        (lambda rng, n: np.maximum(rng.lognormal(size=n) - 10, 0), 600),
    ],
)
def test_the_count_advised_is_affordable_and_helps(draw, count):
    rng = np.random.default_rng(0)
    advised = [t.enough for t in (judge_tails(draw(rng, count)) for _ in range(60)) if t.heavy]
    assert len(advised) > 50
    assert max(advised) < 100_000
    assert sum(judge_tails(draw(rng, enough)).heavy for enough in advised) <= 2


@pytest.mark.parametrize(("index", "count"), [(0.5, 1000), (0.8, 20_000), (1, 200_000)])
def test_no_count_is_advised_for_an_infinite_mean(index, count):
    tails = judge_tails(np.random.default_rng(0).pareto(index, count))
    assert tails.heavy and tails.enough is None


@pytest.mark.parametrize("count", [300, 50_000])
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_units_shifts_signs_and_order_do_not_matter(unit, count):
    values = np.random.default_rng(0).pareto(1.6, count)
    tails, mirrored = judge_tails(values), judge_tails(unit * (1e4 - np.sort(values)))
    assert tails.above > 0 == tails.below == mirrored.above
    assert mirrored.below / unit == pytest.approx(tails.above)
    assert mirrored.heavy == tails.heavy


@pytest.mark.parametrize("values", [[3.0], [0.0] * 50, [0, 0, 1e6, 0, 1e6]])
def test_constants_and_events_have_no_tail(values):
    assert judge_tails(values) == Tails(0, 0, False, None)


@pytest.mark.parametrize("values", [[], [1, np.nan], [1, np.inf]])
def test_missing_and_infinite_values_are_refused(values):
    with pytest.raises(ValueError, match="finite"):
        judge_tails(values)
