"""The numbers of results.json as CSV files, at full precision."""

import csv
import io
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from gslf_uq.output.files import replace_file
from gslf_uq.output.plain import Results

type Row = Mapping[str, Any]

_RATES = [
    f"{rate}{end}"
    for rate in ("rate", "tail_rate", "rate_h", "tail_rate_h")
    for end in ("", "_low", "_high")
]
_ERRORS = ["level", "cells", "dofs", "h", "rmse", "rmse_low", "rmse_high", "seconds", "level_h"]
_REFERENCE = ["level", "cells", "dofs", "error", "seconds"]
_QUANTITIES = ["mean", "standard_error", "bias", "ci_low", "ci_high", "variance", "field_bias"]
_DEVIATION = [f"standard_deviation{end}" for end in ("", "_low", "_high")]
_LEVELS = ["level", "samples", "mean", "variance", "seconds", "cost"]
_SUMMARY = ["kind", "dimension", "samples", "complete"]
_MLMC = ["target", "tolerance", "converged", "rmse", "mean_rate", "variance_rate", "cost_rate"]


def write_spreadsheets(folder: Path, results: Results) -> None:
    sheets = _convergence(results) if results["kind"] == "convergence" else _estimate(results)
    if balance := results.get("water_balance"):
        sheets["water_balance"] = ["kind", "name", "inflow", "standard_error"], balance["terms"]
    if results["kind"] == "posterior":
        sheets |= _posterior(results)
    if stages := results.get("stages"):
        sheets["stages"] = [*stages[0]], stages
    for name, (columns, rows) in sheets.items():
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_STRINGS, lineterminator="\n")
        text.write(",".join(columns) + "\n")
        for row in map(_split_intervals, rows):
            writer.writerow(_as_text(row.get(column)) for column in columns)
        replace_file(folder / f"{name}.csv", text.getvalue())


def _convergence(results: Results) -> dict[str, tuple[list[str], Iterable[Row]]]:
    methods = [{"method": name, **method} for name, method in results["methods"].items()]
    levels = [{"method": m["method"], **level} for m in methods for level in m["levels"]]
    reference = [results["reference"]] if results["reference"] else []
    return {
        "summary": (_SUMMARY, [results]),
        "rates": (["method", *_RATES], methods),
        "levels": (["method", *_ERRORS], levels),
        "reference": (["method", *_REFERENCE], reference),
    }


def _estimate(results: Results) -> dict[str, tuple[list[str], Iterable[Row]]]:
    quantities = [{"quantity": name, **q} for name, q in results["quantities"].items()]
    rates = {f"{name}_rate": rate for name, rate in (results.get("rates") or {}).items()}
    quantiles = [
        {"quantity": q["quantity"], "probability": float(share), "value": value}
        | {"ci": (q.get("quantiles_ci") or {}).get(share)}
        for q in quantities
        for share, value in (q["quantiles"] or {}).items()
    ]
    bins = [
        {"quantity": q["quantity"], "low": low, "high": high, "count": count}
        for q in quantities
        if (bars := q["histogram"])
        for (low, high), count in zip(pairwise(bars["edges"]), bars["counts"], strict=True)
    ]
    return {
        "summary": (
            [*_SUMMARY, "estimator", "method", *_MLMC, "relative_tolerance"],
            [{**results, **rates}],
        ),
        "quantities": (["quantity", *_QUANTITIES, *_DEVIATION], quantities),
        "levels": (_LEVELS, results["levels"]),
        "quantiles": (["quantity", "probability", "value", "ci_low", "ci_high"], quantiles),
        "histograms": (["quantity", "low", "high", "count"], bins),
    }


def _posterior(results: Results) -> dict[str, tuple[list[str], Iterable[Row]]]:
    before = {name: quantity["prior"] for name, quantity in results["quantities"].items()}
    prior = _estimate({**results, "quantities": before})
    observations = [
        each | {"simulated_ci": each["band"], "prior_ci": each["prior_band"]}
        for each in results["observations"]
    ]
    bands = [f"{law}{end}" for law in ("simulated", "prior") for end in ("", "_low", "_high")]
    return {f"prior_{name}": prior[name] for name in ("quantities", "quantiles")} | {
        "evidence": ([f"log_evidence{end}" for end in ("", "_low", "_high")], [results]),
        "observations": (["name", "value", "noise", *bands, "level_change"], observations),
    }


def _split_intervals(row: Row) -> Row:
    """Give `rate_ci` as `rate_low` and `rate_high`, and a bare `ci` as `ci_low` and `ci_high`."""
    split = dict(row)
    for key, interval in row.items():
        if (key == "ci" or key.endswith("_ci")) and isinstance(interval, list | tuple):
            stem = key.removesuffix("_ci")
            split[f"{stem}_low"], split[f"{stem}_high"] = interval
    return split


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
