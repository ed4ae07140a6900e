"""The tables of a posterior, and the stages of any sequential run."""

import math
from typing import Any

from gslf_uq.output.digits import count, half_width, significant, span, to_error
from gslf_uq.output.plain import Results
from gslf_uq.output.tables import Headline, Table, interval_detail
from gslf_uq.output.water_summary import without_ends

_MOST_OBSERVATIONS = 8


def evidence_headlines(results: Results) -> list[Headline]:
    if (value := results.get("log_evidence")) is None:
        return []
    interval = results["log_evidence_ci"]
    error = (half_width(interval) or 2) / 2
    return [
        Headline("log evidence", to_error(value, error), interval_detail(span(interval, error)))
    ]


def posterior_tables(results: Results) -> list[Table]:
    if results["kind"] != "posterior":
        return []
    evidence = [[line.label, line.value, line.detail] for line in evidence_headlines(results)]
    caption = "Of two models of the same observations, the data favour that with the higher."
    return [
        _narrowing(results),
        Table("Evidence", ["", "value", "interval"], evidence, caption),
        _observations(results),
    ]


def _narrowing(results: Results) -> Table:
    def row(law: dict[str, Any]) -> list[str]:
        quantiles, deviation = law["quantiles"], law["standard_deviation"]
        error = min(deviation or 0, abs(law["mean"] or 0) or math.inf) / 3
        is_event = not quantiles or not law["percentiles"] or len({*law["percentiles"]}) <= 2
        ends = "" if is_event else span((quantiles["0.05"], quantiles["0.95"]), error)
        return [to_error(law["mean"], error), significant(deviation, 2), ends]

    rows = [
        [title, name, *row(law)]
        for quantity, after in without_ends(results).items()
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


def stage_table(results: Results) -> Table:
    is_tempered = results["kind"] == "posterior"
    rows = [
        [str(number), significant(stage["temperature" if is_tempered else "margin"])]
        + ([] if is_tempered else [significant(math.exp(stage["log_mass"]), 2)])
        + [count(stage["solves"]), f"{stage['acceptance']:.0%}" if stage["acceptance"] else ""]
        for number, stage in enumerate(results["stages"])
    ]
    goals = ["temperature"] if is_tempered else ["margin", "probability"]
    caption = "" if is_tempered else "Of the first wave. The event is a margin above 0."
    return Table("Stages", ["stage", *goals, "solves", "accepted"], rows, caption)
