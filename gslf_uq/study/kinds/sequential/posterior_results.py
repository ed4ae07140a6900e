"""A posterior's quantities beside the prior's, its evidence, and its fit to the observations."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.estimators.distribution import PERCENTILES, Setting, distribution
from gslf_uq.montecarlo.estimators.foresight import Foresight
from gslf_uq.montecarlo.estimators.statistics import QUANTILES, summarise
from gslf_uq.montecarlo.estimators.terms import TermSamples
from gslf_uq.montecarlo.running.store import SampleStore
from gslf_uq.montecarlo.sequential.particles import SCORE, Values
from gslf_uq.montecarlo.sequential.populations import Populations
from gslf_uq.montecarlo.sequential.targets import Verdict
from gslf_uq.study.kinds.balance import water_balance
from gslf_uq.study.kinds.estimate.results import concluded, plain_estimate, spread_of, withhold
from gslf_uq.study.kinds.sequential.calibration import Calibration, simulated
from gslf_uq.study.kinds.sequential.course import EXTRAPOLATION, measured_in, stage_rows
from gslf_uq.study.kinds.sequential.posterior_doubts import Diagnosis

_BAND = [0.05, 0.95]
_UNSEEN = 3.7  # occurrences, that a count of 0 does not rule out


def posterior_results(store: SampleStore) -> dict[str, Any]:
    course = Calibration(store)
    wave, checks = course.wave, course.stored(course.checks)
    found: dict[str, Any] = {"log_evidence": None, "log_evidence_ci": None, "observations": []}
    found["stages"] = stage_rows(wave, "temperature", wave.log_masses())
    if not wave.stages or len(wave.stages[0].indices) < store.metadata["samples"]:
        return concluded(store, found)
    prior, last = plain_estimate(store), wave.stages[-1]
    solves = sum(row["solves"] for row in found["stages"]) + len(course.checks) * bool(checks)
    is_stuck = wave.outlook() == Verdict.STUCK
    found |= {"samples": len(last.indices), "solves": solves, "levels": prior["levels"]}
    found["complete"] = is_stuck or checks is not None
    before = _prior_quantities(course, prior)
    posterior = Posterior(course, course.populations, last.columns, checks)
    found["observations"] = posterior.observations()
    after = {
        name: posterior.summary(name) if checks else dict.fromkeys(known)
        for name, known in before.items()
    }
    diagnosis = Diagnosis(course, posterior.values, found["observations"], after)
    doubts = diagnosis.of_a_dead_end() if is_stuck else []
    if checks:
        claims = course.claims(posterior.values)
        after |= {name: dict.fromkeys(after[name]) for name in claims.endless()}
        doubts = diagnosis.of_the_posterior(posterior.finer_weights)
        value, (low, high) = posterior.log_evidence()
        found |= {"log_evidence": value, "log_evidence_ci": None if doubts else (low, high)}
        found |= {"water_balance": water_balance([checks], False), "notes": diagnosis.notes()}
        for doubt in claims.certain_doubts():
            # A fault in what is compared with the observations is one of all the results.
            if {*doubt.quantities} & {*posterior.observed} - {*claims.endless()}:
                doubt, found["log_evidence_ci"] = doubt.about(*after), None
            doubts.append(doubt)
        doubts += diagnosis.of_tails()
    quantities = {name: after[name] | {"prior": before[name]} for name in before}
    lost = {name for doubt in doubts for name in doubt.quantities}
    notes = [
        f"No interval for the prior of {', '.join(names)}. {doubt.cause}"
        for doubt in prior["doubts"]
        if (names := [name for name in doubt.quantities if name in before and name not in lost])
    ]
    found["notes"] = [*found.get("notes", ()), *notes]
    return concluded(store, found | {"quantities": quantities, "doubts": doubts})


def _prior_quantities(course: Calibration, prior: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Without the heads of tables, and with the uncertain numbers."""
    quantities, values = prior["quantities"], course.quantities(course.wave.stages[0].columns)
    withhold(quantities, prior["doubts"])
    for name in values.keys() - quantities.keys():
        summary, zeros = summarise(values[name], foresight=Foresight()), 0 * values[name]
        law = distribution(
            [TermSamples(values[name], zeros, zeros)], Setting(1, False, Foresight(), 0)
        )
        moments = {k: getattr(summary, k) for k in ("mean", "standard_error", "ci", "variance")}
        quantities[name] = (
            moments | {"bias": None, "field_bias": 0.0, "histogram": None} | spread_of(law)
        )
    heads = {each["name"] for each in course.store.metadata["observations"] if each["point"]}
    return {name: quantities[name] for name in values if name not in heads}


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
        noises = [each["noise"] for each in self.course.store.metadata["observations"]]
        constant = -sum(math.log(noise * math.sqrt(2 * math.pi)) for noise in noises)
        value, (low, high) = self.populations.log_mass()
        change = special.logsumexp(self._log_ratios) - math.log(len(self._log_ratios))
        bias = EXTRAPOLATION * abs(float(change))
        return value + constant, (low + constant - bias, high + constant + bias)

    def summary(self, name: str) -> dict[str, Any]:
        populations, values, course = self.populations, self.values[name], self.course
        claims, is_quantity = course.claims(self.values), name in course.derived.names
        known = claims.foresight(name, most_unmet=0) if is_quantity else Foresight()
        mean, error = populations.mean(values)
        variance, variance_error = populations.mean((values - mean) ** 2)
        variance += error**2
        deviation = math.sqrt(variance)

        coarse, fine = (each[name] for each in self._on_both_levels)
        finer_mean = float(self.finer_weights @ fine)
        finer_deviation = math.sqrt(self.finer_weights @ (fine - finer_mean) ** 2)
        hidden = known.hidden_at(0) + math.sqrt(variance) * self._hidden_misfit
        bias = EXTRAPOLATION * abs(finer_mean - coarse.mean()) + hidden
        stretch = EXTRAPOLATION * abs(finer_deviation - coarse.std())

        # A chain is the least that counts as one independent particle.
        unseen = known.surprise / course.wave.chains
        if known.is_event:
            rarer = min(mean - known.low, known.high - mean) / known.surprise
            unseen /= 1 + math.sqrt(max(rarer, 0) * course.wave.chains)
        reach = populations.factor * error + _UNSEEN * unseen + bias
        spread = populations.factor * variance_error + _UNSEEN * unseen * known.surprise
        ends = math.sqrt(max(variance - spread, 0)), math.sqrt(variance + spread)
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
        curve = shape | {"percentiles": populations.quantiles(values, PERCENTILES).tolist()}
        return found | (dict.fromkeys(curve) if known.is_event else curve)

    @cached_property
    def _hidden_errors(self) -> Floats:
        """Of the simulated observations: what the audit finds that no two levels show."""
        claims, names = self.course.claims(self.values), self.course.derived.names
        return np.array(
            [claims.foresight(n, 0).hidden_at(0) if n in names else 0.0 for n in self.observed]
        )

    @cached_property
    def _hidden_misfit(self) -> float:
        """An error of so many noises in the observations moves a posterior by as many spreads."""
        noises = [each["noise"] for each in self.course.store.metadata["observations"]]
        return float(np.sqrt(np.mean((self._hidden_errors / noises) ** 2)))

    def observations(self) -> list[dict[str, Any]]:
        course, populations = self.course, self.populations

        def table(columns: Values) -> Floats:
            found = simulated(self.observed, measured_in(columns, course.derived), course.derived)
            return np.clip(found, -1e100, 1e100)

        before, after = table(course.wave.stages[0].columns), table(self.columns)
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
