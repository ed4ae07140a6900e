"""Streams on phases have the laws of plain ones, and move a little when the phases do."""

import numpy as np
import pytest
from scipy import stats

import gslf_uq
from gslf_uq.fields.gradual_deformation import DeformedSeeds, turned


def deformed(count, angle=0.0):
    rng = np.random.default_rng(4)
    entropy, phases = (rng.integers(2**32, size=(count, n), dtype=np.uint32) for n in (8, 128))
    return DeformedSeeds(entropy, phases=turned(phases, angle * rng.standard_normal(phases.shape)))


def normals(seeds, count):
    return np.array([rng.standard_normal(count) for rng in seeds.generators()]).ravel()


def test_the_numbers_are_independent_and_normal_far_into_the_tails():
    values = normals(deformed(4), 10**6)
    assert stats.kstest(values[::10], "norm").pvalue > 0.01
    assert stats.binomtest(int(np.sum(values > 4)), values.size, stats.norm.sf(4)).pvalue > 0.01
    others = np.roll(values, 1), np.roll(values, 128), normals(deformed(4).child(1), 10**6)
    assert max(abs(np.mean(values * other)) for other in others) < 4 / 2000


@pytest.mark.parametrize("angle", [0.01, 0.1])
def test_a_turn_is_a_step_of_its_size(angle):
    moved = normals(deformed(50, angle), 1000) - normals(deformed(50), 1000)
    assert moved.std() == pytest.approx(angle, rel=0.05)


@pytest.mark.parametrize(
    "process",
    [
        gslf_uq.Poisson(80),
        gslf_uq.CompoundPoisson(5, gslf_uq.NormalJumps(1, 2)),
        gslf_uq.CompoundPoisson(5, gslf_uq.GammaJumps(2, 3)),
        gslf_uq.Gamma(3, 2),
        gslf_uq.VarianceGamma(1, 0.5, 0.4),
        gslf_uq.BrownianMotion(1, 2),
        gslf_uq.NIG(3, 1, 2),
    ],
    ids=lambda process: type(process).__name__,
)
def test_levy_paths_keep_their_law_and_move_a_little(process):
    count, time = 300, np.array([1.3])
    before, after = (
        np.array([process.paths(seeds).path(k)(time)[0] for k in range(count)])
        for seeds in (deformed(count), deformed(count, 0.01))
    )
    exact = process.sample(np.full(5000, 1.3), np.random.default_rng(1))
    assert stats.ks_2samp(before, exact).pvalue > 0.005
    assert np.median(np.abs(after - before)) < 0.05 * exact.std()


@pytest.mark.parametrize("method", ["circulant", "kle"])
def test_gaussian_paths_keep_their_covariance(method):
    model = gslf_uq.Matern(nu=1.5, sigma=2, correlation_length=0.3)
    sampler = gslf_uq.GaussianField(model).sampler([[0], [1]], grid_step=1 / 32, method=method)
    x, leading = np.array([[0.25, 0.375]]), np.random.default_rng(0).standard_normal((4000, 64))
    for given in (None, leading):
        values = sampler.draw_batch(deformed(4000), given).at(sampler.locate(x))
        assert np.cov(values.T) == pytest.approx(model.covariance(x.T[:, None], x.T), rel=0.08)
