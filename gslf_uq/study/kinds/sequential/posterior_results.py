"""A posterior's quantities beside the prior's, its evidence, and its fit to the observations."""

from typing import Any

from gslf_uq.montecarlo.estimators.distribution import Setting, distribution
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import TermSamples
from gslf_uq.montecarlo.sequential.targets import Verdict
from gslf_uq.montecarlo.statistics import summarise
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.output.digits import listed
from gslf_uq.study.kinds.balance import water_balance
from gslf_uq.study.kinds.estimate.results import concluded, plain_estimate, spread_of, withhold
from gslf_uq.study.kinds.sequential.calibration import Calibration
from gslf_uq.study.kinds.sequential.course import stage_rows
from gslf_uq.study.kinds.sequential.posterior import Posterior
from gslf_uq.study.kinds.sequential.posterior_doubts import Diagnosis


def posterior_results(store: SampleStore) -> dict[str, Any]:
    course = Calibration(store)
    wave, checks = course.wave, course.finished_checks()
    found: dict[str, Any] = {"log_evidence": None, "log_evidence_ci": None, "observations": []}
    found["stages"] = stage_rows(wave, "temperature", wave.log_masses())
    if not wave.stages or len(wave.stages[0].indices) < store.metadata["samples"]:
        return concluded(store, found)
    prior, last = plain_estimate(store), wave.stages[-1]
    solves = sum(row["solves"] for row in found["stages"])
    solves += (len(course.checks) + len(course.probes)) * bool(checks)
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
    diagnosis = Diagnosis(posterior, found["observations"], after)
    doubts = diagnosis.of_a_dead_end() if is_stuck else []
    if checks:
        claims = posterior.claims
        after |= {name: dict.fromkeys(after[name]) for name in claims.endless()}
        doubts = diagnosis.of_the_posterior()
        value, (low, high) = posterior.log_evidence()
        found |= {"log_evidence": value, "log_evidence_ci": None if doubts else (low, high)}
        found |= {
            "water_balance": water_balance([checks], False),
            "notes": [] if doubts else [*diagnosis.notes()],
        }
        for doubt in claims.certain_doubts():
            # A fault in what is compared with the observations is one of all the results.
            if {*doubt.quantities} & {*posterior.observed} - {*claims.endless()}:
                doubt, found["log_evidence_ci"] = doubt.about(*after), None
            doubts.append(doubt)
        doubts += diagnosis.of_tails()
    quantities = {name: after[name] | {"prior": before[name]} for name in before}
    lost = {name for doubt in doubts for name in doubt.quantities}
    notes = [
        f"No interval for the prior of {listed(names)}. {doubt.cause}"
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
        summary, zeros = (
            summarise(values[name], side_information=SideInformation()),
            0 * values[name],
        )
        law = distribution(
            [TermSamples(values[name], zeros, zeros)], Setting(1, False, SideInformation(), 0)
        )
        moments = {k: getattr(summary, k) for k in ("mean", "standard_error", "ci", "variance")}
        quantities[name] = (
            moments | {"bias": None, "field_bias": 0.0, "histogram": None} | spread_of(law)
        )
    heads = {each["name"] for each in course.store.metadata["observations"] if each["point"]}
    return {name: quantities[name] for name in values if name not in heads}
