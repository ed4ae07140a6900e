"""The last step of any estimate's results: its doubts, and the intervals that they withhold."""

from collections.abc import Iterable, Mapping
from typing import Any

from gslf_uq.output.summary import describe_doubt
from gslf_uq.study.audit.findings import Doubt, advice, grouped
from gslf_uq.study.kinds.stored import StoredRun


def advised(cause: str, settings: dict[str, Any], then: str = "") -> Doubt:
    """A doubt whose cure is these settings, followed by the words `then`."""
    return Doubt(cause=cause, cure=f"{advice(settings)} {then}".strip(), settings=settings)


def concluded(run: StoredRun, found: Mapping[str, Any]) -> dict[str, Any]:
    """Complete the keys of some results, and remove the intervals that are in doubt."""
    results = {"estimator": run.table.get("estimator", "smc"), "method": run.table["method"]}
    results |= {"samples": 0, "solves": 0, "complete": False, "quantities": {}, "levels": []}
    results |= {"notes": [], "doubts": [], "water_balance": None, **found, "ends": {}}
    for end in run.derived.ends if results["quantities"] else ():
        entry = {"kind": end.kind, "name": end.place, "quantity": end.quantity}
        results["ends"].setdefault(end.travel_time, []).append(entry)
    withhold(results["quantities"], results["doubts"])
    if results.get("target") in doubted(results["doubts"]):
        results["rmse"] = None
    doubts = [doubt.model_dump(exclude={"topic"}) for doubt in grouped(results["doubts"])]
    notes = [*map(describe_doubt, doubts), *results["notes"]]
    converged = results["complete"] and not doubts
    return results | {"converged": converged, "doubts": doubts, "notes": notes}


def doubted(doubts: Iterable[Doubt]) -> set[str]:
    """The quantities that these doubts are about."""
    return {name for doubt in doubts for name in doubt.quantities}


def withhold(quantities: Mapping[str, dict[str, Any]], doubts: Iterable[Doubt]) -> None:
    """Remove the intervals that these doubts are about."""
    for doubt in doubts:
        keys = ["ci", "bias", "standard_deviation_ci"]
        keys += [] if doubt.spares_quantiles else ["quantiles_ci"]
        for name in doubt.quantities:
            quantities[name] |= dict.fromkeys(keys)
