"""What the terminal and the report say about a run: verdict, headline numbers and tables."""

import math
from collections.abc import Mapping
from typing import Any

from gslf_uq.choices import MULTILEVEL
from gslf_uq.output.convergence_summary import summarise_convergence
from gslf_uq.output.digits import counted, listed, significant, to_error
from gslf_uq.output.estimate_summary import summarise_estimate
from gslf_uq.output.plain import Results
from gslf_uq.output.tables import Summary, Table

_ESTIMATORS = {
    "mc": "Monte Carlo",
    "qmc": "Quasi-Monte Carlo",
    "mlmc": "Multilevel Monte Carlo",
    "mlqmc": "Multilevel quasi-Monte Carlo",
    "subset": "Subset simulation",
    "smc": "Posterior by sequential Monte Carlo",
}
_TO_A_TOLERANCE = (*MULTILEVEL, "subset")
_ROUNDING = 1e-9  # of the inflow


def summarise(results: Results) -> Summary:
    """Word the results of any kind of study."""
    size = counted(results["samples"], "sample")
    doubts, warnings = [*map(describe_doubt, results.get("doubts", ()))], []
    if not results["complete"]:
        warnings.append(
            f"This run is unfinished, with {size} so far. "
            "The command that started it will continue it."
        )
    if results["kind"] == "convergence":
        subject, (headlines, tables) = "Convergence study", summarise_convergence(results)
    else:
        subject = f"{_ESTIMATORS[results['estimator']]} on {results['method']} meshes"
        headlines, tables = summarise_estimate(results)
        size = counted(results["solves"], "solve") if "stages" in results else size
    description = f"{subject} in {results['dimension']}D, from {size}."
    if results.get("estimator") in _TO_A_TOLERANCE:
        # Doubts about other quantities leave a run unconverged, though its target is accurate.
        if results["converged"]:
            description += f" It reached its tolerance: {_accuracy(results)}"
        elif not doubts or (results["rmse"] or math.inf) > (results["tolerance"] or 0):
            warnings.append(f"The tolerance was not reached: {_accuracy(results)}")
    if balance := results.get("water_balance"):
        tables.append(_balance_table(balance))
    tables = [table for table in tables if table.rows]
    notes = [note for note in results["notes"] if note not in doubts]
    name = results["provenance"]["name"]
    return Summary(name, description, warnings + doubts, headlines, tables, notes)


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


def describe_doubt(doubt: Mapping[str, Any]) -> str:
    withheld = f"No interval for {listed(doubt['quantities'])}. " if doubt["quantities"] else ""
    return f"{withheld}{doubt['cause']} {doubt['cure']}"


def _balance_table(balance: Results) -> Table:
    flows, rows = [term["inflow"] for term in balance["terms"]], []
    inflow, outflow = (sum(max(sign * flow, 0) for flow in flows) for sign in (1, -1))
    for term in balance["terms"]:
        numbers = term["inflow"], term["standard_error"]
        flow, error = (x and x * (abs(x) > _ROUNDING * inflow) for x in numbers)
        size = to_error(abs(flow), error) if error else significant(abs(flow), 4)
        sides = [size, ""] if flow >= 0 else ["", size]
        rows.append([f"{term['kind']} {term['name']}".strip(), *sides, significant(error, 2)])
    rows.append(["total", significant(inflow, 4), significant(outflow, 4), ""])
    caption = (
        f"Net flows, as means of {counted(balance['samples'], 'sample')}, without the error of the "
        f"mesh. In and out differ by {significant(abs(balance['imbalance']), 1)}."
    )
    return Table("Water balance", ["term", "in", "out", "standard error"], rows, caption)
