"""The headlines and tables of a convergence study."""

from typing import Any

from gslf_uq.choices import is_fitted
from gslf_uq.output.digits import MISSING, count, half_width, significant, span, to_error
from gslf_uq.output.plain import Results
from gslf_uq.output.tables import Headline, Table, interval_detail


def _rate(rate: float | None) -> str:
    return MISSING if rate is None else f"{rate:z.2f}"


def _rate_span(interval: list[float | None] | None) -> str:
    return MISSING if not interval or None in interval else " to ".join(map(_rate, interval))


def rate_headlines(results: Results) -> list[Headline]:
    return [
        Headline(
            f"{name}: rate {against}",
            _rate(method[key]),
            interval_detail(_rate_span(method[f"{key}_ci"])),
        )
        for key, against in (("rate_h", "per halving of h"), ("rate", "against cells"))
        for name, method in results["methods"].items()
        if method.get(key) is not None
    ]


def _rate_table(results: Results, key: str, title: str, caption: str) -> Table:
    def cells(method: dict[str, Any], key: str) -> list[str]:
        return [_rate(method.get(key)), _rate_span(method.get(f"{key}_ci"))]

    rows = [
        [name, *cells(method, key), *cells(method, f"tail_{key}")]
        for name, method in results["methods"].items()
    ]
    return Table(
        title, ["method", key, "95% interval", "last 3 levels", "95% interval"], rows, caption
    )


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
    cutting = ""
    if any(map(is_fitted, methods)):
        cutting = (
            " Cutting adds most cells to the coarse levels, which steepens this slope:"
            " compare methods by their errors at equal cells."
        )
    columns = ["level", "cells", "unknowns", "RMSE", "95% interval", "s/sample"]
    tables = [
        _rate_table(
            results,
            "rate_h",
            "Convergence rates per halving of h",
            f"The RMSE, in the {results.get('norm', 'H¹')} norm, falls as h^rate_h, with the h of "
            "the uniform level.",
        ),
        _rate_table(
            results,
            "rate",
            "Convergence rates against cells",
            f"The RMSE falls as cells^(-rate/{results['dimension']}).{cutting}",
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
