"""The probability of a rare event. The other quantities are plain means of the first stage."""

import math
from typing import Any

import numpy as np

from gslf_uq.montecarlo.sequential.particles import SCORE
from gslf_uq.montecarlo.sequential.subset import (
    MOST_BIAS,
    FailureMode,
    Probability,
)
from gslf_uq.montecarlo.statistics import student_factor
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.output.digits import listed
from gslf_uq.study.audit.findings import Doubt, advice
from gslf_uq.study.kinds.conclusions import advised, concluded, withhold
from gslf_uq.study.kinds.estimate.results import ONE_LEVEL, one_level
from gslf_uq.study.kinds.sequential.stored import NEW_FOLDER, SequentialRun, stage_rows

_MOST_CHANGE = 0.5  # of the probability, from which on the next level tells nothing of the rest
_MISSED_SHARE = 0.3
_FEW_PARTICLES = 0.2  # an error of the conditioning, as a share of the standard deviation
_DISAGREEMENT = (
    "The populations disagree, although they have grown as far as the effort allows. The margin "
    "may tell little of how near the event is."
)


def subset_results(store: SampleStore) -> dict[str, Any]:
    """The results of the estimator `subset`."""
    run = SequentialRun(store)
    sampler, target = run.subset_simulation(), run.table["target"]
    is_complete, modes = sampler.catch_up() is None, sampler.modes
    runs = [each.run for mode in modes for each in mode.results]
    main = max(modes, key=lambda mode: Probability.of([mode]).mean if mode.results else 0).first
    found: dict[str, Any] = {"target": target, "relative_tolerance": sampler.tolerance}
    found |= {"tolerance": None, "rmse": None, "rates": None, "waves": len(runs)}
    found["stages"] = stage_rows(main, "margin")
    if not (prior := one_level(run)):
        return concluded(run, found)
    quantities, others = prior["quantities"], f"{prior['samples']:,} plain samples"
    notes = [note for note in prior["notes"] if note != ONE_LEVEL and target not in note]
    if len(quantities) > 1:
        notes.append(f"The quantities other than {target} are means of {others}. {ONE_LEVEL}")
    doubts = [doubt for doubt in prior["doubts"] if target in doubt.quantities]
    for doubt in (doubt for doubt in prior["doubts"] if doubt not in doubts):
        withhold(quantities, [doubt])
        notes.append(f"No interval for {listed(doubt.quantities)}. {doubt.cause}")
    quantities[target] = dict.fromkeys(quantities[target])
    found |= {"solves": main.solves, "samples": sum(len(stage.indices) for stage in main.stages)}
    estimate, stuck = sampler.estimate, [mode for mode in modes if mode.first.is_stuck]
    allowed = sampler.tolerance * estimate.mean if estimate else 0
    more_effort = {"estimate.effort": math.ceil(8 * sampler.effort)}
    dead_ends = (_dead_end(run, mode, allowed / (2 * len(stuck)), more_effort) for mode in stuck)
    if is_complete and (dead_end := next(filter(None, dead_ends), None)):
        doubts.append(dead_end.about(target))
    elif estimate:
        quantities[target] |= _summary(estimate)
        doubts += filter(None, [_missed_mode(run, modes, estimate), _bias(run, modes, estimate)])
        if any(mode.has_given_up for mode in modes):
            doubts.append(advised(_DISAGREEMENT, more_effort, NEW_FOLDER).about(target))
        besides = sum(len(mode.probes) if mode.results else mode.first.solves for mode in modes)
        found |= {
            "tolerance": allowed,
            "rmse": math.hypot(estimate.standard_error, estimate.bias),
            "level_change": estimate.change,
            "samples": sum(len(stage.indices) for each in runs for stage in each.stages),
            "solves": sum(each.solves + each.chains for each in runs) + besides,
        }
    found |= {"complete": is_complete, "doubts": doubts, "notes": notes}
    return concluded(run, prior | found)


def _summary(estimate: Probability) -> dict[str, Any]:
    mean, error, bias = estimate.mean, estimate.standard_error, estimate.bias
    # The estimate is a product of shares, so it errs by a factor.
    factor = math.exp(student_factor(estimate.freedom) * error / mean)
    low, high = max(mean - bias, 0) / factor, min((mean + bias) * factor, 1)
    variance = mean * (1 - mean)
    found = {"mean": mean, "standard_error": error, "bias": bias, "ci": (low, high)}
    return found | {"variance": variance, "standard_deviation": math.sqrt(variance)}


def _dead_end(
    run: SequentialRun, mode: FailureMode, negligible: float, settings: dict[str, Any]
) -> Doubt | None:
    """The doubt of a failure mode that was not reached, unless its probability is negligible."""
    last, target = mode.first.stages[-1], run.table["target"]
    for error in run.field_errors(np.array(last.indices)):
        if error.of_spread > _FEW_PARTICLES:
            cause = f"The samples stop short of {target}. {error.doubt.cause}"
            return error.doubt.model_copy(update={"cause": cause})
    if mode.bound <= negligible:
        return None
    scores, has_others = last.columns[SCORE], run.derived.failure_modes(target) > 1
    goal = "one failure mode of " * has_others + target
    gap = abs(np.median(scores))
    cause = (
        f"The samples stop {f'{gap:.3g} ' * bool(gap < 1e99)}short of {goal}, and too few of "
        f"{len(scores):,} get further. It seems less likely than {mode.bound:.1g}, if it is "
        "possible."
    )
    cure = f"Compare a quantity that grows as the event comes nearer. Or else: {advice(settings)}"
    return Doubt(cause=cause, cure=cure, settings=settings)


def _missed_mode(
    run: SequentialRun, modes: list[FailureMode], estimate: Probability
) -> Doubt | None:
    """The doubt of a probed tail, half as likely as the event, whose hits the particles lack."""
    for probes in (run.store.scalars(mode.probes) for mode in modes if mode.results):
        sides = probes["side"].astype(np.int64)
        missed = np.bincount(sides, (probes[SCORE] > 0) / 2 - probes["share"]) / np.bincount(sides)
        if missed.max() > _MISSED_SHARE:
            name = run.probed[missed.argmax() // 2]
            return run.for_a_probe(
                f"The event also follows from an extreme of {name}, of which its margin gives no "
                f"warning, so the particles missed it. {estimate.mean:.2g} is too low.",
                "Write the target as the max of a comparison for each failure mode.",
            ).about(run.table["target"])
    return None


def _bias(run: SequentialRun, modes: list[FailureMode], estimate: Probability) -> Doubt | None:
    """The doubt of a bias that leaves the tolerance out of reach."""
    mean, target, tolerance = estimate.mean, run.table["target"], run.table["relative_tolerance"]
    if estimate.least_bias <= MOST_BIAS * tolerance * mean:
        return None
    lost = [target] if max(abs(estimate.change), estimate.hidden / 2) > _MOST_CHANGE * mean else []
    doubt = max((r for mode in modes for r in mode.results), key=lambda r: r.hidden).cause
    if doubt and estimate.hidden > estimate.bias / 2:
        cause = f"{doubt.cause} That may change the probability by {estimate.hidden / mean:.0%}."
        return doubt.model_copy(update={"cause": cause, "quantities": lost})
    steps = min(max(math.ceil(math.log(2 * estimate.bias / (tolerance * mean), 4)), 1), 3)
    cause = (
        f"Level {run.level} is too coarse: the next changes the probability of {target} by "
        f"{estimate.change / mean:+.0%}."
    )
    return advised(cause, {"estimate.level": run.level + steps}, NEW_FOLDER).about(*lost)
