"""ESRI's ASCII grid: a header, then the rows from north to south."""

import math
import re

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.rasters.stored import Stored, check_size, is_nodata, numbers_in

_KEYS = "ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata(?:_value)?"
_ENTRY = re.compile(rf"\s*({_KEYS})[ \t]+(\S+)", re.IGNORECASE)
_USUAL_NODATA = -9999.0


def is_esri(text: str) -> bool:
    return _ENTRY.match(text) is not None


def read_esri(text: str) -> Stored:
    # ArcGIS writes the decimal comma of its locale. The format has no other commas.
    text = text.replace(",", ".")
    header, position = dict[str, float](), 0
    while entry := _ENTRY.match(text, position):
        key = entry[1].lower().replace("centre", "center").removesuffix("_value")
        position = entry.end()
        header[key] = float(numbers_in(entry[2], 1 + text.count("\n", 0, position))[0])
    columns, rows = (_count(header, key) for key in ("ncols", "nrows"))
    check_size(columns * rows)
    values = numbers_in(text[position:], 1 + text.count("\n", 0, position))
    if len(values) != columns * rows:
        raise InputError(
            f"its header announces {rows} rows of {columns} values, which are {rows * columns:,}, "
            f"but it has {len(values):,}."
        )
    values[is_nodata(values, header.get("nodata", _USUAL_NODATA))] = np.nan
    edges = _edges(header, "x", columns), _edges(header, "y", rows)
    return Stored("image", values.reshape(rows, columns), ("-y", "x"), edges)


def _entry(header: dict[str, float], *keys: str) -> tuple[str, float]:
    for key in keys:
        if math.isfinite(header.get(key, math.nan)):
            return key, header[key]
    raise InputError(f"its header has no number for {' or '.join(keys)}.")


def _count(header: dict[str, float], key: str) -> int:
    count = _entry(header, key)[1]
    if count < 1 or not count.is_integer():
        raise InputError(f"its {key} must be a whole number from 1 on, not {count:g}.")
    return int(count)


def _edges(header: dict[str, float], axis: str, count: int) -> Floats:
    key, step = _entry(header, "cellsize", f"d{axis}")
    if step <= 0:
        raise InputError(f"its {key} must be positive, not {step:g}.")
    key, start = _entry(header, f"{axis}llcorner", f"{axis}llcenter")
    return start + step * (np.arange(count + 1) - key.endswith("center") / 2)
