"""Numbers as people write them. What 1,234 means is taken from the table, or else refused."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from gslf_uq.tables.sheets import Cell

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_PLAIN = str.maketrans("−–dD\u00a0\u202f\u2009'’", "--ee     ")
_PLAIN |= {code + 0xFEE0: code for code in map(ord, "0123456789.,+-")}  # of full width
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} ][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in _OTHER.items()
}


def _plain(cell: str) -> str:
    return cell.lstrip("'").translate(_PLAIN)  # spreadsheets mark text with an apostrophe


def _readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that it can have."""
    if not isinstance(cell, str):
        return dict.fromkeys(_OTHER, cell)
    text = _plain(cell)
    return {
        mark: float(text.replace(other, "").replace(" ", "").replace(mark, "."))
        for mark, other in _OTHER.items()
        if _PATTERNS[mark].fullmatch(text) and not (other in text and "e" in text.lower())
    }


def is_number(cell: Cell) -> bool:
    return bool(_readings(cell))


@dataclass(frozen=True)
class Habits:
    """What the cells that can be read in one way only show of how numbers are written."""

    decimal: frozenset[str]
    thousands: frozenset[str]
    whole: bool  # some cells have no mark at all

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> "Habits":
        decimal, thousands, whole = set(), set(), False
        for cell in cells:
            readings = _readings(cell)
            whole |= isinstance(cell, str) and cell.isdigit()
            if isinstance(cell, str) and len(readings) == 1:
                (mark,) = readings
                decimal.add(mark)
                thousands |= {_OTHER[mark]} & set(cell)
        return cls(frozenset(decimal), frozenset(thousands), whole)


def number(cell: Cell, column: Habits, table: Habits, separator: str) -> float:
    """The value of a cell. The ValueError of one that has none continues a sentence about it."""
    readings = _readings(cell)
    if not readings:
        raise ValueError(_why_not(str(cell)))
    if not all(map(math.isfinite, readings.values())):
        raise ValueError("is too large a number. Correct it, or delete the row.")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    mark = "." if "." in str(cell) else ","
    other = _OTHER[mark]
    shown = column.decimal or table.decimal
    if shown == {mark}:
        return readings[mark]
    if shown == {other} and (mark in table.thousands or mark == separator):
        return readings[other]
    # Files with decimal commas are the ones that are separated by semicolons.
    if not shown and (separator != ";" if mark == "." else separator == ";" and not column.whole):
        return readings[mark]
    if not shown and mark == "." and not column.whole:
        return readings[mark]
    raise ValueError(
        f"may be {readings[mark]:g} or {readings[other]:g}, and the table does not show whether "
        f"its {_NAMES[mark]} is a decimal mark. Save the table with one decimal mark and no "
        "separator of thousands, or as .xlsx."
    )


def _why_not(cell: str) -> str:
    if cell[:1] in "<>≤≥" or cell.casefold().replace(".", "") in ("nd", "bdl", "lod"):
        return (
            "is a limit, not a measurement. Put a number in its place, or delete the row; "
            "either choice biases the result if there are many."
        )
    if cell.startswith("="):
        return "is a formula without a stored result. Open and save the file as a spreadsheet."
    if re.match(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d\d|\d\d?[-. ]+[A-Z][a-z]{2}$", cell):
        return "is a date, which a spreadsheet may have made of a number. Type the number again."
    return "is not a number. Write it without unit or remark, or delete the row."
