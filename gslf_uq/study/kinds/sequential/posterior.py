"""The estimates of a posterior, with all that may bias them."""

import math
from typing import Any

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.estimators.distribution import PERCENTILES
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.sequential.particles import SCORE, Values
from gslf_uq.montecarlo.sequential.posterior import TemperedSmc
from gslf_uq.montecarlo.sequential.rounds import EXTRAPOLATION, UNSEEN
from gslf_uq.montecarlo.sequential.tail_mass import TailMass
from gslf_uq.montecarlo.statistics import QUANTILES
from gslf_uq.study.kinds.sequential.stored import SequentialRun, simulated

_FOR_OTHER_PARTICLES = 2  # than those that were probed
_BAND = [0.05, 0.95]


class Posterior:
    """The particles of the last stage. All but `observations` needs their checks to be stored.

    Attributes:
        values, prior: The quantities of the last stage and of the first.
        errors: Each observation's error that no two levels show, in units of its noise.
        lost: Likewise, its variance that the fields lack.
        hidden_misfit: By how many standard deviations both may move any mean.
        finer_weights: The weights that turn the checked particles into the next level's posterior.
    """

    def __init__(self, run: SequentialRun, sampler: TemperedSmc) -> None:
        self.run, self.smc, self.populations = run, sampler.run, sampler.populations
        store, first, self.last = run.store, self.smc.stages[0], self.smc.stages[-1]
        self.values, self.prior = map(run.quantities, (self.last.columns, first.columns))
        self.claims = run.claims(self.values, np.array(self.last.indices))
        self._noises = np.array([each["noise"] for each in run.metadata["observations"]])
        self._fitted = self._simulated(self.last.columns)
        self.errors = [self._known(name).hidden_at(0) for name in run.observed] / self._noises
        self.lost = [*map(self._lost_variance, run.observed)] / self._noises**2
        # What the lost variance may do to a mean, in standard deviations.
        self._blur = self.lost.mean() / math.sqrt(1 + self.lost.mean())
        self.hidden_misfit = np.linalg.norm(self.errors) + self._blur
        self.checks = store.scalars(sampler.checks) if sampler.is_checked else {}
        if self.checks:
            self._checked = store.scalars(self.checks["parent"].astype(np.int64))
            self._on_both_levels = [*map(run.quantities, (self._checked, self.checks))]
            self.finer_weights = special.softmax(self.checks[SCORE] - self._checked[SCORE])
            self.tails = TailMass(
                store.scalars(sampler.probes), store, self.populations.log_mass()[0]
            )

    def unmet(self, name: str, power: int = 1) -> float:
        """What the tails beyond the particles may add to a quantity's mean, or to its variance."""
        tails, seen = self.tails, self.values[name]
        (new,) = simulated([name], tails.probes, self.run.derived)
        # The particles have a fair chance to show any usual value, unless they missed much.
        is_missed = (tails.each(1) * self.smc.chains > UNSEEN)[tails.groups // 2]
        mean = self.populations.mean(seen)[0]
        usual = np.where(is_missed, mean, new.clip(seen.min(), seen.max()))
        with np.errstate(invalid="ignore", over="ignore"):
            moves = np.abs((new - mean) ** power - (usual - mean) ** power)
        return _FOR_OTHER_PARTICLES**power * float(tails.each(moves).sum())

    def log_evidence(self) -> tuple[float, tuple[float, float]]:
        """The logarithm of the evidence, and an interval that allows for its bias."""
        constant = -float(np.log(self._noises * math.sqrt(2 * math.pi)).sum())
        value, (low, high) = self.populations.log_mass()
        log_ratios = self.checks[SCORE] - self._checked[SCORE]
        change = special.logsumexp(log_ratios) - math.log(len(log_ratios))
        bias = EXTRAPOLATION * abs(float(change)) + math.log1p(self.tails.each(1).sum())
        bias += self.hidden_misfit * (1 + self.hidden_misfit / 2)
        return value + constant, (low + constant - bias, high + constant + bias)

    def summary(self, name: str) -> dict[str, Any]:
        """A quantity's entry in results.json."""
        populations, values, known = self.populations, self.values[name], self._known(name)
        mean, error = populations.mean(values)
        variance, variance_error = populations.mean((values - mean) ** 2)
        variance += error**2
        deviation = math.sqrt(variance)

        coarse, fine = (each[name] for each in self._on_both_levels)
        finer_mean = float(self.finer_weights @ fine)
        finer_deviation = math.sqrt(self.finer_weights @ (fine - finer_mean) ** 2)
        usual_misfit = math.sqrt(np.mean(self.errors**2)) + self._blur
        hidden, unmet = known.hidden_at(0) + deviation * usual_misfit, self.unmet(name)
        shift = max(self.shift(name) - usual_misfit, 0) * deviation
        bias = EXTRAPOLATION * abs(finer_mean - coarse.mean()) + hidden + shift + unmet
        stretch = EXTRAPOLATION * abs(finer_deviation - coarse.std())

        # A chain is the least that counts as one independent particle.
        unseen = known.surprise / self.smc.chains
        if known.is_event:
            rarer = min(mean - known.low, known.high - mean) / known.surprise
            unseen /= 1 + math.sqrt(max(rarer, 0) * self.smc.chains)
        reach = populations.factor * error + UNSEEN * unseen + bias
        spread = populations.factor * variance_error + UNSEEN * unseen * known.surprise
        lost = self._lost_variance(name)
        low = math.sqrt(max(variance - spread, 0)) - stretch - hidden
        high = math.sqrt(variance + spread + self.unmet(name, 2) + lost) + stretch + hidden
        is_quantity = name in self.run.derived.names
        found = {
            "mean": known.clip(mean),
            "standard_error": math.hypot(error, unseen),
            "ci": (known.clip(mean - reach), known.clip(mean + reach)),
            "variance": variance,
            "bias": bias,
            "field_bias": self.claims.field_bias(name, self.run.level) if is_quantity else 0.0,
            "standard_deviation": deviation,
            "standard_deviation_ci": (max(low, 0), high),
            "histogram": None,
        }
        # What is too rare for the particles moves no quantile.
        stretch += math.sqrt(variance + lost) - deviation
        curve = self._quantiles(values, known, bias - unmet, stretch)
        return found | (dict.fromkeys(curve) if known.is_event else curve)

    def shift(self, name: str) -> float:
        """By how many standard deviations the observations' errors may move a quantity's mean."""
        values, weights = self.values[name], self.populations.of_particles(len(self.values[name]))
        centred = values - weights @ values
        if not (deviation := math.sqrt(weights @ centred**2)):
            return 0.0
        pulls = self._fitted @ (weights * centred / deviation) / self._noises
        return float(min(np.abs(pulls) @ self.errors + self._blur, self.hidden_misfit))

    def observations(self) -> list[dict[str, Any]]:
        """The `observations` of results.json."""
        populations, table, rows = (
            self.populations,
            self._simulated,
            self.run.metadata["observations"],
        )
        changes: Any = [None] * len(rows)
        if self.checks:
            changes = np.sqrt(np.mean((table(self.checks) - table(self._checked)) ** 2, axis=1))
        columns = table(self.smc.stages[0].columns), self._fitted, changes, self.errors
        return [
            each
            | {"simulated": populations.mean(new)[0], "band": populations.quantiles(new, _BAND)}
            | {"prior": np.median(old), "prior_band": np.quantile(old, _BAND)}
            | {"level_change": change, "hidden_error": error * each["noise"]}
            for each, old, new, change, error in zip(rows, *columns, strict=True)
        ]

    def _known(self, name: str) -> SideInformation:
        is_quantity = name in self.run.derived.names
        return self.claims.side_information(name, 0) if is_quantity else SideInformation()

    def _quantiles(
        self, values: Floats, known: SideInformation, bias: float, stretch: float
    ) -> dict[str, Any]:
        """Quantiles whose intervals allow for the mean's `bias` and the deviation's `stretch`."""
        curve = self.populations.quantiles(values, PERCENTILES).tolist()
        shape: dict[str, Any] = {"quantiles": {}, "quantiles_ci": {}, "percentiles": curve}
        for share in QUANTILES:
            ends = self.populations.quantile_interval(values, share)
            moved = (bias + stretch * abs(special.ndtri(share))) * np.array([-1, 1])
            shape["quantiles"][str(share)] = curve[round(100 * share) - 1]
            shape["quantiles_ci"][str(share)] = ends and known.clip(ends + moved).tolist()
        return shape

    def _lost_variance(self, name: str) -> float:
        """What the detail that the fields lack would add. No data can have told of it."""
        share, values = self.run.lost(name)[0], self.prior[name]
        # The prior's variance may lie in a tail that the data have ruled out.
        return share and share * (float(np.ptp(np.quantile(values, [0.16, 0.84]))) / 2) ** 2

    def _simulated(self, columns: Values) -> Floats:
        return simulated(self.run.observed, columns, self.run.derived).clip(-1e100, 1e100)
