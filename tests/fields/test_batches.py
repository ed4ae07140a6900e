"""Seeds, Lévy paths and uncertain numbers, for many samples at once."""

import numpy as np
import pytest
from scipy import stats

from gslf_uq import CompoundPoisson, DiscreteJumps, Gamma, GammaJumps, NormalJumps, Poisson
from gslf_uq.fields import distributions
from gslf_uq.fields.seeds import DigestSeeds, Seeds
from gslf_uq.montecarlo.seeds import entropy

PROCESSES = [
    Poisson(4),
    Poisson(90),  # beyond the table of first jumps
    CompoundPoisson(3, NormalJumps(1, 2)),
    CompoundPoisson(3, GammaJumps(0.5, 2)),
    CompoundPoisson(3, DiscreteJumps([-1, 0, 3], [0.2, 0.3, 0.5])),
    Gamma(2, 3),
]


@pytest.mark.parametrize("kind", [np.random.SFC64, np.random.PCG64])
def test_digests_give_independent_streams_whatever_the_batch(kind):
    seeds = DigestSeeds(entropy(7, range(4000), "W"))
    batches = seeds, seeds.child(2**31), seeds.child(2**31 + 1)
    drawn = np.hstack([[rng.standard_normal(2) for rng in b.generators(kind)] for b in batches])
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 1e-3
    correlations = np.corrcoef(np.hstack([drawn, np.roll(drawn, 1, axis=0)]).T)
    assert np.abs(correlations - np.eye(12)).max() < 4.5 / np.sqrt(4000)
    assert seeds.only(5).generator(0, kind).standard_normal() == drawn[5, 0]


@pytest.mark.parametrize("process", PROCESSES, ids=str)
def test_a_batch_holds_the_paths_of_its_seeds(process):
    seeds, rng = Seeds(entropy(1, range(20), "L")), np.random.default_rng(0)
    t, sample_ids = rng.random(500), rng.integers(20, size=500)
    paths, alone = process.paths(seeds), [process.path(seeds[k]) for k in range(20)]
    assert paths(t, sample_ids).tolist() == [alone[k](t[[i]])[0] for i, k in enumerate(sample_ids)]
    times, whose = paths.jump_times(np.full(20, 0.2), np.full(20, 0.9), 5)
    for k, path in enumerate(alone):
        assert times[whose == k].tolist() == path.jump_times(0.2, 0.9, 5).tolist()


@pytest.mark.parametrize("process", PROCESSES, ids=str)
@pytest.mark.parametrize("t", [0.3, 1.2])
def test_leading_numbers_keep_the_law_of_a_path(process, t):
    count, rng = 3000, np.random.default_rng(1)
    leading = rng.normal(size=(count, process.leading))
    drawn = [
        process.paths(Seeds(entropy(seed, range(count), "L")), leading)(
            np.full(count, t), np.arange(count)
        )
        for seed in (1, 2)
    ]
    assert stats.ks_2samp(drawn[0], process.sample(np.full(50_000, t), rng)).pvalue > 1e-3
    assert np.corrcoef(*drawn)[0, 1] > 0.2


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (distributions.normal(3, 2), stats.norm(3, 2)),
        (distributions.lognormal(1e-9, 2), stats.lognorm(2, scale=1e-9)),
        (distributions.uniform(-1, 3), stats.uniform(-1, 4)),
        (distributions.loguniform(1e-7, 1e-3), stats.loguniform(1e-7, 1e-3)),
        (distributions.triangular(1, 2, 5), stats.triang(0.25, 1, 4)),
        (distributions.triangular(1, 1, 5), stats.triang(0, 1, 4)),
    ],
)
def test_numbers_have_scipys_quantiles(ours, theirs):
    scores = np.linspace(-5, 5, 40)
    assert ours(scores) == pytest.approx(theirs.ppf(stats.norm.cdf(scores)), rel=1e-7, abs=0)
    assert ours.support == pytest.approx(theirs.support(), rel=1e-12, abs=0)
