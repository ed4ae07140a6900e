"""The numbers of results.json as CSV files, at full precision."""

import csv
import io
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from gslf_uq.output.files import replace_file
from gslf_uq.output.plain import Results

type Sheets = dict[str, tuple[str, Iterable[Mapping[str, Any]]]]

# The columns are keys of results.json. An interval takes two: `rate_low` and `rate_high`.
_SUMMARY = "kind dimension samples complete"
_TOLERANCE = "target tolerance converged rmse mean_rate variance_rate cost_rate relative_tolerance"
_RATES = "rate rate_ci tail_rate tail_rate_ci rate_h rate_h_ci tail_rate_h tail_rate_h_ci"
_MOMENTS = "mean standard_error bias ci variance field_bias"
_DEVIATION = "standard_deviation standard_deviation_ci"
_OBSERVED = "name value noise simulated simulated_ci prior prior_ci level_change"


def write_spreadsheets(folder: Path, results: Results) -> None:
    sheets = _convergence(results) if results["kind"] == "convergence" else _estimate(results)
    if balance := results.get("water_balance"):
        sheets["water_balance"] = "kind name inflow standard_error", balance["terms"]
    for name, (keys, rows) in sheets.items():
        text = io.StringIO()
        text.write(",".join(_columns(keys, {})) + "\n")
        writer = csv.writer(text, quoting=csv.QUOTE_STRINGS, lineterminator="\n")
        writer.writerows(_columns(keys, row).values() for row in rows)
        replace_file(folder / f"{name}.csv", text.getvalue())


def _convergence(results: Results) -> Sheets:
    methods = [{"method": name, **method} for name, method in results["methods"].items()]
    levels = [{"method": m["method"], **level} for m in methods for level in m["levels"]]
    reference = [results["reference"]] if results["reference"] else []
    return {
        "summary": (_SUMMARY, [results]),
        "rates": (f"method {_RATES}", methods),
        "levels": ("method level cells dofs h rmse rmse_ci seconds level_h", levels),
        "reference": ("method level cells dofs error seconds", reference),
    }


def _estimate(results: Results) -> Sheets:
    quantities = results["quantities"]
    rates = {f"{name}_rate": rate for name, rate in (results.get("rates") or {}).items()}
    bins = [
        {"quantity": name, "low": low, "high": high, "count": count}
        for name, quantity in quantities.items()
        if (bars := quantity["histogram"])
        for (low, high), count in zip(pairwise(bars["edges"]), bars["counts"], strict=True)
    ]
    sheets = _distributions("", quantities) | {
        "summary": (f"{_SUMMARY} estimator method {_TOLERANCE}", [{**results, **rates}]),
        "levels": ("level samples mean variance seconds cost", results["levels"]),
        "histograms": ("quantity low high count", bins),
    }
    if stages := results.get("stages"):
        sheets["stages"] = " ".join(stages[0]), stages
    if results["kind"] == "posterior":
        sheets |= _distributions("prior_", {name: q["prior"] for name, q in quantities.items()})
        sheets["evidence"] = "log_evidence log_evidence_ci", [results]
        rows = results["observations"]
        rows = [row | {"simulated_ci": row["band"], "prior_ci": row["prior_band"]} for row in rows]
        sheets["observations"] = _OBSERVED, rows
    return sheets


def _distributions(prefix: str, quantities: Results) -> Sheets:
    rows = [{"quantity": name, **quantity} for name, quantity in quantities.items()]
    quantiles = [
        {"quantity": row["quantity"], "probability": float(share), "value": value}
        | {"ci": (row.get("quantiles_ci") or {}).get(share)}
        for row in rows
        for share, value in (row["quantiles"] or {}).items()
    ]
    return {
        f"{prefix}quantities": (f"quantity {_MOMENTS} {_DEVIATION}", rows),
        f"{prefix}quantiles": ("quantity probability value ci", quantiles),
    }


def _columns(keys: str, row: Mapping[str, Any]) -> dict[str, Any]:
    """The cells of a row, by the heading of their column."""
    cells = {}
    for key in keys.split():
        if key == "ci" or key.endswith("_ci"):
            stem = key.removesuffix("_ci")
            cells[f"{stem}_low"], cells[f"{stem}_high"] = row.get(key) or (None, None)
        else:
            cells[key] = _as_text(row.get(key))
    return cells


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
