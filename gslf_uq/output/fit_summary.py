"""A fit as text: its summary, and its table for a study file."""

import json
import re
from collections.abc import Iterator

from gslf_uq.output.digits import Interval, count, half_width, significant, to_error
from gslf_uq.output.plain import Results
from gslf_uq.output.tables import Headline, Summary, Table

PARAMETERS = ("nu", "sigma", "correlation_length", "angle", "mean", "noise")


def value_name(results: Results) -> str:
    data = results["data"]
    return f"ln({data['value']})" if data["log"] else data["value"]


def axis_name(results: Results, axis: int) -> str:
    if axis < 2 and "angle" in results["intervals"]:
        return ("major axis", "minor axis")[axis]
    return results["data"]["coordinates"][axis]


def _interval(name: str, interval: Interval) -> str:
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
    description = (
        f"A Matérn field with noise in {len(results['data']['coordinates'])}D, by restricted "
        f"maximum likelihood, from {count(results['points'])} values in {results['table']}."
    )
    headlines = [
        Headline(name, value, interval if interval == "given" else f"95%: {interval}")
        for name, value, interval in rows
    ]
    caption = (
        "The intervals are from the profile likelihood. The noise is the standard deviation of a "
        "value about the field."
    )
    tables = [Table("Parameters", ["parameter", "estimate", "95% interval"], rows, caption)]
    caption = "Each place is predicted from all the others, with these parameters."
    tables.append(Table("Leave-one-out validation", ["measure", "value"], scores, caption))
    title, warnings = f"Fit of {value_name(results)}", [*results["undetermined"].values()]
    return Summary(title, description, warnings, headlines, tables, results["notes"])


def _rows(results: Results) -> Iterator[list[str]]:
    for name in PARAMETERS:
        value, interval = results[name], results["intervals"].get(name)
        if isinstance(value, list):
            for axis, (length, ends) in enumerate(zip(value, interval, strict=True)):
                label = f"{name}, {axis_name(results, axis)}"
                yield [label, significant(length), _interval(name, ends)]
        elif name == "mean":
            error = half_width(interval) or results["cross_validation"]["spread"]
            yield [name, to_error(value, error), _interval(name, interval)]
        elif name != "angle" or interval:
            yield [name, significant(value), _interval(name, interval)]


def field_table(results: Results) -> str:
    """The fit as the `[fields]` table of a study."""
    data = results["data"]
    letters = re.match(r"[A-Za-z]{1,2}(?![A-Za-z])", data["value"])
    name = f"ln{letters[0]}" if data["log"] and letters else "W"
    source = {key: value for key, value in data.items() if value is not False}
    pairs = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in source.items()]
    entries = {
        "covariance": '"matern"',
        "nu": f"{results['nu']:.4g}",
        "sigma": _number(results["sigma"]),
        "correlation_length": _number(results["correlation_length"]),
        "angle": f"{results['angle']:.3f}",  # a flat layer's dip is a fraction of a degree
        "mean": to_error(results["mean"], results["cross_validation"]["spread"] / 100),
        "data": f"{{ {', '.join(pairs)}, noise = {_number(results['noise'])} }}",
    }
    if "angle" not in results["intervals"]:
        del entries["angle"]
    remarks = dict.fromkeys(results["undetermined"], "  # the data do not determine this")
    if "noise" in remarks:
        remarks["data"] = "  # the data do not determine the noise"
    lines = [f"{key} = {text}{remarks.get(key, '')}" for key, text in entries.items()]
    return "\n".join([f"[fields.{name}]", *lines])


def _number(value: float | list[float]) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_number, value))}]"
    return significant(value, 4)
