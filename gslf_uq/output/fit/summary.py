"""A fit in words and tables, for the terminal and the report."""

from collections.abc import Iterator

from gslf_uq.output.digits import Interval, count, half_width, significant, to_error
from gslf_uq.output.plain import Results
from gslf_uq.output.summary import Summary
from gslf_uq.output.tables import Headline, Table

PARAMETERS = ("nu", "sigma", "correlation_length", "angle", "mean", "noise")


def value_name(results: Results) -> str:
    data = results["data"]
    return f"ln({data['value']})" if data["log"] else data["value"]


def axis_name(results: Results, axis: int) -> str:
    if axis < 2 and "angle" in results["intervals"]:
        return ("major axis", "minor axis")[axis]
    return results["data"]["coordinates"][axis]


def interval_text(name: str, interval: Interval) -> str:
    if interval is None:
        return "given"
    low, high = interval
    if high is None:
        return f"{significant(low)} or more" if low else "any"
    if name in ("mean", "angle"):
        return " to ".join(to_error(end, half_width(interval)) for end in interval)
    if not low and name != "noise":
        return f"{significant(high)} or less"
    return f"{significant(low)} to {significant(high)}"


def summarise_fit(results: Results) -> Summary:
    rows, validation = list(_rows(results)), results["cross_validation"]
    scores = [
        ["root-mean-square error", significant(validation["rmse"])],
        ["standard deviation of the values", significant(validation["spread"])],
        ["values within their 95% interval", f"{validation['coverage']:.1%}"],
    ]
    return Summary(
        title=f"Fit of {value_name(results)}",
        description=(
            f"A Matérn field with noise in {len(results['data']['coordinates'])}D, by restricted "
            f"maximum likelihood, from {count(results['points'])} values in {results['table']}."
        ),
        warnings=list(results["undetermined"].values()),
        headlines=[
            Headline(name, value, interval if interval == "given" else f"95%: {interval}")
            for name, value, interval in rows
        ],
        tables=[
            Table(
                "Parameters",
                ["parameter", "estimate", "95% interval"],
                rows,
                "The intervals are from the profile likelihood. The noise is the standard "
                "deviation of a value about the field.",
            ),
            Table(
                "Leave-one-out validation",
                ["measure", "value"],
                scores,
                "Each place is predicted from all the others, with these parameters.",
            ),
        ],
        notes=results["notes"],
    )


def _rows(results: Results) -> Iterator[list[str]]:
    for name in PARAMETERS:
        value, interval = results[name], results["intervals"].get(name)
        if isinstance(value, list):
            for axis, (length, ends) in enumerate(zip(value, interval, strict=True)):
                label = f"{name}, {axis_name(results, axis)}"
                yield [label, significant(length), interval_text(name, ends)]
        elif name == "mean":
            error = half_width(interval) or results["cross_validation"]["spread"]
            yield [name, to_error(value, error), interval_text(name, interval)]
        elif name != "angle" or interval:
            yield [name, significant(value), interval_text(name, interval)]
