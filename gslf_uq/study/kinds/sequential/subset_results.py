"""The probability of a rare event. The other quantities are plain means of the first stage."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gslf_uq.montecarlo.estimators.statistics import student_factor
from gslf_uq.montecarlo.running.store import SampleStore
from gslf_uq.montecarlo.sequential.particles import SCORE
from gslf_uq.study.audit.findings import Doubt, advice
from gslf_uq.study.kinds.estimate.results import ONE_LEVEL, concluded, plain_estimate, withhold
from gslf_uq.study.kinds.sequential.course import stage_rows
from gslf_uq.study.kinds.sequential.rare_event import MOST_BIAS, Estimate, RareEvent

_MOST_CHANGE = 0.5  # of the probability, from which on the next level tells nothing of the rest
_MISSED_SHARE = 0.3
_UNSEEN = 3.7  # occurrences, that a count of 0 does not rule out


def subset_results(store: SampleStore) -> dict[str, Any]:
    course = RareEvent(store)
    is_complete, target, wave = course.catch_up() is None, course.target, course.first
    found: dict[str, Any] = {"target": target, "relative_tolerance": course.tolerance}
    found |= {"tolerance": None, "rmse": None, "rates": None, "waves": len(course.findings)}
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
        notes.append(f"No interval for {', '.join(doubt.quantities)}. {doubt.cause}")
    quantities[target] = dict.fromkeys(quantities[target])
    found |= {"solves": sum(row["solves"] for row in found["stages"])}
    found |= {"samples": sum(row["particles"] for row in found["stages"])}
    if course.is_stuck:
        doubts.append(_for_a_dead_end(course))
    elif course.findings:
        estimate = Estimate.of(course.findings)
        quantities[target] |= _summary(estimate)
        doubts += [*_for_a_missed_way(course, estimate), *_for_the_bias(course, estimate)]
        doubts += [_for_disagreement(course)] if course.has_given_up else []
        found |= {
            "tolerance": course.tolerance * estimate.mean,
            "rmse": math.hypot(estimate.standard_error, estimate.bias),
            "level_change": estimate.change,
            "samples": sum(each.particles for each in course.findings),
            "solves": sum(each.solves for each in course.findings) + len(course.probes),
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


def _for_a_dead_end(course: RareEvent) -> Doubt:
    wave = course.first
    scores, mass = wave.stages[-1].columns[SCORE], np.exp(wave.log_masses()[-1]).mean()
    hits = np.count_nonzero(scores > 0)
    bound = mass * min(2 * (hits + _UNSEEN) / len(scores), 1)
    cause = (
        f"The samples stop {abs(np.median(scores)):.3g} short of {course.target}, and too few of "
        f"{len(scores):,} get further. It seems less likely than {bound:.1g}, if it is possible."
    )
    settings = {"estimate.effort": math.ceil(8 * course.table["effort"])}
    cure = f"Compare a quantity that grows as the event comes nearer. Or else: {advice(settings)}"
    return Doubt(cause=cause, cure=cure, settings=settings, quantities=[course.target])


def _for_a_missed_way(course: RareEvent, estimate: Estimate) -> Iterator[Doubt]:
    """A probe's tail holds half of the estimate, so its hits must show among the particles."""
    probes = course.store.scalars(course.probes)
    ways = probes["way"].astype(np.int64)
    missed = np.bincount(ways, (probes[SCORE] > 0) / 2 - probes["share"]) / np.bincount(ways)
    if missed.max() > _MISSED_SHARE:
        name = course.store.metadata["leading_names"][missed.argmax() // 2]
        yield Doubt(
            cause=f"The event also follows from an extreme of {name}, of which its margin gives no "
            f"warning, so the particles missed it. {estimate.mean:.2g} is too low.",
            cure="Estimate each way to the event with a comparison of its own, and add them up.",
            quantities=[course.target],
        )


def _for_the_bias(course: RareEvent, estimate: Estimate) -> Iterator[Doubt]:
    if estimate.least_bias <= MOST_BIAS * course.tolerance * estimate.mean:
        return
    mean, target = estimate.mean, course.target
    lost = [target] if max(abs(estimate.change), estimate.hidden / 2) > _MOST_CHANGE * mean else []
    values = course.quantities(course.first.stages[-1].columns)
    doubt = course.claims(values).largest_hidden(target, course.level)[1]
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
