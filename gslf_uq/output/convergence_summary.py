"""The headlines and tables of a convergence study."""

from typing import Any

from gslf_uq.output.digits import MISSING, count, half_width, significant, span, to_error
from gslf_uq.output.plain import Results
from gslf_uq.output.tables import Headline, Table, interval_detail


def _rate(rate: float | None) -> str:
    return MISSING if rate is None else f"{rate:z.2f}"


def _rate_span(interval: list[float | None] | None) -> str:
    return MISSING if not interval or None in interval else " to ".join(map(_rate, interval))


def rate_headlines(results: Results) -> list[Headline]:
    return [
        Headline(f"rate, {name}", _rate(m["rate"]), interval_detail(_rate_span(m["rate_ci"])))
        for name, m in results["methods"].items()
        if m["rate"] is not None
    ]


def convergence_tables(results: Results) -> list[Table]:
    def row(level: dict[str, Any], error: str, interval: str) -> list[str]:
        return [
            str(level["level"]),
            count(level["cells"]),
            count(level["dofs"]),
            error,
            interval,
            significant(level["seconds"], 2),
        ]

    def measured(level: dict[str, Any]) -> list[str]:
        value, width = level["rmse"], half_width(level["rmse_ci"])
        error = to_error(value, width) if width else significant(value, 4)
        return row(level, error, span(level["rmse_ci"]))

    methods = results["methods"]
    columns = ["level", "cells", "unknowns", "RMSE", "95% interval", "s/sample"]
    tables = [
        Table(
            "Convergence rates",
            ["method", "rate", "95% interval", "last 3 levels", "95% interval"],
            [
                [
                    name,
                    _rate(method["rate"]),
                    _rate_span(method["rate_ci"]),
                    _rate(method["tail_rate"]),
                    _rate_span(method["tail_rate_ci"]),
                ]
                for name, method in methods.items()
            ],
            "The RMSE, in the H¹ norm, falls as h^rate.",
        ),
        *(
            Table(f"Errors: {name}", columns, [measured(level) for level in method["levels"]])
            for name, method in methods.items()
        ),
    ]
    if (reference := results["reference"]) and results["samples"]:
        caption = "The reference's own error is extrapolated from the levels beneath it."
        title = f"Reference: {reference['method']}"
        extrapolated = row(reference, significant(reference["error"], 2), MISSING)
        tables.append(Table(title, columns, [extrapolated], caption))
    return tables
