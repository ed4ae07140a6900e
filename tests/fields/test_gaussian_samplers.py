"""Samplers against their models: statistically, and exactly as linear maps of their noise."""

import functools
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, optimize, stats

from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian import (
    CustomCovariance,
    Eigenbasis,
    Exponential,
    GaussianField,
    Matern,
    SineBasis,
    SquaredExponential,
    choice,
    circulant,
)
from gslf_uq.fields.gaussian.sampler import LEADING
from gslf_uq.fields.seeds import Seeds

LINE, SQUARE, CUBE = ([[0] * d, [1] * d] for d in (1, 2, 3))
MAP = [[4.5e5, 5.7e6], [4.5e5 + 300, 5.7e6 + 100]]
BROWNIAN = CustomCovariance(lambda p, q: np.minimum(p[0], q[0]), stationary=False)
WAVES = Eigenbasis([2, 1, 0.5], lambda k, x: np.cos(k * x[0] + x[1]), bound=1)

# name: model, box, options, the method expected
CASES = {
    "exponential 1D": (Exponential(2, 0.3), LINE, {"grid_step": 1 / 37}, "circulant"),
    "short": (Matern(1.5, 1, 0.05), SQUARE, {"grid_step": 1 / 20}, "circulant"),
    "padded": (Matern(1.2, 2, 0.8), SQUARE, {"grid_step": 1 / 8}, "circulant"),
    "turned": (Exponential(1, [90, 25], 30), MAP, {"grid_step": 17}, "circulant"),
    "turned 3D": (
        Exponential(1, [0.4, 0.2, 0.1], [30, 20, 9]),
        CUBE,
        {"grid_step": 0.25},
        "circulant",
    ),
    "custom": (CustomCovariance("max(1 - 2*r, 0)^2"), SQUARE, {"grid_step": 0.1}, "circulant"),
    "low rank 1D": (SquaredExponential(2, 0.2), LINE, {}, "low_rank"),
    "low rank map": (SquaredExponential(2, [40, 200], 90), MAP, {"grid_step": 9}, "low_rank"),
    "low rank 3D": (SquaredExponential(0.5, [1, 2, 0.7]), CUBE, {"grid_step": 0.05}, "low_rank"),
    "computed": (Matern(1.5, 2, 0.5), SQUARE, {"grid_step": 0.1, "terms": 20}, "kle"),
    "brownian": (BROWNIAN, LINE, {"grid_step": 0.02}, "kle"),
    "sine": (SineBasis(10, 0.1, 0.6), SQUARE, {"terms": 25}, "kle"),
    "sine on a grid": (SineBasis(10, 0.1, 1.5), CUBE, {"terms": 9, "grid_step": 0.2}, "kle"),
    "given": (WAVES, SQUARE, {}, "kle"),
}
every_case = pytest.mark.parametrize("name", CASES)


@functools.cache
def sampler_of(name):
    model, box, options, method = CASES[name]
    sampler = GaussianField(model, mean="1 + sin(x)").sampler(box, **options)
    assert sampler.method == method
    return sampler


def scatter(sampler, count):
    """Points shaped (count, d): two corners of the box, then random ones."""
    low, high = sampler.box
    return np.vstack(
        [low, high, np.random.default_rng(1).uniform(low, high, (count - 2, len(low)))]
    )


class UnitNoise:
    """A generator whose stream is 1 at one position and 0 elsewhere."""

    def __init__(self, position):
        self.position, self.used = position, 0

    def standard_normal(self, size):
        start, self.used = self.used, self.used + int(np.prod(size))
        return 1.0 * (np.arange(start, self.used) == self.position).reshape(size)


def unit_complex_noise(generators, amplitudes):
    return amplitudes * (generators[0].standard_normal((1, *amplitudes.shape, 2)) @ [1, 1j])


class Given(list):
    """Stands for `Seeds`."""

    def generators(self):
        return iter(self)

    normals = Seeds.normals


def linear_map(monkeypatch, sampler, evaluate):
    """The matrix A with evaluate(path) = mean + A·noise."""
    monkeypatch.setattr(Seeds, "of", lambda noise: Given([noise]))
    monkeypatch.setattr(circulant, "complex_noise", unit_complex_noise)
    mean = evaluate(sampler.draw(silence := UnitNoise(-1)))
    return np.array([evaluate(sampler.draw(UnitNoise(i))) - mean for i in range(silence.used)]).T


def test_complex_noise_has_independent_normal_parts():
    noise = (
        circulant.complex_noise([Seeds.of(0).generator()], np.full((400, 1000), 3.0)).ravel() / 3
    )
    for angle in np.linspace(0, np.pi, 6, endpoint=False):
        assert stats.kstest((noise * np.exp(1j * angle)).real, "norm").pvalue > 1e-4


def test_a_field_drawn_in_many_blocks_has_the_right_increments():
    W = GaussianField(Exponential(1, [0.02, 0.05], 30))
    nodes = np.indices((257, 257)).reshape(2, -1) / 256
    values = W.sampler(SQUARE, 1 / 256).draw(0)(nodes).reshape(257, 257)
    for i, j in [(1, 0), (0, 1), (1, 1)]:
        increments = values[i:, j:] - values[: 257 - i, : 257 - j]
        expected = W.increment_variance((0, 0), (i / 256, j / 256))
        assert_allclose(np.mean(increments**2), expected, rtol=0.03)


@every_case
def test_samples_have_the_stated_moments(name):
    sampler, draws = sampler_of(name), 1200
    p = scatter(sampler, 6)
    sites = sampler.locate(p.T)
    values = np.array([sampler.draw(seed)(sites) for seed in range(draws)]) - sampler.mean_at(p)
    covariance, variance = sampler.covariance(p[:, None], p), sampler.variance(p)
    spread = np.sqrt((covariance**2 + np.outer(variance, variance)) / draws) + 1e-12
    assert (np.abs(values.T @ values / draws - covariance) < 4.5 * spread).all()
    standard = values[:, -1] / np.sqrt(variance[-1])
    assert stats.kstest(standard, "norm").pvalue > 1e-4
    assert abs(np.mean(standard[1:] * standard[:-1])) < 4.5 / np.sqrt(draws)


@every_case
def test_the_stated_covariance_is_exactly_the_one_drawn(name, monkeypatch):
    sampler = sampler_of(name)
    p = scatter(sampler, 12)
    sites = sampler.locate(p.T)
    A = linear_map(monkeypatch, sampler, lambda path: path(sites))
    assert_allclose(A @ A.T, sampler.covariance(p[:, None], p), atol=5e-8)
    increments = ((A[:, None] - A) ** 2).sum(axis=-1)
    assert_allclose(increments, sampler.increment_variance(p[:, None], p), atol=2e-7)


@every_case
def test_the_reported_errors_bound_the_distance_from_the_model(name):
    sampler, W = sampler_of(name), GaussianField(CASES[name][0])
    p = scatter(sampler, 30)
    error = np.abs(sampler.covariance(p[:, None], p) - W.covariance(p[:, None], p)).max()
    allowed = sampler.covariance_error + 2 * sampler.interpolation_error
    assert error <= allowed * W.variance(p).max() + 1e-12
    if sampler.method != "kle":
        corners = W.covariance(p[:2, None], p[:2])
        assert_allclose(sampler.covariance(p[:2, None], p[:2]), corners, atol=1e-10)
        assert sampler.covariance_error <= 1e-8


@every_case
def test_a_path_is_one_function_of_its_seed(name):
    sampler = sampler_of(name)
    x = scatter(sampler, 20000).T
    seed = np.random.SeedSequence(5)
    path = sampler.draw(seed)
    few, many = path(x[:, :9]), path(x)
    assert_array_equal(path(x[:, :9]), few)
    assert_array_equal(sampler.draw(seed)(x), many)
    assert_array_equal(sampler.draw(5)(np.vstack([x, np.zeros((3 - len(x), 20000))])), many)
    assert_allclose(few, many[:9], atol=1e-12)
    for locator in (sampler, sampler.coarsened(1)):
        for count in (0, 9, 20000):
            assert_allclose(path(locator.locate(x[:, :count])), many[:count], atol=1e-12)
    low, high = path.bounds()
    assert -50 < low <= many.min() < many.max() <= high < 50


def test_low_rank_bounds_are_tight_on_a_grid_that_is_never_formed():
    sampler = GaussianField(SquaredExponential(1, 0.5)).sampler(SQUARE, 2.0**-14)
    x = np.reshape(np.meshgrid(*[np.linspace(0, 1, 150)] * 2), (2, -1))
    for seed in range(5):
        path = sampler.draw(seed)
        (low, high), values = path.bounds(), path(x)
        assert 0 <= values.min() - low < 0.2 and 0 <= high - values.max() < 0.2


@pytest.mark.parametrize("name", ["exponential 1D", "turned", "sine", "computed"])
@pytest.mark.parametrize(("k", "j"), [(0, 1), (1, 2), (0, 9)])
def test_a_coarsened_path_has_the_law_of_the_coarsened_sampler(name, k, j, monkeypatch):
    sampler = sampler_of(name)
    coarse = sampler.coarsened(k + j)
    assert sampler.coarsened(0) is sampler and coarse is not sampler
    assert sampler.coarsened(k).draw(0).coarsened(j).sampler is coarse
    p = scatter(sampler, 8)
    sites = coarse.locate(p.T)
    A = linear_map(monkeypatch, sampler.coarsened(k), lambda path: path.coarsened(j)(sites))
    B = linear_map(monkeypatch, coarse, lambda path: path(sites))
    assert_allclose(A @ A.T, B @ B.T, atol=1e-7)


@pytest.mark.parametrize("model", [Matern(1.5, 1, 0.2), SquaredExponential(1, 0.03)])
def test_coarsening_keeps_every_fourth_node(model):
    sampler = GaussianField(model).sampler(SQUARE, 0.01)
    assert not sampler.cheap and sampler.coarsened(2).grid_step == pytest.approx(0.04)
    path, nodes = sampler.draw(0), np.array([[0, 0.04, 0.48, 1], [0.96, 0.2, 0, 1]])
    assert_allclose(path.coarsened(2)(nodes), path(nodes), atol=1e-12)
    edge = path([[0.48, 0.52], [0, 0]])
    assert_allclose(path.coarsened(2)([0.5, 0]), edge.mean())
    assert path.bounds()[0] <= path.coarsened(2).bounds()[0] <= path(nodes).min()


def test_a_cheap_sampler_is_not_coarsened():
    sampler = sampler_of("low rank map")
    path = sampler.draw(0)
    assert sampler.cheap and sampler.coarsened(3) is sampler and path.coarsened(3) is path


@pytest.mark.parametrize("model", [SineBasis(1, 0, 1), Matern(1.5, 1, 0.5)])
def test_series_of_different_length_share_their_leading_terms(model):
    long, short = (GaussianField(model).sampler(SQUARE, 0.1, terms=n) for n in (30, 4))
    x = scatter(long, 10).T
    assert_allclose(long.draw(3).truncated(4)(x), short.draw(3)(x), atol=1e-12)


def test_variance_fraction_of_the_brownian_bridge():
    held = np.cumsum(6 / (np.pi * np.arange(1, 200)) ** 2)
    sampler = GaussianField(SineBasis(1, 0, 1)).sampler(LINE, variance_fraction=0.99)
    assert sampler.terms == np.argmax(held >= 0.99) + 1


def test_computed_eigenvalues_of_the_exponential():
    """On a unit interval they are 2/(1 + w²), where (w² − 1) sin w = 2w cos w."""

    def equation(w):
        return (w * w - 1) * np.sin(w) - 2 * w * np.cos(w)

    roots = np.array(
        [optimize.brentq(equation, k * np.pi + 1e-3, (k + 1) * np.pi) for k in range(9)]
    )
    held = np.cumsum(2 / (1 + roots**2))
    sampler = GaussianField(Exponential(1, 1)).sampler(LINE, 1 / 300, variance_fraction=0.95)
    assert sampler.terms == np.argmax(held >= 0.95) + 1
    x = np.linspace(0, 1, 301)
    total = np.trapezoid(sampler.variance(x[:, None]), x)
    assert_allclose(total, held[sampler.terms - 1], rtol=1e-4)


def test_a_computed_series_on_a_fine_grid_reproduces_a_smooth_covariance():
    W = GaussianField(SquaredExponential(1, [1, 0.5], 30))
    sampler = W.sampler(SQUARE, 0.02, "kle")
    p = np.round(scatter(sampler, 10) * 50) / 50
    assert_allclose(sampler.covariance(p[:, None], p), W.covariance(p[:, None], p), atol=1e-8)
    assert sampler.covariance_error < 1e-8


def test_the_tolerance_fixes_the_interpolation_error():
    sampler = GaussianField(Matern(1.5, 3, 0.3)).sampler(LINE, tolerance=0.02)
    h = sampler.grid_step
    fine = GaussianField(Matern(1.5, 3, 0.3)).sampler(LINE, h / 2)
    centres = np.arange(h / 2, 1, h)
    paths = map(fine.draw, range(300))
    errors = [path(centres) - (path(centres - h / 2) + path(centres + h / 2)) / 2 for path in paths]
    assert 0.012 < sampler.interpolation_error <= 0.02
    assert_allclose(np.std(errors) / 3, sampler.interpolation_error, rtol=0.05)


def test_default_grids():
    assert GaussianField(Matern(2.5, 1, 0.3)).sampler(SQUARE).interpolation_error <= 1e-3
    rough = GaussianField(Exponential(1, 0.05)).sampler(SQUARE)
    assert rough.grid_step == 1 / 512 and 0.1 < rough.interpolation_error < 0.2


def test_auto_takes_an_exact_series_where_padding_is_impractical(monkeypatch):
    monkeypatch.setattr(choice, "_PRACTICAL_EMBEDDING", 1000)
    sampler = GaussianField(SquaredExponential(1, [3, 2], 30)).sampler(SQUARE, 0.1)
    assert sampler.method == "kle" and sampler.covariance_error < 1e-9


def test_only_a_default_grid_gives_way_to_impractical_padding(monkeypatch):
    W = GaussianField(Matern(1.5, 1, 5))
    usual = W.sampler(SQUARE, method="circulant")
    monkeypatch.setattr(choice, "_PRACTICAL_EMBEDDING", 40000)
    coarser = W.sampler(SQUARE, method="circulant")
    assert coarser.grid_step > usual.grid_step and coarser.interpolation_error > 1e-3
    assert W.sampler(SQUARE, method="circulant", tolerance=1e-3).grid_step == usual.grid_step


def test_interpolated_increments_of_points_that_nearly_coincide():
    """Within a cell the path is linear, so an increment is a fraction of the cell's."""
    W = GaussianField(Exponential(1, 1))
    across, gap = W.increment_variance(0, 0.125), 2.0**-40
    increment = W.sampler(LINE, 0.125).increment_variance(0.3, 0.3 + gap)
    assert_allclose(increment, across * (8 * gap) ** 2, rtol=1e-9)


def test_points_outside_the_box():
    path = sampler_of("turned").draw(0)
    corner = np.array(MAP[1])
    assert_allclose(path(corner + 3 * np.spacing(corner)), path(corner))
    for x in (corner + np.array([0, 1e-3]), [np.nan, corner[1]]):
        for query in (path, path.sampler.locate):
            with pytest.raises(InputError, match="outside the sampler's box"):
                query(x)
    with pytest.raises(InputError, match=r"shaped \(2, n\)"):
        path(np.zeros((5, 2)))


@pytest.mark.parametrize("method", ["circulant", "kle", "low_rank"])
def test_zero_variance_gives_the_mean_and_samplers_pickle(method):
    sampler = GaussianField(SquaredExponential(0, 0.2), mean=3).sampler(SQUARE, method=method)
    assert_array_equal(pickle.loads(pickle.dumps(sampler)).draw(0)([0.3, 0.4]), 3)


MATERN, SMOOTH = Matern(1.5, 1, 0.1), SquaredExponential(1, 1)


@pytest.mark.parametrize(
    ("model", "box", "options", "message"),
    [
        (MATERN, [[0, 0], [1, 0]], {}, "lows below highs"),
        (MATERN, [[0, 0], [1]], {}, "box"),
        (MATERN, SQUARE, {"method": "circulent"}, "Did you mean 'circulant'"),
        (MATERN, SQUARE, {"method": "low_rank"}, "separable"),
        (MATERN, SQUARE, {"method": "circulant", "terms": 3}, "belong to"),
        (MATERN, SQUARE, {"grid_step": 0}, "grid_step must be positive"),
        (MATERN, SQUARE, {"grid_step": 0.1, "tolerance": 0.1}, "not both"),
        (MATERN, SQUARE, {"variance_fraction": 1.5}, "at most 1"),
        (MATERN, SQUARE, {"grid_step": 1e-6}, "memory.*grid_step"),
        (MATERN, CUBE, {"grid_step": 1e-7}, "memory.*grid_step"),
        (MATERN, CUBE, {"tolerance": 1e-6}, "memory.*tolerance"),
        (MATERN, SQUARE, {"grid_step": 1e-6, "terms": 5}, "memory.*grid_step"),
        (MATERN, LINE, {"grid_step": 0.1, "terms": 50}, "terms must be at most 11"),
        (SMOOTH, SQUARE, {"grid_step": 1e-300}, "memory.*grid_step"),
        (SquaredExponential(1, 1e-6), LINE, {"grid_step": 1e-7, "method": "low_rank"}, "memory"),
        (SineBasis(1, 0, 0.6), SQUARE, {}, "Give terms"),
        (SineBasis(1, 0, 0.6), SQUARE, {"variance_fraction": 0.999}, "needs more than"),
        (SineBasis(1, 0, 0.6), SQUARE, {"terms": 10**12}, "terms must be at most"),
        (BROWNIAN, LINE, {"method": "circulant"}, "stationary"),
        (CustomCovariance("r < 0.3"), SQUARE, {}, "not positive definite"),
        (CustomCovariance("exp(-r^3)"), LINE, {"method": "kle"}, "not positive definite"),
        (CustomCovariance("exp(-r + x/2)"), LINE, {}, "not symmetric"),
    ],
)
def test_refusals_come_before_any_large_allocation(model, box, options, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            GaussianField(model).sampler(box, **options)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_an_indefinite_embedding_is_refused_and_not_clipped(monkeypatch):
    monkeypatch.setenv(checks.MEMORY_VARIABLE, "0.001")
    with pytest.raises(InputError, match="less padding it is not positive definite"):
        GaussianField(SMOOTH).sampler(SQUARE, 1 / 64, "circulant")


@pytest.mark.parametrize("seed", [-1, 1.5, None, True])
def test_bad_seeds(seed):
    with pytest.raises(InputError, match="seed"):
        sampler_of("sine").draw(seed)


@pytest.mark.parametrize(
    ("model", "options", "box"),
    [
        (Exponential(1, 0.3), {"grid_step": 1 / 24}, [[0, 0], [1, 0.5]]),
        (Matern(1.5, 2, [0.5, 0.1], 30), {"grid_step": 1 / 12}, [[0, 0], [1, 1]]),
        (Exponential(1, 0.3), {"grid_step": 1 / 300}, [[0], [1]]),
        (Exponential(1, 0.5), {"grid_step": 1 / 4}, [[0, 0, 0], [1, 1, 1]]),
        (SquaredExponential(2, [0.5, 1]), {}, [[0, 0], [1, 1]]),
        (Matern(1.5, 1, 0.3), {"terms": 100}, [[0], [1]]),
    ],
)
def test_leading_numbers_keep_the_law_and_carry_most_of_it(monkeypatch, model, options, box):
    sampler = GaussianField(model).sampler(box, **options)
    monkeypatch.setattr(circulant, "complex_noise", unit_complex_noise)
    x = np.random.default_rng(0).uniform(*box, (30, len(box[0])))

    def path(noise, leading):
        return sampler.draw_batch(Given([noise]), leading[None])[0](x.T)

    path(silence := UnitNoise(-1), none := np.zeros(LEADING))
    first = np.transpose([path(UnitNoise(-1), unit) for unit in np.eye(LEADING)])
    rest = np.transpose([path(UnitNoise(i), none) for i in range(silence.used)])
    exact = sampler.covariance(x[:, None], x[None])
    assert first @ first.T + rest @ rest.T == pytest.approx(exact, abs=1e-6)
    # No four numbers carry more of the variance than the four largest eigenvalues.
    best = np.linalg.eigvalsh(exact)[-4:].sum()
    if getattr(model, "angle", 0):
        # The directions are the box's cosines, which are no eigenfunctions of a rotated field.
        # There the measure is the variance of the four strongest cosines.
        nodes = np.indices((13, 13)).reshape(2, -1).T / 12
        cosines = np.kron(*[fft.dct(np.eye(13), norm="ortho", axis=0)] * 2)
        variances = np.diag(cosines @ sampler.covariance(nodes[:, None], nodes[None]) @ cosines.T)
        best = np.sort(variances)[-4:].sum() * len(x) / len(nodes)
    assert np.sum(first[:, :4] ** 2) > 0.75 * best
