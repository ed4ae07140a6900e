"""The results of a convergence study, from its stored samples."""

from typing import Any

from gslf_uq.montecarlo.estimators.rates import (
    mean_sizes,
    method_errors,
    reference_error,
    reference_notes,
)
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.kinds.balance import water_balance
from gslf_uq.study.kinds.stored import rescue_notes


def convergence_results(store: SampleStore) -> dict[str, Any]:
    metadata = store.metadata
    table = metadata["provenance"]["study"]["convergence"]
    indices = store.leading(0, metadata["samples"])
    reference = {"method": table["reference"], "level": table["reference_level"]}
    results = {
        "samples": len(indices),
        "solves": len(indices) * (1 + len(table["methods"]) * table["levels"]),
        "complete": len(indices) == metadata["samples"],
        "norm": metadata.get("norm", "H¹"),
        "reference": reference,
        "methods": {},
        "water_balance": None,
        "notes": [],
    }
    if not indices:
        return results
    columns = store.scalars(indices)
    error = reference_error(columns)
    reference |= mean_sizes(columns, "reference") | {"error": error}
    methods = {
        name: method_errors(columns, name, table["levels"], metadata) for name in table["methods"]
    }
    notes = reference_notes(error, table["reference"], methods) + rescue_notes(
        columns["rescues"].sum()
    )
    balance = water_balance([columns], metadata["deterministic"])
    return results | {"methods": methods, "water_balance": balance, "notes": notes}
