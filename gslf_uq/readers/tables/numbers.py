"""Numbers as people write them. What 1,234 means is taken from the table, or else refused."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median

from gslf_uq.readers.tables.sheets import Cell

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


def readings_of(cell: Cell) -> dict[str, float]:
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
    return bool(readings_of(cell))


def with_last_digit(cell: Cell, mark: str) -> tuple[float, float]:
    """The cell's value, by this decimal mark if it allows, and the unit of its last digit."""
    if not (readings := readings_of(cell)):
        return math.nan, 0
    text = _plain(cell) if isinstance(cell, str) else repr(cell).replace(".", mark)
    mark = mark if mark in readings else _OTHER[mark]
    mantissa, _, exponent = text.lower().partition("e")
    decimals = len(mantissa.partition(mark)[2]) * (isinstance(cell, str) or cell % 1 != 0)
    return readings[mark], float(f"1e{int(exponent or 0) - decimals}")


@dataclass(frozen=True)
class Habits:
    """What the cells that can be read in one way only show of how numbers are written."""

    decimal: frozenset[str]
    thousands: frozenset[str]
    whole: bool  # some cells have no mark at all
    straddles: bool  # these are nearer to the others if those count thousands, as 980 and 1.020

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> "Habits":
        decimal, thousands, whole, marked = set(), set(), [], []
        for cell in cells:
            sizes = {mark: abs(value) for mark, value in readings_of(cell).items()}
            if len(set(sizes.values())) > 1:
                marked.append(min(sizes.values()))
            elif len(sizes) == 2:
                whole.append(sizes["."])
            elif sizes:
                (mark,) = sizes
                decimal.add(mark)
                thousands |= {_OTHER[mark]} & set(str(cell))
        straddles = bool(whole and marked) and 1000 > median(whole) > 1000**0.5 * median(marked)
        return cls(frozenset(decimal), frozenset(thousands), bool(whole), straddles)


def number(cell: Cell, column: Habits, table: Habits, separator: str, decimal: str | None) -> float:
    """The value of a cell. The ValueError of one that has none continues a sentence about it."""
    readings = readings_of(cell)
    if not readings:
        raise ValueError(_why_not(str(cell)))
    if not all(map(math.isfinite, readings.values())):
        raise ValueError("is too large a number. Correct it, or delete the row.")
    if decimal:
        if decimal not in readings:
            raise ValueError(f'is no number with decimal = "{decimal}". Correct it, or that key.')
        return readings[decimal]
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    mark = "." if "." in str(cell) else ","
    other = _OTHER[mark]
    shown = column.decimal or table.decimal
    if shown == {other} and (mark in table.thousands or mark == separator):
        return readings[other]
    # Files with decimal commas are the ones that are separated by semicolons, and never by commas.
    if mark == ",":
        is_customary = separator == ";" and not column.whole
    else:
        is_customary = separator == "," or not (
            column.whole if separator == ";" else column.straddles
        )
    if shown == {mark} or (not shown and is_customary):
        return readings[mark]
    raise ValueError(
        f"may be {readings[mark]:g} or {readings[other]:g}, and the table does not show whether "
        f"its {_NAMES[mark]} is a decimal mark. {name_the_mark(mark)}"
    )


def name_the_mark(first: str) -> str:
    return (
        f'Give decimal = "{first}" for the first or decimal = "{_OTHER[first]}" for the second '
        "(to `gslf-uq fit`, --decimal)."
    )


def _why_not(cell: str) -> str:
    if cell[:1] in "<>≤≥" or cell.casefold().replace(".", "") in ("nd", "bdl", "lod"):
        return (
            "is a limit, not a measurement. Put a number in its place, or delete the row; "
            "either choice biases the result if there are many."
        )
    if cell.startswith("="):
        return (
            "is a formula that was never computed. Open the file in a spreadsheet program, "
            "recalculate all cells and save it, or put numbers in place of the formulas."
        )
    if re.match(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d\d|\d\d?[-. ]+[A-Z][a-z]{2}$", cell):
        return "is a date, which a spreadsheet may have made of a number. Type the number again."
    return "is not a number. Write it without unit or remark, or delete the row."
