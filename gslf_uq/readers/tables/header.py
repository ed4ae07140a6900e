"""Finding the row that names the wanted columns, and with it the separator or the worksheet."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from gslf_uq.errors import InputError, unknown
from gslf_uq.readers.tables.numbers import is_number
from gslf_uq.readers.tables.sheets import Rows, Sheet, read_sheets

_TITLE_ROWS = 200  # the most that may stand above a header


@dataclass(frozen=True)
class Table:
    """The rows below a header, filled up to its width. `widths` are their own, before that."""

    label: str
    separator: str
    header: list[str]
    columns: list[int]  # of the wanted names, in their order
    body: Rows
    widths: dict[int, int]
    notes: list[str]

    def wanted(self, row: int) -> list[str]:
        return [self.body[row][column] for column in self.columns]

    def cell(self, row: int, k: int) -> str:
        """The cell in the kth wanted column, as a message names it."""
        name = self.header[self.columns[k]]
        return f"{self.label}, row {row}: '{self.wanted(row)[k]}' in column '{name}'"


def folded(name: str) -> str:
    """A name without what people do not tell apart: case, runs of blanks, ² from 2."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_table(path: Path, names: Sequence[str]) -> Table:
    tried, found = list[Sheet](), dict[str, Table]()
    for sheet in read_sheets(path):
        tried.append(sheet)
        if table := _table(sheet, names, path.name):
            if not sheet.name:
                return table
            found[f"'{sheet.name}'"] = table
    if not found:
        raise InputError(_complaint(tried, names, path.name))
    if len(found) > 1:
        raise InputError(
            f"{path.name}: the sheets {', '.join(found)} all have these columns. "
            "Save the one that you mean as a file of its own."
        )
    name, table = found.popitem()
    if len(tried) > 1:
        table.notes.append(f"{path.name}: the sheet {name} was read.")
    return table


def _table(sheet: Sheet, names: Sequence[str], label: str) -> Table | None:
    for number, header in islice(sheet.rows.items(), _TITLE_ROWS):
        if not all(matches := [_matches(header, name) for name in names]):
            continue
        for name, (first, *others) in zip(names, matches, strict=True):
            if others:
                raise InputError(
                    f"{label}, row {number}: columns {first + 1} and {others[0] + 1} are "
                    f"both named '{name}'. Rename one."
                )
        if len({*(columns := [column for (column,) in matches])}) < len(names):
            raise InputError(f"{label}: a column is asked for twice in {', '.join(names)}.")
        widths = {row: len(cells) for row, cells in sheet.rows.items() if row > number}
        body = {row: sheet.rows[row] + [""] * (len(header) - widths[row]) for row in widths}
        return Table(label, sheet.separator, header, columns, body, widths, [])
    return None


def _matches(header: list[str], name: str) -> list[int]:
    """The columns of this name. An exact match wins, since K and k may both be there."""
    alike = [
        k for k, cell in enumerate(header) if folded(cell.lstrip("#")) == folded(name.lstrip("#"))
    ]
    return [k for k in alike if header[k] == name] or alike


def _complaint(tried: list[Sheet], names: Sequence[str], label: str) -> str:
    """Word what is missing from the row that looks most like a header."""
    candidates = []
    for sheet in tried:
        rows = [*islice(sheet.rows.items(), _TITLE_ROWS), (0, [])]
        for (number, cells), (_, below) in pairwise(rows):
            missing = [name for name in names if not _matches(cells, name)]
            above_numbers = sum(map(is_number, below)) > 1 and len(below) == len(cells)
            if len(missing) < len(names) or (above_numbers and not any(map(is_number, cells))):
                candidates.append((len(missing), not above_numbers, number, missing[0], cells))
    if not candidates:
        cause = "has no header" if any(sheet.rows for sheet in tried) else "is empty"
        return f"{label} {cause}: a row above the numbers must name the columns {', '.join(names)}."
    *_, number, name, header = min(candidates, key=lambda candidate: candidate[:3])
    return f"{label}, row {number}: {unknown('column', name, filter(None, header))}"
