"""Places and values from the rows of a table. No row is left out without a note."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.tables.header import Table, as_text, find_table, folded
from gslf_uq.tables.numbers import Habits, is_number, number
from gslf_uq.tables.sheets import BLANKS, Cell, Row

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null"}
_CODES = [-99, -999, -999.25, -999.9, -999.99, -9999, -99999, -999999, 9999, 99999, 1e30, -1e30]
_COMMENT = re.compile(r"#(?!N/A|NV$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's #DIV/0!
_HOLE = re.compile(r"#\d+\w?")
_SUMMARIES = {"total", "totals", "sum", "subtotal", "mean", "average"}


@dataclass(frozen=True)
class Measurements:
    points: np.ndarray  # (n, d); a place may occur more than once
    values: np.ndarray  # (n,)
    rows: np.ndarray  # (n,), as an editor or a spreadsheet numbers them
    notes: list[str]  # whole sentences for the user, on what was left out
    label: str  # the file's name


def read_measurements(
    path: Path, coordinates: Sequence[str], value: str, log: bool = False, text: bool = False
) -> Measurements:
    """Read the named columns of a text table or an .xlsx workbook.

    `log` takes the natural logarithm of the values, and `text` leaves them as strings.
    """
    if log and text:
        raise InputError(f"{Path(path).name}: names have no logarithm. Leave out `log`.")
    table = find_table(Path(path), [*coordinates, value])
    rows = _measured_rows(table)
    if not rows:
        raise InputError(f"{table.label} has no row with a value of '{value}' below its header.")
    habits = Habits.of(cell for _, cells in rows for cell in cells)
    columns = [_numbers(table, rows, k, habits) for k in range(len(coordinates) + (not text))]
    values = np.array([as_text(cells[-1]) for _, cells in rows]) if text else columns.pop()
    if log and (refused := np.flatnonzero(values <= 0)).size:
        others = [rows[k][0] for k in refused[1:]]
        more = f" The same holds in {listed(others)}." if others else ""
        raise InputError(
            f"{_cell(table, rows[refused[0]], -1)} has no logarithm.{more} Put a positive value "
            "in its place or delete the row. If the values are logarithms already, leave out `log`."
        )
    numbers = np.array([row for row, _ in rows])
    values = np.log(values) if log else values
    return Measurements(np.column_stack(columns), values, numbers, table.notes, table.label)


def listed(rows: Sequence[int]) -> str:
    if len(rows) == 1:
        return f"row {rows[0]}"
    last = rows[-1] if len(rows) <= 8 else f"{len(rows) - 7} more"
    return f"rows {', '.join(map(str, rows[:-1][:7]))} and {last}"


def _measured_rows(table: Table) -> list[Row]:
    """The wanted cells of the rows that hold a measurement."""
    names = [table.header[column] for column in table.columns]
    kept: list[Row] = []
    left_out: dict[str, list[int]] = {}
    for index, (row, cells) in enumerate(table.body):
        wanted = [cells[column] if column < len(cells) else "" for column in table.columns]
        words = [folded(as_text(cell)) for cell in wanted]
        first = folded(next(as_text(cell) for cell in cells if cell != ""))
        placed = any(map(is_number, wanted[:-1]))
        _check_quotes(table, row, cells)
        if words == [folded(name) for name in names]:
            continue  # the header again, where two tables were joined
        if _is_comment(table, as_text(cells[0])):
            reason = "as a comment"
        elif first.rstrip(":") in _SUMMARIES:
            reason = "as a summary of other rows"
        elif index == 0 and not any(map(is_number, wanted)) and words[0] not in _MISSING:
            reason = "as a part of the header"
        elif words[-1] in _MISSING:
            if placed:
                _check_width(table, row, cells)
            reason = f"for want of a value of '{names[-1]}'"
        else:
            _check_width(table, row, cells)
            kept.append((row, wanted))
            continue
        left_out.setdefault(reason, []).append(row)
    for reason, rows in left_out.items():
        verb = "was" if len(rows) == 1 else "were"
        table.notes.append(f"{table.label}: {listed(rows)} {verb} left out {reason}.")
    return kept


def _is_comment(table: Table, first: str) -> bool:
    """Holes may be named #1 and #2, in a column that is not asked for."""
    return bool(_COMMENT.match(first)) and (0 in table.columns or not _HOLE.fullmatch(first))


def _check_quotes(table: Table, row: int, cells: list[Cell]) -> None:
    """Refuse a cell that has swallowed the rows below it."""
    if table.separator in ("", BLANKS):
        return
    for cell in cells:
        for line in as_text(cell).split("\n")[1:]:
            if sum(map(is_number, line.split(table.separator))) >= len(table.columns) - 1 > 0:
                raise InputError(
                    f"{table.label}, row {row}: a quotation mark opens a cell that runs on into "
                    "the next rows. Close or remove it."
                )


def _check_width(table: Table, row: int, cells: list[Cell]) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    width = len(table.header)
    named = max(column for column, name in enumerate(table.header) if name) + 1
    if table.separator == "," and named < min(width, len(cells)) and str(cells[named]).isdigit():
        raise InputError(
            f"{table.label}, row {row}: '{cells[named]}' has no column name, and may be the end of "
            "a number with a decimal comma. Write a point, or name the column."
        )
    if table.separator == BLANKS and len(cells) != width:
        cure = "Blanks cannot show which cell is which: separate the columns by commas or tabs."
    elif table.separator and any(cell != "" for cell in cells[width:]):
        cure = (
            f"If a number or a remark holds a '{table.separator}', put it in quotation marks. "
            "Otherwise name every column."
        )
    else:
        return
    raise InputError(
        f"{table.label}, row {row} has {len(cells)} cells, but the header has {width}. {cure}"
    )


def _numbers(table: Table, rows: list[Row], k: int, habits: Habits) -> np.ndarray:
    own = Habits.of(cells[k] for _, cells in rows)
    values = np.empty(len(rows))
    for index, row in enumerate(rows):
        if folded(as_text(row[1][k])) in _MISSING:
            raise InputError(
                f"{table.label}, row {row[0]} has a value but no "
                f"'{table.header[table.columns[k]]}'. Fill it in, or delete the row."
            )
        try:
            values[index] = number(row[1][k], own, habits, table.separator)
        except ValueError as error:
            raise InputError(f"{_cell(table, row, k)} {error}") from None
    coded = np.isin(values, _CODES)
    if coded.any() and np.unique(others := values[~coded]).size > 2:
        reach = 5 * np.ptp(others)
        never_negative = (others.min() >= 0) & (values <= -999)
        far = (values < others.min() - reach) | (values > others.max() + reach) | never_negative
        if (suspects := np.flatnonzero(coded & far)).size:
            raise InputError(
                f"{_cell(table, rows[suspects[0]], k)} looks like a code for a missing value. "
                "Empty the cell or, if it was measured, change its last digit."
            )
    return values


def _cell(table: Table, row: Row, k: int) -> str:
    name = table.header[table.columns[k]]
    return f"{table.label}, row {row[0]}: '{as_text(row[1][k])}' in column '{name}'"
