"""Finding the row that names the wanted columns, and with it the separator or the worksheet."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gslf_uq.errors import InputError, unknown
from gslf_uq.readers.tables.numbers import is_number
from gslf_uq.readers.tables.sheets import Cell, Row, Sheet, sheets

_TITLE_ROWS = 200  # the most that may stand above a header


@dataclass(frozen=True)
class Table:
    label: str
    separator: str
    header: list[str]
    columns: list[int]  # of the wanted names, in their order
    body: list[Row]
    notes: list[str]


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def folded(name: str) -> str:
    """A name without what people do not tell apart: case, runs of blanks, ² from 2."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_table(path: Path, names: Sequence[str]) -> Table:
    tried: list[Sheet] = []
    found: list[tuple[Sheet, Table]] = []
    for sheet in sheets(path):
        tried.append(sheet)
        if table := _table(sheet, names, path.name):
            if not sheet.name:
                return table
            found.append((sheet, table))
    if not found:
        raise InputError(_complaint(tried, names, path.name))
    if len(found) > 1:
        listed = ", ".join(f"'{sheet.name}'" for sheet, _ in found)
        raise InputError(
            f"{path.name}: the sheets {listed} all have these columns. "
            "Save the one that you mean as a file of its own."
        )
    sheet, table = found[0]
    if len(tried) > 1:
        table.notes.append(f"{path.name}: the sheet '{sheet.name}' was read.")
    return table


def _table(sheet: Sheet, names: Sequence[str], label: str) -> Table | None:
    for index, (number, cells) in enumerate(sheet.rows[:_TITLE_ROWS]):
        header = [as_text(cell) for cell in cells]
        matches = [_matches(header, name) for name in names]
        if not all(matches):
            continue
        for name, columns in zip(names, matches, strict=True):
            if len(columns) > 1:
                raise InputError(
                    f"{label}, row {number}: columns {columns[0] + 1} and {columns[1] + 1} are "
                    f"both named '{name}'. Rename one."
                )
        first = [columns[0] for columns in matches]
        if len(set(first)) < len(first):
            raise InputError(f"{label}: a column is asked for twice in {', '.join(names)}.")
        return Table(label, sheet.separator, header, first, sheet.rows[index + 1 :], [])
    return None


def _matches(header: list[str], name: str) -> list[int]:
    """The columns of this name. An exact match wins, since K and k may both be there."""
    exact = [column for column, cell in enumerate(header) if cell == name]
    wanted = folded(name.lstrip("#"))
    return exact or [
        column for column, cell in enumerate(header) if folded(cell.lstrip("#")) == wanted
    ]


def _complaint(tried: list[Sheet], names: Sequence[str], label: str) -> str:
    """Word what is missing from the row that looks most like a header."""
    candidates = []
    for sheet in tried:
        rows = sheet.rows[:_TITLE_ROWS]
        for (number, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            header = [as_text(cell) for cell in cells if cell != ""]
            missing = [name for name in names if not _matches(header, name)]
            above_numbers = sum(map(is_number, below)) > 1 and len(below) == len(cells)
            if len(missing) < len(names) or (above_numbers and not any(map(is_number, header))):
                candidates.append(((len(missing), not above_numbers, number), missing, header))
    if not candidates:
        cause = "has no header" if any(sheet.rows for sheet in tried) else "is empty"
        return f"{label} {cause}: a row above the numbers must name the columns {', '.join(names)}."
    (*_, number), missing, header = min(candidates, key=lambda candidate: candidate[0])
    return f"{label}, row {number}: {unknown('column', missing[0], header)}"
