"""Means and distributions with their errors, from the stored samples of an estimate."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gslf_uq.choices import MULTILEVEL
from gslf_uq.montecarlo.estimators.distribution import Distribution, Setting, distribution
from gslf_uq.montecarlo.estimators.terms import Combined
from gslf_uq.montecarlo.noise import SCRAMBLINGS
from gslf_uq.montecarlo.statistics import Summary, summarise
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.output.digits import listed
from gslf_uq.output.summary import describe_doubt
from gslf_uq.study.audit.claims import FEWEST_FOR_TAILS, Claims, for_an_infinite_mean
from gslf_uq.study.audit.findings import Doubt, advice, grouped
from gslf_uq.study.kinds.balance import water_balance
from gslf_uq.study.kinds.estimate.decisions import Multilevel, Outcome
from gslf_uq.study.kinds.stored import (
    Samples,
    derived_of,
    findings_of,
    leading_samples,
    replicates_of,
    rescue_notes,
    shown_cost,
    table_of,
)

_MOMENTS = "mean", "standard_error", "ci", "variance"
ONE_LEVEL = "One level cannot tell the error of the mesh, so the intervals leave it out."
_UNMET = "It lies in outcomes too rare for these samples. More samples narrow the interval."
_UNAUDITED = (
    "These samples were stored without an audit of the data and the fields, so the intervals may "
    "miss a thin or rare feature. Running the study again audits it."
)


def estimate_results(store: SampleStore) -> dict[str, Any]:
    is_multilevel = table_of(store)["estimator"] in MULTILEVEL
    return concluded(store, _multilevel(store) if is_multilevel else plain_estimate(store))


def concluded(store: SampleStore, found: Mapping[str, Any]) -> dict[str, Any]:
    """All keys of the results, without the intervals that are in doubt."""
    table = table_of(store)
    results = {"estimator": table.get("estimator", "smc"), "method": table["method"]}
    results |= {"samples": 0, "solves": 0, "complete": False, "quantities": {}, "levels": []}
    results |= {"notes": [], "doubts": [], "water_balance": None, **found}
    results["ends"] = _ends(store) if results["quantities"] else {}
    withhold(results["quantities"], results["doubts"])
    if any(results.get("target") in doubt.quantities for doubt in results["doubts"]):
        results["rmse"] = None
    doubts = [doubt.model_dump(exclude={"topic"}) for doubt in grouped(results["doubts"])]
    notes = [*map(describe_doubt, doubts), *results["notes"]]
    if "findings" not in store.metadata:
        notes.append(_UNAUDITED)
    converged = results["complete"] and not doubts
    return results | {"converged": converged, "doubts": doubts, "notes": notes}


def withhold(quantities: Mapping[str, dict[str, Any]], doubts: Iterable[Doubt]) -> None:
    for doubt in doubts:
        keys = ["ci", "bias", "standard_deviation_ci"]
        keys += [] if doubt.spares_quantiles else ["quantiles_ci"]
        for name in doubt.quantities:
            quantities[name] |= dict.fromkeys(keys)


def _ends(store: SampleStore) -> dict[str, list[dict[str, str]]]:
    ends: dict[str, list[dict[str, str]]] = {}
    for end in derived_of(store).ends:
        entry = {"kind": end.kind, "name": end.place, "quantity": end.quantity}
        ends.setdefault(end.travel_time, []).append(entry)
    return ends


def plain_estimate(store: SampleStore) -> dict[str, Any]:
    metadata, level = store.metadata, store.metadata["finest_level"]
    if not (indices := leading_samples(store, 0, metadata["samples"])):
        return {}
    derived, replicates = derived_of(store), replicates_of(store)
    samples = Samples.read(store, indices, derived)
    claims = Claims(
        findings_of(store), derived, samples.fine, samples.fine, [level], [samples.fine]
    )
    summaries, quantities, deterministic = {}, {}, metadata["deterministic"]
    for name in derived.names:
        values, known = samples.fine[name], claims.side_information(name)
        summaries[name] = summary = summarise(
            values, deterministic=deterministic, side_information=known, replicates=replicates
        )
        setting = Setting(1, deterministic, claims.of_distribution(name), replicates)
        quantities[name] = (
            {key: getattr(summary, key) for key in _MOMENTS}
            | {"bias": None, "field_bias": claims.field_bias(name, level)}
            | spread_of(distribution([samples.term(name)], setting, claims.unmet_variance(name)))
            | {"histogram": summary.histogram._asdict()}
        )
    quantities |= {name: dict.fromkeys(quantities[name]) for name in claims.endless()}
    target = table_of(store).get("target", "")
    shown = quantities.get(target, next(iter(quantities.values())))
    row = {"level": level, "samples": len(indices)}
    row |= {key: shown[key] for key in ("mean", "variance")}
    row |= {"seconds": samples.mean("seconds"), "cost": samples.mean(shown_cost(samples))}
    doubts = grouped(_plain_doubts(claims, summaries))
    withheld = {name for doubt in doubts for name in doubt.quantities}
    kept = {name: summary for name, summary in summaries.items() if name not in withheld}
    return {
        "samples": len(indices),
        "solves": len(indices),
        "complete": len(indices) == metadata["samples"],
        "quantities": quantities,
        "levels": [row],
        "water_balance": water_balance([samples.columns], deterministic),
        "doubts": doubts,
        "notes": [
            ONE_LEVEL,
            *(_count_notes(len(indices)) if replicates and not deterministic else ()),
            *_tail_notes(kept, len(indices)),
            *_widening_notes(claims, kept, level),
            *rescue_notes(samples.columns["rescues"].sum()),
        ],
    }


def spread_of(found: Distribution, with_quantiles: bool = True) -> dict[str, Any]:
    quantiles = {str(p): estimate for p, estimate in found.quantiles.items()}
    shape = {
        "quantiles": {p: estimate.value for p, estimate in quantiles.items()},
        "quantiles_ci": {p: estimate.ci for p, estimate in quantiles.items()},
        "percentiles": found.percentiles,
    }
    value, ci = found.deviation
    deviation = {"standard_deviation": value, "standard_deviation_ci": ci}
    return deviation | (shape if with_quantiles else dict.fromkeys(shape))


def _count_notes(count: int) -> Iterator[str]:
    if count > SCRAMBLINGS and count.bit_count() > 1:
        best = 1 << count.bit_length()
        yield f"Sobol points are most even in powers of 2, such as {best // 2} or {best} samples."


def _plain_doubts(claims: Claims, summaries: Mapping[str, Summary]) -> Iterator[Doubt]:
    def for_samples(cause: str, names: list[str], enough: int, topic: str) -> Doubt:
        settings = {"samples": enough}
        cure = f"{advice(settings)} The stored ones are reused."
        return Doubt(cause=cause, cure=cure, settings=settings, quantities=names, topic=topic)

    yield from claims.certain_doubts()
    for unmet in claims.unmet_causes():
        yield for_samples(unmet.cause, unmet.quantities, unmet.enough, unmet.topic)
    endless = {*claims.endless()}
    for name, summary in summaries.items():
        if name not in endless and (cause := claims.heavy_tail(name, summary.tails)):
            enough = summary.tails.enough
            doubt = for_samples(cause, [name], enough, "heavy tail") if enough else None
            yield (doubt or for_an_infinite_mean(name, cause)).of_a_tail()


def _tail_notes(summaries: Mapping[str, Summary], count: int) -> Iterator[str]:
    if names := [name for name, summary in summaries.items() if summary.tails.heavy]:
        yield (
            f"{count} samples cannot rule out a heavy tail of {listed(names)}, with which an "
            f"interval is too narrow. From {FEWEST_FOR_TAILS} samples on, that is tested."
        )


def _widening_notes(
    claims: Claims, estimates: Mapping[str, Summary | Combined], level: int
) -> Iterator[str]:
    widened: dict[str, list[str]] = {}
    for name, estimate in estimates.items():
        size, doubt = claims.largest_hidden(name, level)
        notable = max(estimate.standard_error or 0, getattr(estimate, "bias", 0) or 0) / 1.5
        if doubt is not None and size > notable:
            widened.setdefault(f"{doubt.cause} {doubt.cure}", []).append(name)
        if claims.unmet(name) > notable:
            widened.setdefault(_UNMET, []).append(name)
    for text, names in widened.items():
        yield f"A bias widens the interval of {listed(names)}. {text}"


def _multilevel(store: SampleStore) -> dict[str, Any]:
    estimator = Multilevel(store)
    relative = estimator.relative_tolerance
    results: dict[str, Any] = {"target": estimator.target, "relative_tolerance": relative}
    results |= {"tolerance": None if relative else estimator.tolerance, "rmse": None, "rates": None}
    replayed = estimator.replay()
    outcome = replayed if isinstance(replayed, Outcome) else estimator.so_far()
    if outcome is None:
        return results
    hierarchy = outcome.hierarchy
    terms, claims = hierarchy.terms(outcome.counts), hierarchy.claims(outcome.counts)
    levels, target = hierarchy.levels[: len(terms)], outcome.estimates[results["target"]]
    error = target.standard_error
    told = {results["target"], *(name for doubt in outcome.doubts for name in doubt.quantities)}
    others = {name: found for name, found in outcome.estimates.items() if name not in told}

    def spread(name: str) -> dict[str, Any]:
        known = claims.of_distribution(name)
        known = hierarchy.with_unseen_bias(name, outcome.counts, known)
        setting = Setting(
            hierarchy.first_regular, hierarchy.deterministic, known, hierarchy.replicates
        )
        found = distribution(
            hierarchy.of(name, outcome.counts), setting, claims.unmet_variance(name)
        )
        return spread_of(found, with_quantiles=not known.is_event)

    quantities = {
        name: {key: getattr(estimate, key) for key in (*_MOMENTS, "bias")}
        | {"field_bias": claims.field_bias(name, levels[-1]), "histogram": None}
        | spread(name)
        for name, estimate in outcome.estimates.items()
    }
    quantities |= {name: dict.fromkeys(quantities[name]) for name in claims.endless()}
    unknown = {"mean": None, "variance": None} if results["target"] in claims.endless() else {}
    return results | {
        "tolerance": outcome.tolerance,
        "samples": sum(outcome.counts),
        "solves": 2 * sum(outcome.counts) - outcome.counts[0],
        "complete": outcome is replayed,
        "rmse": None if error is None or target.bias is None else math.hypot(error, target.bias),
        "rates": target.rates._asdict(),
        "quantities": quantities,
        "levels": [
            {"level": level, **term._asdict(), "seconds": samples.mean("seconds")} | unknown
            for level, term, samples in zip(levels, target.terms, terms, strict=True)
        ],
        "water_balance": water_balance([t.columns for t in terms], hierarchy.deterministic),
        "doubts": outcome.doubts,
        "notes": [
            *_widening_notes(claims, others, levels[-1]),
            *rescue_notes(sum(samples.columns["rescues"].sum() for samples in terms)),
        ],
    }
