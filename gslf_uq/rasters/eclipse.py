"""Eclipse keyword files: x runs fastest, then y, and the top layer comes first."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.rasters.eclipse_grid import GEOMETRY, widths_of
from gslf_uq.rasters.stored import Stored, check_size, choose, numbers_in

_WORD = re.compile(r"\s*([A-Za-z][\w+-]*)")
_RECORD = re.compile(r"((?:[^/']+|'[^'\n]*')*+)/[^\n]*")
_NUMERIC = re.compile(r"\s*[-+.\d]")
_REPEAT = re.compile(r"(?<!\S)(\d+)\*(\S*)")
_EDITS = {"EQUALS", "COPY", "ADD", "MULTIPLY"}
_OTHER_EDITS = {"COPYBOX", "MAXVALUE", "MINVALUE", "OPERATE", "OPERATER"} | {
    f"{edit}REG" for edit in ("ADD", "COPY", "EQUAL", "MULTI")
}
_NO_PROPERTIES = "DIMENS", "SPECGRID", "ACTNUM", "MAPAXES", "BOX"
_NOT_FOLLOWED = "Its INCLUDE keywords are not followed."


class _Record(NamedTuple):
    keyword: str
    text: str
    line: int
    is_boxed: bool

    @property
    def words(self) -> list[str]:
        return self.text.replace("'", " ").upper().split()

    @property
    def target(self) -> str:
        """The array that it gives or changes."""
        if self.keyword not in _EDITS | _OTHER_EDITS:
            return self.keyword
        return [*self.words, ""][self.keyword.startswith("COPY")]


def read_eclipse(text: str, array: str | None, cells: int | None) -> Stored:
    """`cells` is their number, if the study gives it."""
    records = [*_records(re.sub(r"--[^\n]*", "", text))]
    notes = (_NOT_FOLLOWED,) * any(record.keyword == "INCLUDE" for record in records)
    is_edit = _EDITS | _OTHER_EDITS
    given = {r.target: None for r in records if r.keyword in is_edit or _NUMERIC.match(r.text)}
    names = [name for name in given if name not in (*GEOMETRY, *_NO_PROPERTIES)]
    if not names:
        raise InputError(
            "it is no ESRI ASCII grid, GeoTIFF or NumPy file, and has no Eclipse keyword that is "
            f"followed by numbers and a slash. {''.join(notes)}".strip()
        )
    name = choose(array, given if array and array.upper() in given else names)
    shape = _shape(records)
    size = math.prod(shape) if shape else cells
    values = _array(records, name, size)
    if "ACTNUM" in given and name != "ACTNUM":
        active = _array(records, "ACTNUM", len(values))
        if len(active) != len(values):
            raise InputError(f"ACTNUM has {len(active):,} values, and {name} has {len(values):,}.")
        values = np.where(active == 0, np.nan, values)
    geometry = {key: _array(records, key, size) for key in given if key in GEOMETRY}
    if shape is None:
        if any(np.ptp(sizes) > 0 for sizes in geometry.values()):
            raise InputError(
                f"its cells differ in size or depth, by {', '.join(geometry)}, but it does not "
                "count them. Add the keyword DIMENS, with the numbers along x, y and z."
            )
        return Stored("reservoir", values, notes=notes)
    if len(values) != size:
        raise InputError(
            f"{name} has {len(values):,} values, but its grid has "
            f"{' × '.join(map(str, shape[::-1]))} cells."
        )
    axes, widths = widths_of(geometry, shape)
    return Stored("reservoir", values.reshape(shape), axes, widths=widths, notes=notes)


def _records(text: str) -> Iterator[_Record]:
    """A keyword has no record, or one, or a list that ends with an empty one."""
    position, line, keyword, is_boxed = 0, 1, "", False
    while True:
        start, in_list = position, keyword in _EDITS | _OTHER_EDITS
        if not in_list and (word := _WORD.match(text, position)):
            keyword, position = word[1].upper(), word.end()
            is_boxed = keyword == "BOX" or (is_boxed and keyword != "ENDBOX")
            if keyword == "TITLE" and (title := re.compile(r"\s*[^\n]*").match(text, position)):
                keyword, position = "", title.end()
        elif record := _RECORD.match(text, position):
            if keyword and record[1].strip():
                yield _Record(keyword, record[1], line, is_boxed)
            keyword, position = keyword if in_list and record[1].strip() else "", record.end()
        elif keyword and _NUMERIC.match(text, position):
            raise InputError(
                f"no slash ends the values of {keyword}, from line {line} on. It is truncated, or "
                "is no ESRI ASCII grid, GeoTIFF, NumPy file or Eclipse keyword file."
            )
        else:
            return
        line += text.count("\n", start, position)


def _shape(records: list[_Record]) -> tuple[int, ...] | None:
    """Layers, rows and columns."""
    for record in records:
        if record.keyword in ("DIMENS", "SPECGRID"):
            counts = _expanded(record._replace(text=" ".join(record.words[:3])))[:3]
            if len(counts) < 3 or not (counts >= 1).all() or (counts % 1).any():
                raise InputError(f"{record.keyword} must start with three whole numbers.")
            check_size(int(counts.prod()))
            return tuple(map(int, counts[::-1]))
    return None


def _array(records: list[_Record], name: str, size: int | None) -> Floats:
    """Its values after all these records."""
    values = None
    for place, record in enumerate(records):
        if record.target != name:
            continue
        keyword, words = record.keyword, [] if record.keyword == name else record.words
        is_partial = any(not re.fullmatch(r"\d*\*", word) for word in words[2:])
        if record.is_boxed or is_partial or keyword in _OTHER_EDITS or len(words) == 1:
            raise InputError(
                f"{keyword}, near line {record.line}, sets {name} in a way that is not read: "
                "only whole arrays are, and EQUALS, COPY, ADD and MULTIPLY on them. Export the "
                "array as it is in the end."
            )
        if keyword == name:
            values = _expanded(record)
        elif keyword == "COPY":
            values = _array(records[:place], words[0], size)
        elif keyword == "EQUALS":
            values = np.full(size or 1, numbers_in(words[1], record.line)[0])
        elif values is not None:
            operation = np.add if keyword == "ADD" else np.multiply
            values = operation(values, numbers_in(words[1], record.line)[0])
    if values is None:
        raise InputError(f"it uses {name}, but gives it no values.")
    return values


def _expanded(record: _Record) -> Floats:
    """3*7 stands for 7 7 7, and 3* for three missing values."""
    if "*" not in record.text:
        return numbers_in(record.text, record.line)
    values = numbers_in(_REPEAT.sub(lambda found: found[2] or "nan", record.text), record.line)
    counts = [int(word.partition("*")[0]) if "*" in word else 1 for word in record.text.split()]
    check_size(sum(counts))
    return values.repeat(counts)
