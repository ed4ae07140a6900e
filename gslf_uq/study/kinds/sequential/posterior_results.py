"""A posterior's quantities beside the prior's, its evidence, and its fit to the observations."""

from typing import Any

from gslf_uq.montecarlo.estimators.distribution import distributions
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.terms import Design, TermSamples
from gslf_uq.montecarlo.statistics import summarise
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.output.digits import listed
from gslf_uq.study.kinds.balance import water_balance
from gslf_uq.study.kinds.conclusions import concluded, doubted, withhold
from gslf_uq.study.kinds.estimate.results import moments, one_level
from gslf_uq.study.kinds.sequential.posterior import Posterior
from gslf_uq.study.kinds.sequential.posterior_doubts import Diagnosis
from gslf_uq.study.kinds.sequential.stored import SequentialRun, stage_rows


def posterior_results(store: SampleStore) -> dict[str, Any]:
    """The results of a study of kind `posterior`."""
    run = SequentialRun(store)
    smc = (sampler := run.tempered_smc()).run
    found: dict[str, Any] = {"log_evidence": None, "log_evidence_ci": None, "observations": []}
    found |= {"stages": stage_rows(smc, "temperature"), "notes": []}
    if not smc.stages or len(smc.stages[0].indices) < run.metadata["samples"]:
        return concluded(run, found)
    prior, posterior = one_level(run), Posterior(run, sampler)
    before, checks = _prior_quantities(posterior, prior), posterior.checks
    found["solves"] = smc.solves + (len(sampler.checks) + len(sampler.probes)) * bool(checks)
    found |= {"samples": len(posterior.last.indices), "levels": prior["levels"]}
    found |= {"complete": smc.is_stuck or bool(checks), "observations": posterior.observations()}
    after = {n: posterior.summary(n) if checks else dict.fromkeys(before[n]) for n in before}
    diagnosis = Diagnosis(posterior, found["observations"], after)
    doubts = diagnosis.of_a_dead_end() if smc.is_stuck else []
    if checks:
        claims = posterior.claims
        after |= {name: dict.fromkeys(after[name]) for name in claims.endless()}
        doubts = diagnosis.of_the_posterior()
        value, (low, high) = posterior.log_evidence()
        found |= {"log_evidence": value, "log_evidence_ci": None if doubts else (low, high)}
        found["water_balance"] = water_balance([checks], False)
        found["notes"] += () if doubts else diagnosis.notes()
        for doubt in claims.certain_doubts():
            # A fault in what is compared with the observations is one of all the results.
            if {*doubt.quantities} & {*run.observed} - {*claims.endless()}:
                doubt, found["log_evidence_ci"] = doubt.about(*after), None
            doubts.append(doubt)
        doubts += diagnosis.of_tails()
    quantities = {name: after[name] | {"prior": before[name]} for name in before}
    lost = doubted(doubts)
    found["notes"] += [
        f"No interval for the prior of {listed(names)}. {doubt.cause}"
        for doubt in prior["doubts"]
        if (names := [name for name in doubt.quantities if name in before and name not in lost])
    ]
    return concluded(run, found | {"quantities": quantities, "doubts": doubts})


def _prior_quantities(posterior: Posterior, prior: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The prior's entries, without the heads of tables, and with the uncertain numbers."""
    quantities, values, known = prior["quantities"], posterior.prior, SideInformation()
    withhold(quantities, prior["doubts"])
    for name in values.keys() - quantities.keys():
        term = TermSamples(values[name], 0 * values[name], 0 * values[name])
        entry = moments(summarise(values[name], side_information=known), 0.0) | {"histogram": None}
        quantities[name] = entry | next(distributions([([term], known)], Design()))
    heads = {each["name"] for each in posterior.run.metadata["observations"] if each["point"]}
    return {name: quantities[name] for name in values if name not in heads}
