"""The probability of a rare event. The other quantities are plain means of the first stage."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gslf_uq.montecarlo.sequential.particles import SCORE
from gslf_uq.montecarlo.statistics import student_factor
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.output.digits import listed
from gslf_uq.study.audit.findings import Doubt, advice
from gslf_uq.study.kinds.estimate.results import ONE_LEVEL, concluded, plain_estimate, withhold
from gslf_uq.study.kinds.sequential.course import stage_rows
from gslf_uq.study.kinds.sequential.rare_event import MOST_BIAS, RareEvent
from gslf_uq.study.kinds.sequential.way import Estimate, Way

_MOST_CHANGE = 0.5  # of the probability, from which on the next level tells nothing of the rest
_MISSED_SHARE = 0.3
_FEW_PARTICLES = 0.2  # an error of the conditioning, as a share of the standard deviation


def subset_results(store: SampleStore) -> dict[str, Any]:
    course = RareEvent(store)
    is_complete, target = course.catch_up() is None, course.target
    findings = [each for way in course.ways for each in way.findings]
    wave = max(course.ways, key=lambda w: Estimate.of(w.findings).mean if w.findings else 0).first
    found: dict[str, Any] = {"target": target, "relative_tolerance": course.tolerance}
    found |= {"tolerance": None, "rmse": None, "rates": None, "waves": len(findings)}
    found["stages"] = stage_rows(wave, "margin", wave.log_masses())
    if not (prior := plain_estimate(store)):
        return concluded(store, found)
    quantities, others = prior["quantities"], f"{prior['samples']:,} plain samples"
    notes = [note for note in prior["notes"] if note != ONE_LEVEL and target not in note]
    if len(quantities) > 1:
        notes.append(f"The quantities other than {target} are means of {others}. {ONE_LEVEL}")
    doubts = [doubt for doubt in prior["doubts"] if target in doubt.quantities]
    for doubt in (doubt for doubt in prior["doubts"] if doubt not in doubts):
        withhold(quantities, [doubt])
        notes.append(f"No interval for {listed(doubt.quantities)}. {doubt.cause}")
    quantities[target] = dict.fromkeys(quantities[target])
    found |= {"solves": sum(row["solves"] for row in found["stages"])}
    found |= {"samples": sum(row["particles"] for row in found["stages"])}
    estimate, stuck = course.estimate, [way for way in course.ways if way.is_stuck]
    allowed = course.tolerance * estimate.mean if estimate else 0
    dead_ends = [_for_a_dead_end(course, way, allowed / (2 * len(stuck))) for way in stuck]
    if is_complete and (dead_end := next(filter(None, dead_ends), None)):
        doubts.append(dead_end)
    elif estimate:
        quantities[target] |= _summary(estimate)
        doubts += [*_for_a_missed_way(course, estimate), *_for_the_bias(course, estimate)]
        doubts += [_for_disagreement(course)] * any(way.has_given_up for way in course.ways)
        probes = sum(len(way.probes) for way in course.ways if way.findings)
        wasted = [int(stage.columns["solves"].sum()) for way in stuck for stage in way.first.stages]
        found |= {
            "tolerance": course.tolerance * estimate.mean,
            "rmse": math.hypot(estimate.standard_error, estimate.bias),
            "level_change": estimate.change,
            "samples": sum(each.particles for each in findings),
            "solves": sum(each.solves for each in findings) + probes + sum(wasted),
        }
    found |= {"complete": is_complete, "doubts": doubts, "notes": notes}
    return concluded(store, prior | found)


def _summary(estimate: Estimate) -> dict[str, Any]:
    mean, error, bias = estimate.mean, estimate.standard_error, estimate.bias
    # The estimate is a product of shares, so it errs by a factor.
    factor = math.exp(student_factor(estimate.freedom) * error / mean)
    low, high = max(mean - bias, 0) / factor, min((mean + bias) * factor, 1)
    return {
        "mean": mean,
        "standard_error": error,
        "bias": bias,
        "ci": (low, high),
        "variance": mean * (1 - mean),
        "standard_deviation": math.sqrt(max(mean * (1 - mean), 0)),
    }


def _for_disagreement(course: RareEvent) -> Doubt:
    cause = (
        "The populations disagree, although they have grown as far as the effort allows. The "
        "margin may tell little of how near the event is."
    )
    settings = {"estimate.effort": math.ceil(8 * course.table["effort"])}
    cure = f"{advice(settings)} Use a new output folder."
    return Doubt(cause=cause, cure=cure, settings=settings, quantities=[course.target])


def _for_a_dead_end(course: RareEvent, way: Way, negligible: float) -> Doubt | None:
    last, bound = way.first.stages[-1], way.bound
    for error in course.findings_for(np.array(last.indices)).fields:
        if error.of_spread > _FEW_PARTICLES:
            cause = f"The samples stop short of {course.target}. {error.doubt.cause}"
            return error.doubt.model_copy(update={"cause": cause}).about(course.target)
    if bound <= negligible:
        return None
    scores, goal = last.columns[SCORE], "one way to " * (len(course.ways) > 1) + course.target
    gap = abs(np.median(scores))
    cause = (
        f"The samples stop {f'{gap:.3g} ' * bool(gap < 1e99)}short of {goal}, and too few of "
        f"{len(scores):,} get further. It seems less likely than {bound:.1g}, if it is possible."
    )
    settings = {"estimate.effort": math.ceil(8 * course.table["effort"])}
    cure = f"Compare a quantity that grows as the event comes nearer. Or else: {advice(settings)}"
    return Doubt(cause=cause, cure=cure, settings=settings, quantities=[course.target])


def _for_a_missed_way(course: RareEvent, estimate: Estimate) -> Iterator[Doubt]:
    """A probe's tail holds half of the estimate, so its hits must show among the particles."""
    for way in (way for way in course.ways if way.findings):
        probes = course.store.scalars(way.probes)
        sides = probes["side"].astype(np.int64)
        missed = np.bincount(sides, (probes[SCORE] > 0) / 2 - probes["share"]) / np.bincount(sides)
        if missed.max() <= _MISSED_SHARE:
            continue
        name = course.probed[missed.argmax() // 2]
        yield course.for_a_probe(
            f"The event also follows from an extreme of {name}, of which its margin gives no "
            f"warning, so the particles missed it. {estimate.mean:.2g} is too low.",
            "Write the target as the max of a comparison for each way to the event.",
        ).about(course.target)
        return


def _for_the_bias(course: RareEvent, estimate: Estimate) -> Iterator[Doubt]:
    if estimate.least_bias <= MOST_BIAS * course.tolerance * estimate.mean:
        return
    mean, target = estimate.mean, course.target
    lost = [target] if max(abs(estimate.change), estimate.hidden / 2) > _MOST_CHANGE * mean else []
    doubt = max((f for way in course.ways for f in way.findings), key=lambda f: f.hidden).cause
    if doubt and estimate.hidden > estimate.bias / 2:
        cause = f"{doubt.cause} That may change the probability by {estimate.hidden / mean:.0%}."
        yield doubt.model_copy(update={"cause": cause, "quantities": lost})
        return
    excess = estimate.bias / (course.tolerance * mean)
    settings = {"estimate.level": course.level + min(max(math.ceil(math.log(2 * excess, 4)), 1), 3)}
    cause = (
        f"Level {course.level} is too coarse: the next changes the probability of {target} by "
        f"{estimate.change / mean:+.0%}."
    )
    cure = f"{advice(settings)} Use a new output folder."
    yield Doubt(cause=cause, cure=cure, settings=settings, quantities=lost)
