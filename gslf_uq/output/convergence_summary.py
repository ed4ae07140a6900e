"""The headlines and tables of a convergence study."""

from typing import Any

from gslf_uq.choices import is_fitted
from gslf_uq.output.digits import MISSING, count, half_width, significant, span, to_error
from gslf_uq.output.plain import Results
from gslf_uq.output.tables import Headline, Table, headline

_RATES = {"rate_h": "per halving of h", "rate": "against cells"}
_COLUMNS = ["level", "cells", "unknowns", "RMSE", "95% interval", "s/sample"]
_CUTTING = (
    " Cutting adds most cells to the coarse levels, which steepens this slope:"
    " compare methods by their errors at equal cells."
)


def summarise_convergence(results: Results) -> tuple[list[Headline], list[Table]]:
    methods, headlines, tables = results["methods"], [], []
    captions = {
        "rate_h": f"The RMSE, in the {results.get('norm', 'H¹')} norm, falls as h^rate_h, with the "
        "h of the uniform level.",
        "rate": f"The RMSE falls as cells^(-rate/{results['dimension']})."
        + _CUTTING * any(map(is_fitted, methods)),
    }
    for key, against in _RATES.items():
        rows = [[name, *_rate(m, key), *_rate(m, f"tail_{key}")] for name, m in methods.items()]
        columns = ["method", key, "95% interval", "last 3 levels", "95% interval"]
        tables.append(Table(f"Convergence rates {against}", columns, rows, captions[key]))
        known = [row for row in rows if row[1] != MISSING]
        headlines += [headline(f"{row[0]}: rate {against}", row[1], row[2]) for row in known]
    for name, method in methods.items():
        rows = [_row(level, *_rmse(level)) for level in method["levels"]]
        tables.append(Table(f"Errors: {name}", _COLUMNS, rows))
    if (reference := results["reference"]) and results["samples"]:
        caption = "The reference's own error is extrapolated from the levels beneath it."
        row = _row(reference, significant(reference["error"], 2), MISSING)
        tables.append(Table(f"Reference: {reference['method']}", _COLUMNS, [row], caption))
    return headlines, tables


def _rate(method: dict[str, Any], key: str) -> tuple[str, str]:
    rate, (low, high) = method.get(key), method.get(f"{key}_ci") or (None, None)
    interval = MISSING if None in (low, high) else f"{low:z.2f} to {high:z.2f}"
    return MISSING if rate is None else f"{rate:z.2f}", interval


def _rmse(level: dict[str, Any]) -> tuple[str, str]:
    value, width = level["rmse"], half_width(level["rmse_ci"])
    return to_error(value, width) if width else significant(value, 4), span(level["rmse_ci"])


def _row(level: dict[str, Any], error: str, interval: str) -> list[str]:
    sizes = count(level["cells"]), count(level["dofs"])
    return [str(level["level"]), *sizes, error, interval, significant(level["seconds"], 2)]
