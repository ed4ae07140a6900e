"""Numbers as people write them. What 1,234 means is taken from the table, or else refused."""

import math
import re
from collections.abc import Iterable
from statistics import median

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


class Exact(str):
    """A cell that a workbook stores as a number, so that its decimal mark is beyond doubt."""


def _plain(cell: str) -> str:
    return cell.lstrip("'").translate(_PLAIN)  # spreadsheets mark text with an apostrophe


def readings_of(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that it can have."""
    if isinstance(cell, Exact):
        return dict.fromkeys(_OTHER, float(cell))
    text = _plain(cell)
    return {
        mark: float(text.replace(other, "").replace(" ", "").replace(mark, "."))
        for mark, other in _OTHER.items()
        if _PATTERNS[mark].fullmatch(text) and not (other in text and "e" in text.lower())
    }


def is_number(cell: str) -> bool:
    return bool(readings_of(cell))


def with_last_digit(cell: str, mark: str) -> tuple[float, float]:
    """The cell's value, by this decimal mark if it allows, and the unit of its last digit."""
    if not (readings := readings_of(cell)):
        return math.nan, 0
    mark = mark if mark in readings and not isinstance(cell, Exact) else next(iter(readings))
    mantissa, _, exponent = _plain(cell).lower().partition("e")
    decimals = len(mantissa.partition(mark)[2])
    return readings[mark], float(f"1e{int(exponent or 0) - decimals}")


class Notation:
    """What the cells that can be read in one way only show of how numbers are written.

    Attributes:
        decimal, thousands: The marks that are seen in these roles.
        whole: The sizes of the numbers that have no mark at all.
        straddles: Whether those are nearer to the others as thousands, as 980 is to 1.020.
    """

    def __init__(self, cells: Iterable[str]) -> None:
        self.decimal, self.thousands = set[str](), set[str]()
        self.whole, marked = list[float](), list[float]()
        for cell in cells:
            sizes = {mark: abs(value) for mark, value in readings_of(cell).items()}
            if len(sizes) == 1:
                self.decimal |= {*sizes}
                self.thousands |= {*_OTHER} & {*cell} - {*sizes}
            elif sizes:
                (self.whole if sizes["."] == sizes[","] else marked).append(min(sizes.values()))
        self.straddles = bool(marked) and 1000 > median(self.whole or [0]) > 1000**0.5 * median(
            marked
        )


def number(
    cell: str, column: Notation, table: Notation, separator: str, decimal: str | None
) -> float:
    """The value of a cell. The ValueError of one that has none continues a sentence about it."""
    readings = readings_of(cell)
    if not readings:
        raise ValueError(_why_not(cell))
    if not all(map(math.isfinite, readings.values())):
        raise ValueError("is too large a number. Correct it, or delete the row.")
    if decimal:
        if decimal not in readings:
            raise ValueError(f'is no number with decimal = "{decimal}". Correct it, or that key.')
        return readings[decimal]
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    mark, other = (".", ",") if "." in cell else (",", ".")
    shown = column.decimal or table.decimal
    if shown == {other} and (mark in table.thousands or mark == separator):
        return readings[other]
    # Files with decimal commas are the ones that are separated by semicolons, and never by commas.
    if separator == ";":
        is_customary = not column.whole
    else:
        is_customary = mark == "." and (separator == "," or not column.straddles)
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
