"""Conditioned level-set fields and GSLFs, against rejection sampling."""

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.fields import (
    GSLF,
    NIG,
    Exponential,
    Gamma,
    GaussianField,
    LevelSetField,
    Matern,
    Poisson,
    SquaredExponential,
)
from gslf_uq.fields.gaussian.sampler import LEADING
from gslf_uq.fields.seeds import Seeds

HOLES = np.array([[0.213], [0.371], [0.738]])
PLACES = np.vstack([HOLES, [[0.05], [0.3], [0.55], [0.95]]])
W = GaussianField(Matern(1.5, 1, 0.5), mean=0.2)
DRAWS, PARTICLES = 2000, 4096


def prior_w(rng, size=300_000):
    z = np.sqrt(6) * np.abs(PLACES - PLACES.T) / 0.5
    return rng.multivariate_normal(np.full(len(PLACES), 0.2), (1 + z) * np.exp(-z), size)


def along(times, increments):
    order, values = times.argsort(axis=1), np.empty(times.shape)
    spans = np.diff(np.take_along_axis(times, order, 1), prepend=0)
    np.put_along_axis(values, order, increments(spans).cumsum(axis=1), 1)
    return values


def drawn(field, size=DRAWS):
    """W and the field at the places, from a grid that has those beside the holes as nodes.

    The leading normal numbers are given, as Sobol points or a Markov chain would give them.
    """
    sampler = field.sampler([0, 1], grid_step=0.05, method="circulant").gaussian
    rng = np.random.default_rng(1)
    seeds = Seeds(rng.integers(2**32, size=(size, 4), dtype=np.uint32))
    paths = sampler.draw_batch(seeds, rng.standard_normal((size, LEADING)))
    w, profiles = paths.at(sampler.locate(PLACES.T)), field.profiles(seeds)
    if isinstance(field, GSLF):
        leading = rng.standard_normal((size, field.leading))
        profiles = field.profiles_of(paths.members, seeds, leading)
    return w, profiles(w.ravel(), np.arange(size).repeat(len(PLACES))).reshape(w.shape)


def assert_same_law(field, w, values, kept):
    def features(w, values):
        return np.hstack([w, np.abs(w), w[:, 1:] * w[:, :-1], values, values**2])

    ours, theirs = features(*drawn(field)), features(w[kept], values[kept])
    assert len(theirs) > 1000
    error = theirs.std(axis=0) * np.sqrt(1 / len(theirs) + 1 / len(ours) + 2 / PARTICLES)
    assert np.all(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4 * error + 1e-9)
    assert 0 < field.particle_error < 0.12


def accepted(values, seen, noise, rng):
    misses = values[:, : len(seen)] - seen
    if not noise:
        return (misses == 0).all(axis=1)
    return rng.random(len(values)) < np.exp(-np.sum(misses**2, axis=1) / (2 * noise**2))


@pytest.mark.parametrize(("seen", "noise"), [([1, 5, 1], 0), ([1.5, 3, 4], 1.5)])
def test_a_level_set_field_has_the_law_that_rejection_gives(seen, noise):
    rng, levels, facies = np.random.default_rng(2), [-0.5, 0.4, 1], np.array([1.0, 5, 2, 1])
    values = facies[np.digitize(w := prior_w(rng), levels)]
    field = LevelSetField(W, levels, facies).conditioned(HOLES, seen, noise, PARTICLES)
    assert_same_law(field, w, values, accepted(values, seen, noise, rng))


@pytest.mark.parametrize(
    ("transform", "clock", "step", "seen", "noise"),
    [
        ("abs(w)", np.abs, None, [1, 1, 3], 0),
        ("abs(w)", np.abs, None, [0.7, 2.4, 3], 0.6),
        ("abs(w)", np.abs, None, [0, 2.4, 5], 1.5),
        ("min(exp(w), 1.5)", lambda w: np.minimum(np.exp(w), 1.5), 0.25, [2, 4, 4], 0),
    ],
)
def test_a_poisson_gslf_has_the_law_that_rejection_gives(transform, clock, step, seen, noise):
    rng = np.random.default_rng(3)
    times = clock(w := prior_w(rng))
    values = along(times // step * step if step else times, lambda spans: rng.poisson(3 * spans))
    field = GSLF(Poisson(3), W, transform, step).conditioned(HOLES, seen, noise, PARTICLES)
    assert_same_law(field, w, values, accepted(values, seen, noise, rng))


@pytest.mark.parametrize(("shape", "noise"), [(4, 0), (0.3, 0.3)])
def test_a_gamma_gslf_has_the_law_that_rejection_gives(shape, noise):
    rng, seen = np.random.default_rng(4), [0.5, 1.1]
    w = prior_w(rng, 200_000 if noise else 800_000)
    values = along(np.abs(w), lambda spans: rng.gamma(shape * spans) / shape)
    field = GSLF(Gamma(shape, shape), W, "abs(w)").conditioned(HOLES[:2], seen, noise, PARTICLES)
    kept = accepted(values, seen, noise, rng)
    if not noise:  # a narrow window stands in for equality
        kept = (np.abs(values[:, :2] - seen) < 0.05).all(axis=1)
        values[:, :2] = seen
    assert_same_law(field, w, values, kept)


@pytest.mark.parametrize(
    "prior",
    [
        LevelSetField(GaussianField(SquaredExponential(1, 0.3)), [-0.3, 0.5], [1, 10, 100]),
        GSLF(Poisson(5), GaussianField(Exponential(1, 0.3)), "abs(w)"),
        GSLF(Gamma(4, 10), GaussianField(Matern(1.5, 1, 0.3)), "abs(w) + 1", step=1e-3),
    ],
)
def test_paths_pass_through_holes_off_the_grid(prior):
    box, holes = [[0, 0], [1, 1]], np.random.default_rng(5).random((6, 2))
    seen = prior.sampler(box, grid_step=0.02).draw(1)(holes.T)
    sampler = prior.conditioned(holes, seen, particles=2000).sampler(box, grid_step=0.1)
    paths = [sampler.draw(seed) for seed in range(20)]
    np.testing.assert_allclose([path(holes.T) for path in paths], [seen] * 20, rtol=1e-12)
    assert len({tuple(path(holes.T[::-1])) for path in paths}) > 5


def test_the_particle_error_covers_what_other_particles_would_give():
    prior = GSLF(Poisson(3), W, "abs(w)")
    fields = [prior.conditioned(HOLES, [1, 4, 2], particles=1000, seed=seed) for seed in range(8)]
    means = np.array([field.gaussian.mean_at(PLACES) for field in fields])
    scatter = (means.std(axis=0, ddof=1) / np.sqrt(fields[0].gaussian.variance(PLACES))).max()
    assert 1.5 * scatter < np.median([field.particle_error for field in fields]) < 12 * scatter


def test_a_small_change_of_the_noise_is_a_small_change_of_the_particle():
    ensemble = (
        LevelSetField(W, [0], [1, 2])
        .conditioned(HOLES, [2, 2, 1], particles=1024)
        .gaussian.ensemble
    )
    rng, seeds = np.random.default_rng(6), Seeds(np.ones((2000, 4), np.uint32))
    noise, other = rng.standard_normal((2, len(seeds), LEADING))
    near = 0.99**0.5 * noise + 0.1 * other
    first, second, third = (
        ensemble.values[ensemble.choose(seeds, z)[0]] for z in (noise, near, other)
    )
    assert np.mean((first - second) ** 2) < 0.1 * np.mean((first - third) ** 2)


def test_data_of_the_gaussian_field_and_of_its_facies_both_hold():
    field = LevelSetField(W.conditioned(PLACES[4:5], [2.0]), [0], [1, 2])
    w, values = drawn(field.conditioned(HOLES, [2, 2, 1], particles=1000), 50)
    np.testing.assert_allclose(w[:, 4], 2)
    assert (values[:, :3] == [2, 2, 1]).all()


def test_joint_draws_agree_with_paths():
    field = GSLF(Poisson(3), W, "abs(w)").conditioned(HOLES, [1, 1, 3], particles=2000)
    joint, (_, paths) = field.sample(PLACES, 1000, seed=1), drawn(field, 1000)
    assert (joint[:, :3] == [1, 1, 3]).mean() > 0.999
    error = 4 * paths.std(axis=0) * (2 / 1000) ** 0.5 + 0.005
    assert np.all(np.abs(joint.mean(axis=0) - paths.mean(axis=0)) < error)
    for law in (field.at, field.sampler([0, 1]).at):
        with pytest.raises(InputError, match="no longer normal"):
            law([0.5])


@pytest.mark.parametrize(
    ("field", "seen", "message"),
    [
        (
            LevelSetField(W, [0], [1, 2]),
            [1, 3, 2],
            "row 1: the field has no value 3, but only",
        ),
        (LevelSetField(W, [30], [1, 2]), [1, 1, 2], "row 2: the field can hardly or never"),
        (GSLF(Poisson(3), W, "abs(w)"), [1, 2.5, -1], "rows 1 and 2: a Poisson process"),
        (GSLF(Poisson(3), W, "abs(w)"), [1, 500, 1], "row 1: the field can hardly or never"),
        (GSLF(Poisson(3), W, "1 + 0*w"), [1, 1, 2], "the field can hardly or never"),
        (GSLF(Gamma(3, 1), W, "abs(w)"), [1, 0, 2], "row 1: a Gamma process is positive"),
        (GSLF(Gamma(3, 1), W, "abs(w)"), [1, 2, 1], "rows 0 and 2: a Gamma process does not"),
        (GSLF(NIG(2, 0, 1), W, "abs(w)"), [1, 2, 3], "Poisson or Gamma, but not NIG"),
    ],
)
def test_impossible_data_are_refused_by_row(field, seen, message):
    with pytest.raises(InputError, match=message):
        field.conditioned(HOLES, seen, particles=1000)
