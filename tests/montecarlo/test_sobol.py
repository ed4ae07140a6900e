"""Scrambled Sobol points, and the intervals that their scramblings give."""

import numpy as np
import pytest
from scipy import stats

from gslf_uq.montecarlo.estimators.distribution import distributions
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import Design
from gslf_uq.montecarlo.mlmc import TermSamples
from gslf_uq.montecarlo.noise import SCRAMBLINGS, SobolPoints
from gslf_uq.montecarlo.statistics import summarise

# Just above a multiple of 1/64, so that all scramblings mostly agree on their count.
CHANCE = 16.05 / 64
INTEGRANDS = {
    "lognormal": (lambda z: np.exp(z[:, 0] + z[:, 1] / 2), np.exp(0.625)),
    "event": (lambda z: 1.0 * (z[:, 0] < stats.norm.ppf(CHANCE)), CHANCE),
    "step": (lambda z: z[:, 1] / 100 + (z[:, 0] < stats.norm.ppf(CHANCE)), CHANCE),
    "rare loss": (
        lambda z: np.maximum(z[:, 0] - 2.5, 0),
        stats.norm.pdf(2.5) - 2.5 * stats.norm.sf(2.5),
    ),
}


@pytest.fixture(scope="module")
def noises():
    return [SobolPoints(seed, 2)(range(1024)).leading for seed in range(200)]


def test_a_point_depends_on_its_index_alone():
    points, start = SobolPoints(3, 5), 2 * 10**9
    whole = SobolPoints(3, 5)(range(start, start + 300)).leading
    for first, count in ((200, 37), (5, 1), (0, 16), (131, 100)):
        part = points(range(start + first, start + first + count)).leading
        assert (part == whole[first : first + count]).all()
    assert not np.isin(points(range(300)).leading, whole).any()


def test_each_scrambling_has_one_point_in_each_stratum():
    shares = stats.norm.cdf(SobolPoints(0, 3)(range(64 * SCRAMBLINGS)).leading)
    strata = np.sort(np.floor(64 * shares).reshape(64, -1), axis=0)
    assert (strata == np.arange(64)[:, None]).all()


@pytest.mark.parametrize("count", [1024, 1000])
@pytest.mark.parametrize("name", INTEGRANDS)
def test_intervals_cover_and_are_no_wider_than_those_of_independent_samples(noises, name, count):
    function, exact = INTEGRANDS[name]
    known = (
        SideInformation(0, 1, is_event=True, surprise=1) if name == "event" else SideInformation()
    )
    low, high, plain_low, plain_high = np.transpose(
        [
            [
                end
                for r in (SCRAMBLINGS, 0)
                for end in summarise(function(z[:count]), side_information=known, replicates=r).ci
            ]
            for z in noises
        ]
    )
    assert np.mean((low <= exact) & (exact <= high)) >= 0.92
    most = 1.2 if name == "rare loss" else 0.6
    assert np.median(high - low) < most * np.median(plain_high - plain_low)


@pytest.mark.parametrize("replicates", [0, SCRAMBLINGS])
def test_the_intervals_of_quantiles_cover(noises, replicates):
    rng, law, covered = np.random.default_rng(0), stats.lognorm(1.25**0.5), []
    for z in noises:
        values = INTEGRANDS["lognormal"][0](z if replicates else rng.normal(size=z.shape))
        term = TermSamples(values, 0 * values, 1 + 0 * values)
        (found,) = distributions([([term], SideInformation())], Design(replicates=replicates))
        covered.append([a <= law.ppf(float(p)) <= b for p, (a, b) in found["quantiles_ci"].items()])
    assert np.mean(covered, axis=0).min() >= 0.91


def test_too_few_samples_give_no_interval_for_an_outer_quantile():
    term = TermSamples(np.arange(20.0), np.zeros(20), np.ones(20))
    found = next(distributions([([term], SideInformation())], Design()))["quantiles_ci"]
    # The sign test's interval for the median of 20 values is from the 6th to the 15th.
    assert (found["0.5"], found["0.1"], found["0.9"]) == ((5, 14), None, None)
