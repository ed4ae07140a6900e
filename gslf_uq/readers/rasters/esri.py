"""ESRI's ASCII grid: a header, then the rows from north to south."""

import math
import re
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.readers.files import decoded
from gslf_uq.readers.rasters import stored
from gslf_uq.readers.rasters.stored import Layout, Stored, marked_missing, numbers_in

_KEYS = "ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata(?:_value)?"
_ENTRY = re.compile(rf"\s*({_KEYS})[ \t]+(\S+)", re.IGNORECASE)
_HEADER = re.compile(r"^\W*n(?:cols|rows)\b", re.IGNORECASE | re.MULTILINE)
_USUAL_NODATA = -9999.0
_NO_NUMBER = re.compile(r"null|1\.#(?:QNAN|IND)0*")  # as some programs write nan
_GROUPED = r"(?<!\S)[-+]?[1-9]\d{0,2}%s\d{3}(?!\S)"
_DECIMAL_COMMA = re.compile(rf"(?<!\S)(?!{_GROUPED % ','})[-+]?\d*,\d")


def is_esri(start: bytes) -> bool:
    text = re.sub(r"--.*", "", decoded(start).replace("\r", "\n"))
    return bool(_ENTRY.match(text) or _HEADER.search(text))


def read_esri(path: Path, array: str | None, _: Layout, nodata: float | None) -> Stored:
    if array is not None:
        raise InputError("an ESRI grid holds one array, without a name. Leave `array` out.")
    if not _ENTRY.match(text := stored.text_of(path)):
        first = text.lstrip().partition("\n")[0]
        raise InputError(
            f"it starts with '{first[:30]}', but an ESRI ASCII grid starts with its header, in "
            "lines such as 'ncols 20'. Remove all that stands above it, and any other signs in it."
        )
    text = _with_decimal_points(_NO_NUMBER.sub("nan", text))
    header, position = dict[str, float](), 0
    while entry := _ENTRY.match(text, position):
        key = entry[1].lower().replace("centre", "center").removesuffix("_value")
        position = entry.end()
        line = 1 + text.count("\n", 0, position)
        value = float(numbers_in(entry[2], line)[0])
        if key in header and header[key] != value:
            raise InputError(f"line {line} gives {entry[1]} a second value. Remove one of them.")
        header[key] = value
    x, y = (_edges(header, axis, count) for axis, count in (("x", "ncols"), ("y", "nrows")))
    columns, rows = len(x) - 1, len(y) - 1
    stored.check_size(columns * rows)
    values = numbers_in(text[position:], 1 + text.count("\n", 0, position))
    if len(values) != columns * rows:
        raise InputError(
            f"its header announces {rows} rows of {columns} values, which are {rows * columns:,}, "
            f"but it has {len(values):,}."
        )
    values = marked_missing(marked_missing(values, header.get("nodata", _USUAL_NODATA)), nodata)
    return Stored(values.reshape(rows, columns), ("-y", "x"), (x, y))


def _with_decimal_points(text: str) -> str:
    """The text with points for the decimal commas of ArcGIS. A doubtful 1,200 is refused."""
    if "," not in text:
        return text
    values = text[max(entry.end() for entry in _ENTRY.finditer(text[:5000])) :]
    doubtful = re.search(r"(?<!\S)(?:[^\s,]*,(?!\d)|\S*[.,]\d*,|\S*,\d*\.)\S*", text)
    if "," in values and "." in values:
        doubtful = doubtful or re.search(_GROUPED % "[.,]", text)
    if not _DECIMAL_COMMA.search(text):
        doubtful = doubtful or re.search(_GROUPED % ",", text)
    if doubtful:
        line = 1 + text.count("\n", 0, doubtful.start())
        raise InputError(
            f"line {line} has '{doubtful[0][:30]}', and it is unclear whether its commas mark "
            "decimals. Write decimals with a point, thousands without a separator, and spaces "
            "between the values."
        )
    return text.replace(",", ".")


def _entry(header: dict[str, float], *keys: str) -> tuple[str, float]:
    for key in keys:
        if math.isfinite(header.get(key, math.nan)):
            return key, header[key]
    raise InputError(f"its header has no number for {' or '.join(keys)}.")


def _edges(header: dict[str, float], axis: str, count_key: str) -> Floats:
    if (count := _entry(header, count_key)[1]) < 1 or not count.is_integer():
        raise InputError(f"its {count_key} must be a whole number from 1 on, not {count:g}.")
    stored.check_size(int(count))
    key, step = _entry(header, "cellsize", f"d{axis}")
    if step <= 0:
        raise InputError(f"its {key} must be positive, not {step:g}.")
    key, start = _entry(header, f"{axis}llcorner", f"{axis}llcenter")
    edges = start + step * (np.arange(count + 1) - key.endswith("center") / 2)
    implied = {f"d{axis}": step, f"{axis}llcenter": edges[0] + step / 2}
    for other, value in implied.items():
        if abs(header.get(other, value) - value) > 1e-3 * step:
            raise InputError(f"its {other} contradicts the rest of its header. Remove one entry.")
    return edges
