"""The estimates of a posterior, with all that may bias them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.estimators.distribution import PERCENTILES
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.sequential.particles import SCORE, Values
from gslf_uq.montecarlo.sequential.populations import Populations
from gslf_uq.montecarlo.sequential.tail_mass import TailMass
from gslf_uq.montecarlo.statistics import QUANTILES
from gslf_uq.study.audit.claims import Claims
from gslf_uq.study.kinds.sequential.calibration import Calibration, simulated
from gslf_uq.study.kinds.sequential.course import EXTRAPOLATION, UNSEEN, measured_in

_FOR_OTHER_PARTICLES = 2  # than those that were probed
_BAND = [0.05, 0.95]


@dataclass(frozen=True)
class Posterior:
    """The particles of the last stage, and their `checks` on the next level, if those are made."""

    course: Calibration
    populations: Populations
    columns: Values
    checks: Values | None

    @cached_property
    def values(self) -> Values:
        return self.course.quantities(self.columns)

    @cached_property
    def claims(self) -> Claims:
        records = np.array(self.course.wave.stages[-1].indices)
        return self.course.claims(self.values, self.course.findings_for(records))

    @cached_property
    def outskirts(self) -> TailMass:
        store = self.course.store
        return TailMass.of(store.scalars(self.course.probes), store, self.populations.log_mass()[0])

    @cached_property
    def _probed(self) -> Values:
        return measured_in(self.outskirts.probes, self.course.derived)

    def unmet(self, name: str, power: int = 1) -> float:
        """What the outskirts may add to a quantity's mean, or to its variance."""
        far, derived, seen = self.outskirts, self.course.derived, self.values[name]
        (new,) = simulated([name], self._probed, derived)
        # The particles have a fair chance to show any usual value, unless they missed much.
        is_missed = (far.each(1) * self.course.wave.chains > UNSEEN)[far.ways // 2]
        mean = self.populations.mean(seen)[0]
        usual = np.where(is_missed, mean, new.clip(seen.min(), seen.max()))
        with np.errstate(invalid="ignore", over="ignore"):
            moves = np.abs((new - mean) ** power - (usual - mean) ** power)
        return _FOR_OTHER_PARTICLES**power * float(far.each(moves).sum())

    @cached_property
    def observed(self) -> list[str]:
        return [each["name"] for each in self.course.store.metadata["observations"]]

    @cached_property
    def _checked(self) -> Values:
        """The same particles as the checks, on the level itself."""
        assert self.checks is not None
        return self.course.store.scalars(self.checks["parent"].astype(np.int64))

    @cached_property
    def _log_ratios(self) -> Floats:
        assert self.checks is not None
        return self.checks[SCORE] - self._checked[SCORE]

    @cached_property
    def finer_weights(self) -> Floats:
        """Those that turn the checked particles into the posterior of the next level."""
        return special.softmax(self._log_ratios)

    @cached_property
    def _on_both_levels(self) -> list[Values]:
        assert self.checks is not None
        return [*map(self.course.quantities, (self._checked, self.checks))]

    def log_evidence(self) -> tuple[float, tuple[float, float]]:
        constant = -float(np.log(self._noises * math.sqrt(2 * math.pi)).sum())
        value, (low, high) = self.populations.log_mass()
        change = special.logsumexp(self._log_ratios) - math.log(len(self._log_ratios))
        bias = EXTRAPOLATION * abs(float(change)) + math.log1p(self.outskirts.each(1).sum())
        bias += self.hidden_misfit * (1 + self.hidden_misfit / 2)
        return value + constant, (low + constant - bias, high + constant + bias)

    def summary(self, name: str) -> dict[str, Any]:
        populations, values, course = self.populations, self.values[name], self.course
        claims, is_quantity = self.claims, name in course.derived.names
        known = claims.side_information(name, most_unmet=0) if is_quantity else SideInformation()
        mean, error = populations.mean(values)
        variance, variance_error = populations.mean((values - mean) ** 2)
        variance += error**2
        deviation = math.sqrt(variance)

        coarse, fine = (each[name] for each in self._on_both_levels)
        finer_mean = float(self.finer_weights @ fine)
        finer_deviation = math.sqrt(self.finer_weights @ (fine - finer_mean) ** 2)
        hidden = known.hidden_at(0) + deviation * self._usual_misfit
        shift = max(self.shift(name) - self._usual_misfit, 0) * deviation
        unmet = self.unmet(name)
        bias = EXTRAPOLATION * abs(finer_mean - coarse.mean()) + hidden + shift + unmet
        stretch = EXTRAPOLATION * abs(finer_deviation - coarse.std())

        # A chain is the least that counts as one independent particle.
        unseen = known.surprise / course.wave.chains
        if known.is_event:
            rarer = min(mean - known.low, known.high - mean) / known.surprise
            unseen /= 1 + math.sqrt(max(rarer, 0) * course.wave.chains)
        reach = populations.factor * error + UNSEEN * unseen + bias
        spread = populations.factor * variance_error + UNSEEN * unseen * known.surprise
        lost = self.lost_variance(name)
        more, widening = self.unmet(name, 2) + lost, math.sqrt(variance + lost) - deviation
        ends = math.sqrt(max(variance - spread, 0)), math.sqrt(variance + spread + more)
        found = {
            "mean": known.clip(mean),
            "standard_error": math.hypot(error, unseen),
            "ci": (known.clip(mean - reach), known.clip(mean + reach)),
            "variance": variance,
            "bias": bias,
            "field_bias": claims.field_bias(name, course.level) if is_quantity else 0.0,
            "standard_deviation": deviation,
            "standard_deviation_ci": (
                max(ends[0] - stretch - hidden, 0),
                ends[1] + stretch + hidden,
            ),
            "histogram": None,
        }
        # What is too rare for the particles moves no quantile.
        curve = self._quantiles(values, known, bias - unmet, stretch + widening)
        return found | (dict.fromkeys(curve) if known.is_event else curve)

    def _quantiles(
        self, values: Floats, known: SideInformation, bias: float, stretch: float
    ) -> dict[str, Any]:
        """Their intervals allow for this `bias` of the mean and `stretch` of the deviation."""
        populations = self.populations
        shape: dict[str, Any] = {"quantiles": {}, "quantiles_ci": {}}
        for share, value in zip(
            QUANTILES, populations.quantiles(values, [*QUANTILES]), strict=True
        ):
            interval = populations.quantile_interval(values, share)
            moved = bias + stretch * abs(special.ndtri(share))
            shape["quantiles"][str(share)] = value
            shape["quantiles_ci"][str(share)] = interval and (
                known.clip(interval[0] - moved),
                known.clip(interval[1] + moved),
            )
        return shape | {"percentiles": populations.quantiles(values, PERCENTILES).tolist()}

    @cached_property
    def _hidden_errors(self) -> Floats:
        """Of the simulated observations: what the audit finds that no two levels show."""
        claims, names = self.claims, self.course.derived.names
        return np.array(
            [
                claims.side_information(n, 0).hidden_at(0) if n in names else 0.0
                for n in self.observed
            ]
        )

    @cached_property
    def _prior(self) -> Values:
        return self.course.quantities(self.course.wave.stages[0].columns)

    def lost_variance(self, name: str) -> float:
        """What the detail that the fields lack would add. No data can have told of it."""
        share, values = self.course.lost(name)[0], self._prior[name]
        # The prior's variance may lie in a tail that the data have ruled out.
        return share and share * (float(np.ptp(np.quantile(values, [0.16, 0.84]))) / 2) ** 2

    @cached_property
    def misfits(self) -> tuple[Floats, Floats]:
        """Of each observation, in units of its noise: the hidden error, and the lost variance."""
        noises = self._noises
        return self._hidden_errors / noises, [*map(self.lost_variance, self.observed)] / noises**2

    @cached_property
    def _blur(self) -> float:
        """What the lost variance may do to a mean, in standard deviations."""
        lost = float(self.misfits[1].mean())
        return lost / math.sqrt(1 + lost)

    @cached_property
    def _usual_misfit(self) -> float:
        return float(np.sqrt(np.mean(self.misfits[0] ** 2))) + self._blur

    @cached_property
    def hidden_misfit(self) -> float:
        """By how many standard deviations they may move any mean. Errors that agree add up."""
        return float(np.linalg.norm(self.misfits[0])) + self._blur

    def shift(self, name: str) -> float:
        """Likewise for one quantity, which feels each error as it varies with that observation."""
        values, weights = self.values[name], self.populations.of_particles(len(self.values[name]))
        centred = values - weights @ values
        if not (deviation := math.sqrt(weights @ centred**2)):
            return 0.0
        pulls = self._fitted @ (weights * centred / deviation) / self._noises
        return min(float(np.abs(pulls) @ self.misfits[0]) + self._blur, self.hidden_misfit)

    @cached_property
    def _noises(self) -> Floats:
        return np.array([each["noise"] for each in self.course.store.metadata["observations"]])

    @cached_property
    def _fitted(self) -> Floats:
        return self._simulated(self.columns)

    def _simulated(self, columns: Values) -> Floats:
        derived = self.course.derived
        return simulated(self.observed, measured_in(columns, derived), derived).clip(-1e100, 1e100)

    def observations(self) -> list[dict[str, Any]]:
        course, populations, table = self.course, self.populations, self._simulated
        before, after = table(course.wave.stages[0].columns), self._fitted
        changes: Any = [None] * len(after)
        if self.checks:
            changes = np.sqrt(np.mean((table(self.checks) - table(self._checked)) ** 2, axis=1))
        return [
            each
            | {"simulated": populations.mean(new)[0], "band": populations.quantiles(new, _BAND)}
            | {"prior": np.median(old), "prior_band": np.quantile(old, _BAND)}
            | {"level_change": change, "hidden_error": hidden}
            for each, old, new, change, hidden in zip(
                course.store.metadata["observations"],
                before,
                after,
                changes,
                self._hidden_errors,
                strict=True,
            )
        ]
