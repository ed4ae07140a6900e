"""Means and distributions with their errors, from the stored samples of an estimate."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gslf_uq.choices import MULTILEVEL
from gslf_uq.compat.stored_runs import shown_cost
from gslf_uq.montecarlo.estimators.distribution import distributions
from gslf_uq.montecarlo.estimators.terms import Combined
from gslf_uq.montecarlo.statistics import Summary, summarise
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.output.digits import listed
from gslf_uq.study.audit.claims import FEWEST_FOR_TAILS, Claims, for_an_infinite_mean
from gslf_uq.study.audit.findings import Doubt, grouped
from gslf_uq.study.kinds.balance import water_balance
from gslf_uq.study.kinds.conclusions import advised, concluded, doubted
from gslf_uq.study.kinds.estimate.decisions import Multilevel
from gslf_uq.study.kinds.estimate.hierarchy import Hierarchy
from gslf_uq.study.kinds.stored import StoredRun, rescue_notes

ONE_LEVEL = "One level cannot tell the error of the mesh, so the intervals leave it out."
_UNMET = "It lies in outcomes too rare for these samples. More samples narrow the interval."


def estimate_results(store: SampleStore) -> dict[str, Any]:
    """The results of `mc`, `qmc`, `mlmc` or `mlqmc`."""
    run = StoredRun(store)
    return concluded(run, _multilevel(run) if run.estimator in MULTILEVEL else one_level(run))


def one_level(run: StoredRun) -> dict[str, Any]:
    """The results of the plain samples from index 0 on, with their doubts still as objects."""
    level, wanted = run.metadata["finest_level"], run.metadata["samples"]
    if not (count := len(samples := run.samples(0, wanted))):
        return {}
    hierarchy = Hierarchy(run, range(level, level + 1), [samples])
    claims, (_, deterministic, replicates) = hierarchy.claims, hierarchy.design
    options: Any = {"deterministic": deterministic, "replicates": replicates}
    summaries = {
        name: summarise(
            samples.fine[name], side_information=claims.side_information(name), **options
        )
        for name in run.derived.names
    }
    doubts, notes = grouped(_plain_doubts(claims, summaries)), [ONE_LEVEL]
    found, withheld = _shared(hierarchy, summaries, doubts), doubted(doubts)
    if count > replicates > 0 and count.bit_count() > 1 and not deterministic:
        best = 1 << count.bit_length()
        notes.append(
            f"Sobol points are most even in powers of 2, such as {best // 2} or {best} samples."
        )
    if heavy := [
        n for n, summary in summaries.items() if summary.tails.heavy and n not in withheld
    ]:
        notes.append(
            f"{count} samples cannot rule out a heavy tail of {listed(heavy)}, with which an "
            f"interval is too narrow. From {FEWEST_FOR_TAILS} samples on, that is tested."
        )
    quantities, (row,) = found["quantities"], found["levels"]
    shown = quantities.get(run.table.get("target"), next(iter(quantities.values())))
    row |= {"mean": shown["mean"], "variance": shown["variance"]}
    return found | {"complete": count == wanted, "notes": notes + found["notes"]}


def _multilevel(run: StoredRun) -> dict[str, Any]:
    results = {
        key: run.table.get(key)
        for key in ("target", "relative_tolerance", "tolerance", "rmse", "rates")
    }
    diagnosis, lacking = Multilevel(run).replay()
    if diagnosis is None:
        return results
    name, hierarchy = results["target"], diagnosis.hierarchy
    target, is_endless = diagnosis.estimates[name], name in hierarchy.claims.endless()
    results |= _shared(hierarchy, diagnosis.estimates, diagnosis.doubts(not lacking), name)
    for row, term in zip(results["levels"], target.terms, strict=True):
        row |= {key: None if is_endless else getattr(term, key) for key in ("mean", "variance")}
    if target.standard_error is not None and target.bias is not None:
        results["rmse"] = math.hypot(target.standard_error, target.bias)
    return results | {
        "tolerance": diagnosis.tolerance,
        "complete": not lacking,
        "rates": target.rates._asdict(),
    }


def moments(estimate: Summary | Combined, field_bias: float) -> dict[str, Any]:
    """The entries of a quantity in results.json, but for those of its distribution."""
    found = {
        key: getattr(estimate, key, None)
        for key in ("mean", "standard_error", "ci", "variance", "bias")
    }
    histogram = estimate.histogram._asdict() if isinstance(estimate, Summary) else None
    return found | {"field_bias": field_bias, "histogram": histogram}


def _shared(
    hierarchy: Hierarchy,
    estimates: Mapping[str, Summary | Combined],
    doubts: list[Doubt],
    target: str = "",
) -> dict[str, Any]:
    """The results that have the same form on one level and, with a `target`, on several."""
    claims, counts, level = hierarchy.claims, hierarchy.counts, hierarchy.level
    known = {
        n: replace(claims.of_distribution(n), unmet_variance=claims.unmet_variance(n))
        for n in estimates
    }
    known = hierarchy.with_unseen_bias(known) if target else known
    laws = distributions([(hierarchy.of(name), known[name]) for name in known], hierarchy.design)
    quantities, widened, told = {}, dict[str, list[str]](), {target, *doubted(doubts)}
    for (name, estimate), law in zip(estimates.items(), laws, strict=True):
        quantities[name] = entry = moments(estimate, claims.field_bias(name, level)) | law
        if target and known[name].is_event:
            entry |= dict.fromkeys(("quantiles", "quantiles_ci", "percentiles"))
        size, doubt = claims.largest_hidden(name, level)
        notable = (
            math.inf
            if name in told
            else max(entry["standard_error"] or 0, entry["bias"] or 0) / 1.5
        )
        if doubt is not None and size > notable:
            widened.setdefault(f"{doubt.cause} {doubt.cure}", []).append(name)
        if claims.unmet(name) > notable:
            widened.setdefault(_UNMET, []).append(name)
    notes = [
        f"A bias widens the interval of {listed(names)}. {text}" for text, names in widened.items()
    ]
    terms = [term.columns for term in hierarchy.terms]
    return {
        "samples": sum(counts),
        "solves": 2 * sum(counts) - counts[0],
        "quantities": quantities | {n: dict.fromkeys(quantities[n]) for n in claims.endless()},
        "levels": [
            {"level": level, "samples": count, "mean": None, "variance": None}
            | {"cost": term[shown_cost(terms)].mean(), "seconds": term["seconds"].mean()}
            for level, count, term in zip(hierarchy.levels, counts, terms, strict=False)
        ],
        "water_balance": water_balance(terms, hierarchy.design.deterministic),
        "doubts": doubts,
        "notes": notes + rescue_notes(sum(term["rescues"].sum() for term in terms)),
    }


def _plain_doubts(claims: Claims, summaries: Mapping[str, Summary]) -> Iterator[Doubt]:
    def for_samples(cause: str, names: list[str], enough: int, topic: str) -> Doubt:
        return (
            advised(cause, {"samples": enough}, "The stored ones are reused.")
            .about(*names)
            .under(topic)
        )

    yield from claims.certain_doubts()
    for unmet in claims.unmet_causes():
        yield for_samples(unmet.cause, unmet.quantities, unmet.enough, unmet.topic)
    endless = {*claims.endless()}
    for name, summary in summaries.items():
        if name not in endless and (cause := claims.heavy_tail(name, summary.tails)):
            enough = summary.tails.enough
            doubt = for_samples(cause, [name], enough, "heavy tail") if enough else None
            yield (doubt or for_an_infinite_mean(name, cause)).of_a_tail()
