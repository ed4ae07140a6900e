"""Conditioned Gaussian fields, against dense kriging."""

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.fields import Exponential, GaussianField, Matern, SineBasis, SquaredExponential
from gslf_uq.fields.gaussian.sampler import LEADING
from gslf_uq.fields.seeds import Seeds

BOX, DRAWS = np.array([[0.0, 0], [1, 1]]), 2000
HOLES = np.random.default_rng(0).random((7, 2))
SEEN = 1 + np.sin(4 * HOLES[:, 0]) * np.cos(3 * HOLES[:, 1])
# Each is over a step of 1/8 from the holes, beyond the cones that take a path through those.
NODES = np.array([[0, 16], [4, 8], [8, 8], [8, 2], [16, 8]]) / 16
PLACES = np.vstack([HOLES, NODES])
UTM = np.array([512_000.0, 5_431_000])


def kriged(model, noise, holes=HOLES):
    def between(p, q):
        return model.covariance(p[:, None], q[None])

    across = between(holes, PLACES)
    gain = np.linalg.solve(between(holes, holes) + np.eye(len(holes)) * noise**2, across).T
    return 1 + gain @ (SEEN - 1), between(PLACES, PLACES) - gain @ across


def paths(sampler, size=DRAWS, is_led=False):
    rng = np.random.default_rng(1)
    seeds = Seeds(rng.integers(2**32, size=(size, 4), dtype=np.uint32))
    return sampler.draw_batch(seeds, rng.standard_normal((size, LEADING)) if is_led else None)


def assert_moments(batch, mean, covariance, slack):
    values, deviation = (
        batch.at(batch.sampler.locate(PLACES.T)),
        covariance.diagonal().clip(0) ** 0.5,
    )
    assert np.all(np.abs(values.mean(axis=0) - mean) < 4 * deviation / DRAWS**0.5 + slack)
    allowed = 4.5 * np.outer(deviation, deviation) * (2 / DRAWS) ** 0.5 + slack
    assert np.all(np.abs(np.cov(values.T) - covariance) < allowed)


@pytest.mark.parametrize("noise", [0, 0.4, np.linspace(0, 0.6, 7)], ids=["exact", "noisy", "mixed"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Exponential(1.2, 0.4), {"method": "circulant", "grid_step": 1 / 16}),
        (Matern(1.5, 1, (0.4, 0.2), 30), {"method": "circulant", "grid_step": 1 / 16}),
        (SquaredExponential(0.8, 0.3), {"method": "low_rank", "grid_step": 1 / 16}),
        (SquaredExponential(0.8, 0.4), {"method": "kle", "terms": 60, "grid_step": 1 / 16}),
    ],
    ids=["rough", "turned", "low_rank", "kle"],
)
def test_moments_are_those_of_dense_kriging_at_nodes_and_at_holes_between(model, options, noise):
    field = GaussianField(model, mean=1).conditioned(HOLES, SEEN, noise)
    mean, covariance = kriged(model, noise)
    sampler = field.sampler(BOX, **options)
    for law, error in ((field, 1e-7), (sampler, 3e-3)):
        np.testing.assert_allclose(law.mean_at(PLACES), mean, atol=error)
        np.testing.assert_allclose(law.covariance(PLACES[:, None], PLACES), covariance, atol=error)
    assert_moments(paths(sampler, is_led=np.ndim(noise) > 0), mean, covariance, 3e-3)
    if not np.any(noise):
        np.testing.assert_allclose(sampler.draw(5)(HOLES.T), SEEN, atol=1e-12)


def test_a_given_eigenbasis_is_conditioned_without_a_grid():
    prior = GaussianField(SineBasis(1, 1, 2), mean=1).truncated(100)
    sampler = prior.conditioned(HOLES, SEEN, 0.01).sampler(BOX)
    assert_moments(paths(sampler), *kriged(prior.model, 0.01), slack=1e-8)


def test_coarsened_paths_have_the_law_of_the_coarser_sampler():
    model = Exponential(1, 0.4)
    fine = GaussianField(model, mean=1).conditioned(HOLES, SEEN).sampler(BOX, grid_step=1 / 16)
    assert fine.coarsened(1).grid_step == 1 / 8
    for batch in (paths(fine).coarsened(1), paths(fine.coarsened(1))):
        assert_moments(batch, *kriged(model, 0), slack=3e-3)


def test_coordinates_in_the_millions_lose_nothing():
    def values(origin):
        field = GaussianField(Matern(1.5, 1, 4), mean=1).conditioned(origin + 10 * HOLES, SEEN)
        sampler = field.sampler(origin + 10 * BOX, grid_step=10 / 16)
        return sampler.draw(3)((origin + 10 * PLACES).T)

    np.testing.assert_allclose(values(UTM), values(0), atol=1e-5)


def test_holes_outside_the_box_tell_of_it():
    model, holes = Matern(1.5, 1, 0.5), HOLES * [0.3, 1] + [1.05, 0]
    field = GaussianField(model, mean=1).conditioned(holes, SEEN, 0.1)
    mean, covariance = kriged(model, 0.1, holes)
    assert np.abs(mean - 1).max() > 0.1
    assert_moments(paths(field.sampler(BOX, grid_step=1 / 32)), mean, covariance, slack=0.01)


def test_repeated_places_and_later_data_add_up():
    prior = GaussianField(Matern(1.5, 1, 0.4), mean=1)
    field = prior.conditioned(HOLES, SEEN + 0.2, 0.5).conditioned(HOLES, SEEN - 0.2, 0.5)
    mean, covariance = kriged(prior.model, 0.5 / 2**0.5)
    np.testing.assert_allclose(field.mean_at(PLACES), mean, atol=1e-8)
    np.testing.assert_allclose(field.variance(PLACES), covariance.diagonal(), atol=1e-8)


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        (HOLES + UTM, SEEN, "no measurement is near enough"),
        (HOLES[[0, 1, 0]], [1, 2, 3], "rows 0 and 2 are at the same place"),
        ([[0, 0], [0.5, 0.5], [0.5, 0.5 + 1e-7]], [0, 1, 2], "rows 1 and 2: the field cannot"),
        (HOLES[:2], [1, np.nan], "row 1: points and values must be finite"),
        (HOLES.T, SEEN, r"shaped \(n, d\)"),
        (HOLES[:, :1], SEEN, "1 coordinates, but the field is used in 2D"),
    ],
)
def test_bad_data_are_refused(points, values, message):
    with pytest.raises(InputError, match=message):
        GaussianField(Matern(1.5, 1, 0.02)).conditioned(points, values).sampler(BOX, grid_step=0.1)


def test_leading_numbers_decide_most_of_what_the_holes_leave_open():
    model, noise = Matern(1.5, 1, 0.4), 0.3
    field = GaussianField(model, mean=1).conditioned(HOLES, SEEN, noise)
    sampler, rng = field.sampler(BOX, grid_step=1 / 16), np.random.default_rng(2)
    assert_moments(paths(sampler, is_led=True), *kriged(model, noise), slack=3e-3)
    seeds = Seeds(rng.integers(2**32, size=(200, 4), dtype=np.uint32))
    alike = sampler.draw_batch(seeds, np.tile(rng.standard_normal(LEADING), (200, 1)))
    left = alike.at(sampler.locate(PLACES.T)).var(axis=0) / kriged(model, noise)[1].diagonal()
    assert left.mean() < 0.2
