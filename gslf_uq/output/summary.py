"""What the terminal and the report say about a run: verdict, headline numbers and tables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gslf_uq.choices import MULTILEVEL
from gslf_uq.output.convergence_summary import convergence_tables, rate_headlines
from gslf_uq.output.digits import count, counted, listed, significant, span, to_error
from gslf_uq.output.plain import Results
from gslf_uq.output.sequential_summary import evidence_headlines, posterior_tables, stage_table
from gslf_uq.output.tables import Headline, Table, interval_detail
from gslf_uq.output.water_summary import balance_table, ends_table, featured, without_ends

_ESTIMATORS = {
    "mc": "Monte Carlo",
    "qmc": "Quasi-Monte Carlo",
    "mlmc": "Multilevel Monte Carlo",
    "mlqmc": "Multilevel quasi-Monte Carlo",
    "subset": "Subset simulation",
    "smc": "Posterior by sequential Monte Carlo",
}
_TO_A_TOLERANCE = (*MULTILEVEL, "subset")
_REPORTED = ("0.1", "0.5", "0.9")


@dataclass(frozen=True)
class Summary:
    title: str
    description: str
    warnings: list[str]
    headlines: list[Headline]
    tables: list[Table]
    notes: list[str]


def summarise(results: Results) -> Summary:
    if results["kind"] == "convergence":
        headlines, tables = rate_headlines(results), convergence_tables(results)
    else:
        headlines, tables = _quantity_headlines(results), _estimate_tables(results)
        headlines += evidence_headlines(results)
    doubts = {*_doubts(results)}
    return Summary(
        title=results["provenance"]["name"],
        description=_description(results),
        warnings=_warnings(results),
        headlines=headlines,
        tables=[table for table in (*tables, balance_table(results)) if table.rows],
        notes=[note for note in results["notes"] if note not in doubts],
    )


def _description(results: Results) -> str:
    size = f"in {results['dimension']}D, from {counted(results['samples'], 'sample')}."
    if results["kind"] == "convergence":
        return f"Convergence study {size}"
    if "stages" in results:
        size = f"in {results['dimension']}D, from {counted(results['solves'], 'solve')}."
    text = f"{_ESTIMATORS[results['estimator']]} on {results['method']} meshes {size}"
    return f"{text} It reached its tolerance: {_accuracy(results)}" if _reached(results) else text


def _reached(results: Results) -> bool:
    return results.get("estimator") in _TO_A_TOLERANCE and results["converged"]


def _accuracy(results: Results) -> str:
    rmse, tolerance = results["rmse"], results["tolerance"]
    estimate = "not known" if rmse is None else f"estimated at {significant(rmse)}"
    wanted = to_error(tolerance, None)
    if share := results.get("relative_tolerance"):
        wanted = f"{100 * share:g}%" + (f", or {significant(tolerance)}" if tolerance else "")
    return (
        f"the RMSE of the mean of {results['target']} is {estimate}, "
        f"against a tolerance of {wanted}."
    )


def _warnings(results: Results) -> list[str]:
    warnings = []
    if not results["complete"]:
        warnings.append(
            f"This run is unfinished, with {counted(results['samples'], 'sample')} so far. "
            "The command that started it will continue it."
        )
    if results.get("estimator") in _TO_A_TOLERANCE and not _is_accurate(results):
        warnings.append(f"The tolerance was not reached: {_accuracy(results)}")
    return warnings + _doubts(results)


def _is_accurate(results: Results) -> bool:
    """Whether the target is within its tolerance, whatever is wrong with other quantities."""
    return _reached(results) or (
        bool(_doubts(results)) and (results["rmse"] or math.inf) <= (results["tolerance"] or 0)
    )


def _doubts(results: Results) -> list[str]:
    return list(map(describe_doubt, results.get("doubts", ())))


def describe_doubt(doubt: Mapping[str, Any]) -> str:
    withheld = f"No interval for {listed(doubt['quantities'])}. " if doubt["quantities"] else ""
    return f"{withheld}{doubt['cause']} {doubt['cure']}"


def _error_bar(quantity: dict[str, Any]) -> float:
    return math.hypot(quantity["standard_error"] or 0, quantity["bias"] or 0)


def _quantity_headlines(results: Results) -> list[Headline]:
    return [
        Headline(
            f"mean of {name}",
            to_error(quantity["mean"], _error_bar(quantity)),
            interval_detail(
                span(quantity["ci"], _error_bar(quantity)),
                ", bias aside" if quantity["bias"] is None else "",
            ),
        )
        for name, quantity in featured(results).items()
        if quantity["mean"] is not None
    ]


def _estimate_tables(results: Results) -> list[Table]:
    quantities = without_ends(results)
    means = Table(
        "Means",
        ["quantity", "mean", "standard error", "bias", "95% interval"],
        [
            [
                name,
                to_error(quantity["mean"], _error_bar(quantity)),
                significant(quantity["standard_error"], 2),
                significant(quantity["bias"], 2),
                span(quantity["ci"], _error_bar(quantity)),
            ]
            for name, quantity in quantities.items()
        ],
        "The standard error comes from sampling and the bias from the mesh and the fields' "
        "resolution. The interval allows for as much of the bias as is known.",
    )
    work = stage_table(results) if "stages" in results else _level_table(results)
    return [means, *posterior_tables(results), ends_table(results), _spread_table(quantities), work]


def _spread_table(quantities: dict[str, Any]) -> Table:
    rows = []
    for name, quantity in quantities.items():
        variance, quantiles = quantity["variance"], quantity["quantiles"] or {}
        # Results of the first release have only the variance, which may be negative.
        root = None if variance is None or variance < 0 else math.sqrt(variance)
        deviation = quantity.get("standard_deviation", root)
        entries = [("std. dev.", deviation, quantity.get("standard_deviation_ci"))]
        intervals = quantity.get("quantiles_ci") or {}
        for share in [share for share in _REPORTED if share in intervals] or quantiles:
            entries.append((f"P{100 * float(share):g}", quantiles[share], intervals.get(share)))
        rows += [
            ["" if row else name, title, *_with_interval(value, ci, deviation)]
            for row, (title, value, ci) in enumerate(e for e in entries if e[1] is not None)
        ]
    caption = "P10 is the value that one sample in ten stays below."
    columns = ["quantity", "measure", "value", "95% interval"]
    return Table("Distributions", columns, rows, caption if len(rows) > len(quantities) else "")


def _with_interval(value: float, ci: Any, deviation: float | None) -> list[str]:
    """Without one, round to suit the spread, but keep three digits beside a heavy tail."""
    error = (ci[1] - ci[0]) / 4 if ci else min(deviation or 0, abs(value) / 10)
    return [to_error(value, error), span(ci, error)]


def _level_table(results: Results) -> Table:
    rows = []
    for level in results["levels"]:
        known = (level["variance"] or 0) > 0 and level["samples"]
        error = math.sqrt(level["variance"] / level["samples"]) if known else None
        rows.append(
            [
                str(level["level"]),
                count(level["samples"]),
                to_error(level["mean"], error),
                significant(level["variance"]),
                count(level["cost"]),
                significant(level["seconds"], 2),
            ]
        )
    columns = ["level", "samples", "mean", "variance", "cost", "s/sample"]
    if results["estimator"] not in MULTILEVEL:
        # With no target, the mean and variance are those of no quantity in particular.
        return Table("Work", columns[:2] + columns[4:], [row[:2] + row[4:] for row in rows])
    caption = "The first row is the quantity itself, the others its differences between levels."
    rates = results["rates"] or {}
    if laws := [
        f"{name} ~ h^{sign * rates[name]:z.2f}"
        for name, sign in (("mean", 1), ("variance", 1), ("cost", -1))
        if rates.get(name) is not None
    ]:
        caption += f" Rates: {', '.join(laws)}."
    return Table(f"Levels of {results['target']}", columns, rows, caption)
