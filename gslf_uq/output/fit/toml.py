"""A fit as the `[fields]` table of a study."""

import json
import re

from gslf_uq.output.digits import significant, to_error
from gslf_uq.output.plain import Results


def field_table(results: Results) -> str:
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
