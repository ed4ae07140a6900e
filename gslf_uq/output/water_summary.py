"""The tables of where the water goes: its balance, and where particles end."""

from typing import Any

from gslf_uq.output.digits import counted, significant, span, to_error
from gslf_uq.output.plain import Results
from gslf_uq.output.tables import Table

_ROUNDING = 1e-9  # of the turnover
_MOST_FEATURED = 12


def describe_end(kind: str, place: str) -> str:
    return "never leaves" if kind == "never" else f"{kind} {place}"


def without_ends(results: Results) -> dict[str, Any]:
    """The quantities but for the shares of the ends, which have a table of their own."""
    shares = {end["quantity"] for ends in results.get("ends", {}).values() for end in ends}
    return {name: item for name, item in results["quantities"].items() if name not in shares}


def featured(results: Results) -> dict[str, Any]:
    """The quantities that get a headline and a plot: the target, and the first of the others."""
    quantities = without_ends(results)
    names = {*sorted(quantities, key=lambda name: name != results.get("target"))[:_MOST_FEATURED]}
    return {name: item for name, item in quantities.items() if name in names}


def ends_table(results: Results) -> Table:
    rows = []
    for name, ends in results.get("ends", {}).items():
        for row, end in enumerate(ends):
            share = results["quantities"][end["quantity"]]
            error = share["standard_error"] or None
            numbers = [to_error(share["mean"], error), span(share["ci"], error)]
            place = describe_end(end["kind"], end["name"])
            rows.append(["" if row else name, place, end["quantity"], *numbers])
    columns = ["particle", "end", "in formulas", "share", "95% interval"]
    return Table("Where the particles end", columns, rows)


def balance_table(results: Results) -> Table:
    columns = ["term", "in", "out", "standard error"]
    if not (balance := results.get("water_balance")):
        return Table("Water balance", columns, [])
    flows = [term["inflow"] for term in balance["terms"]]
    inflow, outflow = (sum(max(sign * flow, 0) for flow in flows) for sign in (1, -1))
    rows = [_balance_row(term, _ROUNDING * inflow) for term in balance["terms"]]
    rows.append(["total", significant(inflow, 4), significant(outflow, 4), ""])
    caption = (
        f"Net flows, as means of {counted(balance['samples'], 'sample')}, without the error of the "
        f"mesh. In and out differ by {significant(abs(balance['imbalance']), 1)}."
    )
    return Table("Water balance", columns, rows, caption)


def _balance_row(term: dict[str, Any], rounding: float) -> list[str]:
    flow, error = term["inflow"] * (abs(term["inflow"]) > rounding), term["standard_error"]
    error = error and error * (error > rounding)
    size = to_error(abs(flow), error) if error else significant(abs(flow), 4)
    sides = [size, ""] if flow >= 0 else ["", size]
    return [f"{term['kind']} {term['name']}".strip(), *sides, significant(error, 2)]
