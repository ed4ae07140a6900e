"""Paths of GSLFs and level-set fields, and their interfaces."""

import subprocess
import sys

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
    GaussianField,
    InverseGaussian,
    LevelSetField,
    Matern,
    Poisson,
    SineBasis,
    equilibrated,
)
from gslf_uq.errors import InputError

W = GaussianField(Matern(nu=1.5, sigma=1, correlation_length=0.5))
BOX = [[0, 0], [1, 1]]


def jump_times(process, seed, end):
    return GSLF(process, W, "max(w, 0)").profile(seed).interfaces(0, end)


@pytest.mark.parametrize(
    "transform",
    [
        "min(abs(w), 1.7)",
        "exp(w)",
        "(w - 0.3)^2",
        "sqrt(abs(w - 0.1))",
        "1 + sin(7*w)",
        "floor(abs(2*w))",
        "abs(w) + where(w > 1.1, 2, 0)",
        "where(w < 0, 1, 2 + w)",
        "where(w < 0.4, 1, 1 + 1e-7)",
        "exp(w) / (1 + exp(w))",
        "2",
        np.cosh,
    ],
)
@pytest.mark.parametrize(
    ("process", "step"),
    [(Poisson(4), None), (Poisson(9), 0.13), (CompoundPoisson(6, DiscreteJumps([-1, 1])), 0.13)],
)
def test_interfaces_are_exactly_where_the_profile_changes(transform, process, step):
    w, field = np.linspace(-1.31, 2.23, 200_001), GSLF(process, W, transform, step)
    for seed in range(3):
        profile = field.profile(seed)
        (changes,) = np.nonzero(np.diff(profile(w)))
        found = profile.interfaces(w[0], w[-1], 0)
        assert np.array_equal(np.unique(w.searchsorted(found) - 1), changes)
        assert (profile(found - 1e-12) != profile(found + 1e-12)).all()


@pytest.mark.parametrize("intensity", [3, 1e9])
def test_both_roots_are_found_to_rounding_however_early_the_jump(intensity):
    process, end = Poisson(intensity), 10 / intensity
    times = jump_times(process, 1, end)
    assert times.size > 3
    for transform, roots in [("abs(w)", times), ("w^2", np.sqrt(times))]:
        capped = GSLF(process, W, f"min({transform}, {end})")
        expected = np.concatenate([-roots[::-1], roots])
        assert capped.profile(1).interfaces(-3.3, 4.1) == pytest.approx(expected, rel=1e-14, abs=0)


def test_roots_are_found_far_from_the_origin():
    times = jump_times(Poisson(3), 2, 2)
    found = GSLF(Poisson(3), W, "abs(w - 1000.3)").profile(2).interfaces(998.3, 1002.3)
    assert found == pytest.approx(np.sort(1000.3 + np.append(times, -times)), rel=1e-15)


@pytest.mark.parametrize("process", [Gamma(2, 4), NIG(2, 1, 1), BrownianMotion()])
def test_a_stepped_process_gives_its_largest_jumps(process):
    profile = GSLF(process, W, "1 + abs(w)", 0.01).profile(3)
    grid = 0.01 * np.arange(201)
    largest = np.sort(grid[1:][np.argsort(-np.abs(np.diff(profile(grid + 0.005))))[:5]])
    expected = np.concatenate([-largest[::-1], largest])
    assert profile.interfaces(-2.005, 2.005, 5) == pytest.approx(expected, abs=1e-13)
    assert profile.interfaces(-2, 2, 0).size == 0


@pytest.mark.parametrize("process", [Gamma(2, 4), InverseGaussian(1, 2), NIG(2, 1, 1)])
@pytest.mark.parametrize("step", [1e-7, None])
def test_the_search_on_a_fine_grid_finds_the_jumps_of_a_coarser_one(process, step):
    profile = GSLF(process, W, "max(w, 0)", step).profile(4)
    coarser = profile.stepped(1e-4).interfaces(0, 2, 4)
    assert profile.interfaces(0, 2, 4) == pytest.approx(coarser, abs=1e-4)


def test_paths_have_the_law_and_covariance_of_their_sampler():
    sampler = GSLF(Gamma(4, 2), W, "0.5 + abs(w)", 0.3).sampler(BOX, grid_step=0.25)
    points = np.array([[0.1, 0.37], [0.4, 0.6]])
    sites = sampler.locate(points.T)
    values = np.array([sampler.draw(seed)(sites) for seed in range(2000)])
    assert stats.kstest(values[:, 0], sampler.at(points[0]).cdf).pvalue > 1e-3
    products = (values - sampler.at(points).mean()).prod(axis=1)
    assert abs(products.mean() - sampler.covariance(*points)) < 4 * stats.sem(products)


def test_streams_of_the_two_parts_and_of_neighbouring_seeds_are_independent():
    sampler = GSLF(BrownianMotion(), W, "1").sampler([[0], [1]], grid_step=1)
    paths = [sampler.draw(seed) for seed in range(600)]
    parts = np.array([(path.gaussian([[0]])[0], path.profile(0)) for path in paths])
    correlations = np.corrcoef(np.hstack([parts[1:], parts[:-1]]).T) - np.eye(4)
    assert np.abs(correlations).max() < 4 / np.sqrt(600)


def test_a_path_is_its_profile_of_its_gaussian_path_and_leaves_the_seed_alone():
    field, seed = GSLF(Poisson(8), W, "abs(w)"), np.random.SeedSequence(7)
    sampler, x = field.sampler(BOX, grid_step=1 / 16), np.random.default_rng(0).random((2, 500))
    path = sampler.draw(seed)
    assert seed.n_children_spawned == 0
    assert np.array_equal(path(x), field.profile(seed)(path.gaussian(x)))
    assert np.array_equal(path(x), sampler.draw(7)(sampler.locate(x)))
    band = path.interfaces().searchsorted(path.gaussian(x))
    assert len(set(zip(band, path(x), strict=True))) == len(set(band)) > 1


def test_a_coarsened_path_is_the_path_of_the_coarser_field():
    field = GSLF(Gamma(2, 4), GaussianField(SineBasis(scale=100, shift=0.2, nu=2)), "abs(w)")
    x = np.random.default_rng(0).random((2, 50))
    coarsened = field.sampler(BOX, terms=100).draw(1).truncated(5).stepped(0.1)
    assert np.array_equal(coarsened(x), field.stepped(0.1).truncated(5).sampler(BOX).draw(1)(x))


def test_level_set_field():
    field = LevelSetField(W, levels=[-1, 0, 1], values=[5, 2, 2, 7])
    profile = field.profile(0)
    assert profile([-2, -1, 0.5, 1]).tolist() == [5, 2, 2, 7]
    assert profile.interfaces(-3, 3, 1).tolist() == [-1, 1]
    assert profile.interfaces(-1, 3).tolist() == [1]
    sampler = field.sampler([[0], [1]], grid_step=0.5)
    high = sum(sampler.draw(seed)([[0.5]])[0] == 7 for seed in range(1500))
    assert stats.binomtest(int(high), 1500, stats.norm.sf(1)).pvalue > 1e-3


def test_the_rule_for_step_and_terms():
    assert equilibrated(1 / 16, kappa=0.5) == (1 / 16, None)
    assert equilibrated(0.1, kappa=1, beta=2) == (pytest.approx(0.01), 100)
    assert equilibrated(0.25, kappa=0.75, delta=0.5, beta=4).terms == 8


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: GSLF(Poisson(1), W, "w"), "transform 'w' gives"),
        (lambda: GSLF(Poisson(1), W, "w + 100"), "never be negative"),
        (lambda: GSLF(Poisson(1), W, "sqrt(w + 50)"), "nan"),
        (lambda: GSLF(Poisson(1), W, "log(abs(w))"), "never be negative"),
        (lambda: GSLF(Poisson(1), W, "-1e-15"), "never be negative"),
        (lambda: GSLF(Poisson(1), W, np.sin), "never be negative"),
        (lambda: GSLF(Poisson(1), W, lambda w: max(w, 0)), "array"),
        (lambda: GSLF(Poisson(1), W, lambda w: w + 1j), "real"),
        (lambda: GSLF(Poisson(1), W, "abs(x)"), "unknown name"),
        (lambda: GSLF(Poisson(1), W, None), "transform"),
        (lambda: GSLF(Poisson, W, "abs(w)"), "levy"),
        (lambda: GSLF(Poisson(1), W.model, "abs(w)"), "gaussian"),
        (lambda: GSLF(Poisson(1), W, "abs(w)").profile(0)(np.nan), "finite"),
        (lambda: GSLF(Poisson(1), W, "abs(w)").profile(0).interfaces(0, np.inf), "finite"),
        (lambda: GSLF(Poisson(1), W, "abs(w)").sampler(BOX, 0.5).draw(0)([[2], [0]]), "box"),
        (lambda: LevelSetField(W, [1, 0], [1, 2, 3]), "rise"),
        (lambda: LevelSetField(W, [0], [1]), "one entry more"),
        (lambda: LevelSetField(W, [0], [1, np.inf]), "values"),
        (lambda: equilibrated(0.1, 1, delta=2), "delta"),
        (lambda: equilibrated(0.1, 1, beta=1e-9), "range"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_the_fields_need_numpy_and_scipy_alone():
    heavy = {"mpi4py", "dolfinx", "numba", "pydantic", "matplotlib"}
    code = f"import sys; from gslf_uq import GSLF; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0
