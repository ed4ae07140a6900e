"""MLMC on synthetic hierarchies whose exact means are known."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

from gslf_uq.errors import InputError
from gslf_uq.montecarlo.estimators.distribution import distributions
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import Design, combine_each
from gslf_uq.montecarlo.mlmc import TermSamples, combine, run_mlmc


@dataclass
class Hierarchy:
    """Q_k = 10 + Z + e_k, where e_k has mean `bias`·2^(−αk) and variance `spread`²·2^(−βk)."""

    noise: str
    alpha: float
    beta: float
    bias: float = 1.0
    spread: float = 0.5
    exact = 10.0

    def error(self, k, normal, uniform):
        mean, deviation = (
            self.bias * 2 ** (-self.alpha * k),
            self.spread * 2 ** (-self.beta * k / 2),
        )
        if self.noise == "normal":
            return mean + deviation * normal
        if self.noise == "lognormal":  # kurtosis 430
            centred = np.exp(1.15 * normal - 1.15**2 / 2) - 1
            return mean + deviation * centred / np.sqrt(np.expm1(1.15**2))
        chance = 0.05 * 2 ** (-self.beta * k)  # "rare": the error is zero but for this chance
        return (uniform < chance) * mean / chance * np.abs(normal) * np.sqrt(np.pi / 2)

    def quantity(self, k, draws):
        return 10 + draws[:, 0] + self.error(k, draws[:, 1], special.ndtr(draws[:, 2]))


@dataclass
class Exceedance:
    """Whether the quantity of a hierarchy passes 10 + `limit`."""

    model: Hierarchy
    limit: float

    @property
    def exact(self):
        return stats.norm.sf(self.limit)

    def quantity(self, k, draws):
        return 1.0 * (self.model.quantity(k, draws) > 10 + self.limit)


class Sampler:
    """Keeps its samples, as a store does. Sample i of a term never depends on the requests."""

    def __init__(self, model, seed):
        self.model, self.seed, self.terms, self.requests = model, seed, [], []

    def __call__(self, counts):
        self.requests.append(counts)
        for k, count in enumerate(counts):
            if k == len(self.terms):
                self.terms.append([np.random.default_rng([self.seed, k]), np.empty(0), np.empty(0)])
            rng, fine, coarse = self.terms[k]
            if count > len(fine):
                draws = rng.normal(size=(count - len(fine), 3))
                below = self.model.quantity(k - 1, draws) if k else np.zeros(len(draws))
                self.terms[k][1] = np.append(fine, self.model.quantity(k, draws))
                self.terms[k][2] = np.append(coarse, below)
        return [
            TermSamples(fine[:count], coarse[:count], np.full(count, 4.0**k))
            for k, (count, (_, fine, coarse)) in enumerate(zip(counts, self.terms, strict=False))
        ]


CASES = {
    "smooth": (Hierarchy("normal", alpha=2, beta=4), 0.05),
    "heavy tails": (Hierarchy("lognormal", alpha=1, beta=2), 0.08),
    "heavy tails, slow decay": (Hierarchy("lognormal", alpha=1, beta=0.5, spread=3), 0.2),
    "slow bias": (Hierarchy("lognormal", alpha=0.5, beta=1, bias=0.5), 0.16),
    "mostly zero": (Hierarchy("rare", alpha=1, beta=1, bias=0.3), 0.12),
    "probability": (Exceedance(Hierarchy("normal", 1, 2, bias=0.3, spread=0.2), 1), 0.03),
    "small probability": (Exceedance(Hierarchy("normal", 1, 2, bias=0.2, spread=0.2), 2.5), 0.005),
}


@dataclass
class Fixed:
    """A problem with nothing random, whose value on model k is `value(k)`."""

    value: object

    def quantity(self, k, draws):
        return np.full(len(draws), self.value(k))


@pytest.mark.parametrize("replicates", [0, 16])
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_and_the_rmse_is_within_the_tolerance(case, replicates):
    model, tolerance = CASES[case]
    errors, covered = [], []
    for seed in range(200):
        sampler = Sampler(model, seed)
        result = run_mlmc(sampler, tolerance, 12, replicates=replicates)
        estimate = combine(sampler(result.counts), replicates=replicates)
        assert result.converged
        assert (estimate.standard_error, estimate.bias) == (result.sampling_error, result.bias)
        errors.append(estimate.mean - model.exact)
        covered.append(estimate.ci[0] <= model.exact <= estimate.ci[1])
    assert np.mean(covered) >= 0.92  # two standard deviations of 200 trials below 0.95
    assert 0.4 * tolerance < np.sqrt(np.mean(np.square(errors))) < tolerance


def test_decisions_do_not_depend_on_what_is_stored():
    model = Hierarchy("lognormal", 1, 2)
    fresh, used = Sampler(model, 1), Sampler(model, 1)
    loose = run_mlmc(used, 0.1, 12)
    used.requests.clear()
    tight = run_mlmc(used, 0.03, 12)
    assert tight == run_mlmc(fresh, 0.03, 12)
    assert used.requests == fresh.requests
    assert all(a <= b for a, b in zip(loose.counts, tight.counts, strict=False))


def test_the_cost_is_near_the_optimum():
    result = run_mlmc(Sampler(Hierarchy("normal", 2, 4), 0), 0.005, 12)
    k = np.arange(len(result.counts))
    variances = np.where(k == 0, 1.25, (0.5 * 3 / 4.0**k) ** 2)
    optimum = np.sqrt(variances * 4.0**k).sum() ** 2 / 0.005**2
    assert optimum < result.counts @ 4.0**k < 1.5 * optimum


def test_too_few_terms_are_told():
    model = Hierarchy("normal", 1, 2)
    result = run_mlmc(Sampler(model, 0), 0.05, 4)
    assert (len(result.counts), result.converged) == (4, False)
    assert result.sampling_error < 0.05 < 2**-3 < result.bias < 0.3
    alone = run_mlmc(Sampler(model, 0), 0.05, 1)
    assert (alone.converged, alone.bias) == (False, None)


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(
    "error",
    [lambda k: 0.0, lambda k: 4.0**-k, lambda k: 2 ** (-k / 2), lambda k: 2.0**-k - 3 * 4.0**-k],
    ids=["exact", "fast", "slow", "changing sign"],
)
def test_a_deterministic_problem(error, told):
    sampler = Sampler(Fixed(lambda k: 3 + error(k)), 0)
    result = run_mlmc(sampler, 0.01, 30, deterministic=told)
    estimate = combine(sampler(result.counts), deterministic=told)
    assert result.converged
    assert max(result.counts) == (1 if told else 256)
    assert estimate.ci[0] <= 3 <= estimate.ci[1]
    assert abs(estimate.mean - 3) <= 0.01


def test_an_irregular_first_difference_is_left_out_of_the_bias():
    def outcome(first):
        sampler = Sampler(Fixed(lambda k: 4.0**-k if k else first), 0)
        return run_mlmc(sampler, 0.002, 12, first_regular=2, deterministic=True)

    assert outcome(first=50.0) == outcome(first=0.25)


def test_units_do_not_matter():
    def outcome(unit):
        sampler = Sampler(Hierarchy("lognormal", 1, 2), 0)

        def scaled(counts):
            return [TermSamples(t.fine * unit, t.coarse * unit, t.cost) for t in sampler(counts)]

        counts = run_mlmc(scaled, 0.05 * unit, 12).counts
        return [*counts, *np.divide(combine(scaled(counts)).ci, unit)]

    assert outcome(2.0**-60) == pytest.approx(outcome(1.0))


def test_rates_and_the_variance_of_the_quantity():
    estimate = combine(Sampler(Hierarchy("normal", 1, 2), 0)([40_000] * 5))
    assert estimate.rates == pytest.approx((1, 2, 2), abs=0.03)
    assert estimate.variance == pytest.approx(1 + 0.5**2 / 4**4, rel=0.04)
    assert estimate.terms[2][1:] == pytest.approx((-0.25, 0.125**2, 16), rel=0.03)


def test_an_unfinished_run_is_combined_as_far_as_it_goes():
    sampler = Sampler(Hierarchy("normal", 1, 2), 0)
    assert combine(sampler([1, 0])).ci is None
    assert combine(sampler([50, 0])).bias is None
    terms = sampler([50, 1, 1])
    estimate = combine([*terms, TermSamples(*np.empty((3, 0))), terms[1]])
    assert [term.samples for term in estimate.terms] == [50, 1, 1]
    assert estimate.ci[0] < 10 < estimate.ci[1]


def test_an_event_never_seen_keeps_an_interval():
    sampler = Sampler(Fixed(lambda k: 0.0), 0)
    low, high = combine(sampler([1000, 1000, 1000])).ci
    assert low == 0
    assert 3 / 1000 < high < 0.02


@pytest.mark.parametrize("tolerance", [0, -1, np.nan, np.inf])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(InputError, match="tolerance"):
        run_mlmc(Sampler(Fixed(float), 0), tolerance, 5)


@pytest.mark.parametrize("case", ["smooth", "heavy tails", "slow bias", "mostly zero"])
def test_the_intervals_of_quantiles_and_of_the_deviation_cover(case):
    model, tolerance = CASES[case]
    covered, widths = [], []
    for seed in range(60):
        sampler = Sampler(model, seed)
        terms = sampler(run_mlmc(sampler, tolerance, 12).counts)
        (found,) = distributions([(terms, SideInformation())], Design())
        pairs = [(found["quantiles_ci"][str(p)], 10 + stats.norm.ppf(p)) for p in (0.1, 0.5, 0.9)]
        pairs = [(ci, exact) for ci, exact in [*pairs, (found["standard_deviation_ci"], 1)] if ci]
        covered += [low <= exact <= high for (low, high), exact in pairs]
        widths += [high - low for (low, high), _ in pairs]
    assert len(covered) > 200 and np.mean(covered) >= 0.92
    assert np.median(widths) < 12 * tolerance


@pytest.mark.parametrize("replicates", [0, 16])
def test_quantities_that_are_judged_together_do_not_affect_each_other(replicates):
    quantities = [
        (Sampler(model, 0)([200, 100, 50, 20]), SideInformation(surprise=k, hidden=[0.01 * k]))
        for k, (model, _) in enumerate(CASES.values())
    ]
    design = Design(replicates=replicates)
    together = zip(combine_each(quantities, design), distributions(quantities, design), strict=True)
    for (terms, known), (estimate, law) in zip(quantities, together, strict=True):
        alone = combine(terms, side_information=known, replicates=replicates)
        assert (*estimate.ci, estimate.bias) == pytest.approx((*alone.ci, alone.bias))
        (own,) = distributions([(terms, known)], design)
        for key, ci in own["quantiles_ci"].items():
            assert law["quantiles_ci"][key] == pytest.approx(ci)
