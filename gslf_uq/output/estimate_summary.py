"""The headlines and tables of an estimate, a posterior or a rare event."""

import math
from typing import Any

from gslf_uq.choices import MULTILEVEL
from gslf_uq.output.digits import count, half_width, significant, span, to_error
from gslf_uq.output.plain import Results
from gslf_uq.output.tables import Headline, Table, describe_end, featured, headline, without_ends

_REPORTED = ("0.1", "0.5", "0.9")
_MOST_OBSERVATIONS = 8


def summarise_estimate(results: Results) -> tuple[list[Headline], list[Table]]:
    quantities = without_ends(results)
    headlines = [
        headline(f"mean of {name}", *_mean(each), ", bias aside" if each["bias"] is None else "")
        for name, each in featured(results).items()
        if each["mean"] is not None
    ]
    tables, evidence = [_means(quantities)], []
    if (value := results.get("log_evidence")) is not None:
        interval = results["log_evidence_ci"]
        error = (half_width(interval) or 2) / 2
        evidence = [headline("log evidence", to_error(value, error), span(interval, error))]
    if results["kind"] == "posterior":
        caption = "Of two models of the same observations, the data favour that with the higher."
        table = Table("Evidence", ["", "value", "interval"], [*map(list, evidence)], caption)
        tables += [_before_and_after(quantities), table, _observations(results)]
    work = _stages(results) if "stages" in results else _levels(results)
    return headlines + evidence, [*tables, _ends(results), _distributions(quantities), work]


def _mean(quantity: dict[str, Any]) -> tuple[str, str]:
    """The mean and its interval, rounded to suit the sampling error and the bias."""
    error = math.hypot(quantity["standard_error"] or 0, quantity["bias"] or 0)
    return to_error(quantity["mean"], error), span(quantity["ci"], error)


def _means(quantities: dict[str, Any]) -> Table:
    rows = []
    for name, quantity in quantities.items():
        mean, interval = _mean(quantity)
        errors = [significant(quantity[key], 2) for key in ("standard_error", "bias")]
        rows.append([name, mean, *errors, interval])
    caption = (
        "The standard error comes from sampling and the bias from the mesh and the fields' "
        "resolution. The interval allows for as much of the bias as is known."
    )
    columns = ["quantity", "mean", "standard error", "bias", "95% interval"]
    return Table("Means", columns, rows, caption)


def _ends(results: Results) -> Table:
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


def _distributions(quantities: dict[str, Any]) -> Table:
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
    """Round a value to suit its interval, or else its spread, to three digits at least."""
    error = (ci[1] - ci[0]) / 4 if ci else min(deviation or 0, abs(value) / 10)
    return [to_error(value, error), span(ci, error)]


def _levels(results: Results) -> Table:
    rows = []
    for level in results["levels"]:
        known = (level["variance"] or 0) > 0 and level["samples"]
        error = math.sqrt(level["variance"] / level["samples"]) if known else None
        moments = [to_error(level["mean"], error), significant(level["variance"])]
        work = [count(level["cost"]), significant(level["seconds"], 2)]
        rows.append([str(level["level"]), count(level["samples"]), *moments, *work])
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


def _before_and_after(quantities: dict[str, Any]) -> Table:
    def row(law: dict[str, Any]) -> list[str]:
        quantiles, deviation = law["quantiles"], law["standard_deviation"]
        error = min(deviation or 0, abs(law["mean"] or 0) or math.inf) / 3
        is_event = not quantiles or not law["percentiles"] or len({*law["percentiles"]}) <= 2
        ends = "" if is_event else span((quantiles["0.05"], quantiles["0.95"]), error)
        return [to_error(law["mean"], error), significant(deviation, 2), ends]

    rows = [
        [title, name, *row(law)]
        for quantity, after in quantities.items()
        for title, name, law in ((quantity, "prior", after["prior"]), ("", "posterior", after))
    ]
    caption = "The range holds the true value with a probability of 90%."
    return Table("Before and after", ["quantity", "", "mean", "std. dev.", "range"], rows, caption)


def _observations(results: Results) -> Table:
    def misfit(each: dict[str, Any]) -> float:
        return (each["simulated"] - each["value"]) / each["noise"]

    worst = sorted(results["observations"], key=lambda each: -abs(misfit(each)))
    rows = [
        [
            each["name"],
            *(to_error(each[key], each["noise"]) for key in ("value", "simulated")),
            f"{misfit(each):+z.1f}",
        ]
        for each in worst[:_MOST_OBSERVATIONS]
    ]
    caption = "The misfit is in units of the noise."
    if len(worst) > len(rows):
        caption += f" These fit worst, of {len(worst):,}; observations.csv has all."
    return Table("Observations", ["", "observed", "simulated", "misfit"], rows, caption)


def _stages(results: Results) -> Table:
    is_tempered = results["kind"] == "posterior"
    rows = [
        [str(number), significant(stage["temperature" if is_tempered else "margin"])]
        + ([] if is_tempered else [significant(math.exp(stage["log_mass"]), 2)])
        + [count(stage["solves"]), f"{stage['acceptance']:.0%}" if stage["acceptance"] else ""]
        for number, stage in enumerate(results["stages"])
    ]
    goals = ["temperature"] if is_tempered else ["margin", "probability"]
    caption = "" if is_tempered else "Of the first replicate. The event is a margin above 0."
    return Table("Stages", ["stage", *goals, "solves", "accepted"], rows, caption)
