"""Places and values from the rows of a table. No row is left out without a note."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.readers.tables.header import Table, as_text, find_table, folded
from gslf_uq.readers.tables.numbers import Habits, is_number, name_the_mark, number, readings_of
from gslf_uq.readers.tables.sheets import BLANKS, Cell, Row
from gslf_uq.readers.tables.summaries import cell_at, column_numbers, summaries

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none"}
_MISSING |= {"#n/a", "#nv", "<null>"}  # of Excel, in English and German, and of ArcGIS
_CODES = [-99, -999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999]
_CODES += [-32767, -32768, 9999, 99999]
_LEAST_HUGE_CODE = 1e30  # as MODFLOW's dry cells, Surfer's blanks and the largest float32
_COMMENT = re.compile(r"#(?!N/A|NV$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's #DIV/0!
_HOLE = re.compile(r"#\d+\w?")


@dataclass(frozen=True)
class OtherReading:
    """The numbers by the other decimal mark, where no cell rules it out, as with 1.375."""

    points: np.ndarray
    values: np.ndarray
    doubt: str  # a sentence that gives both readings of a cell
    cure: str
    is_unusual: bool  # the separator or other columns speak against it

    def may_replace(self, values: np.ndarray) -> bool:
        """Whether its values are others than these, with nothing in the table against them."""
        return not self.is_unusual and bool((self.values != values).any())

    @property
    def note(self) -> str:
        return f"{self.doubt} The first was taken. {self.cure}"


@dataclass(frozen=True)
class Measurements:
    points: np.ndarray  # (n, d); a place may occur more than once
    values: np.ndarray  # (n,)
    rows: np.ndarray  # (n,), as an editor or a spreadsheet numbers them
    notes: list[str]  # whole sentences for the user, on what was left out
    label: str  # the file's name
    coordinates: Sequence[str]  # the names of their columns
    other: OtherReading | None


def read_measurements(
    path: Path,
    coordinates: Sequence[str],
    value: str,
    log: bool = False,
    text: bool = False,
    decimal: str | None = None,
    skip_rows: Sequence[int] | None = None,
) -> Measurements:
    """Read the named columns of a text table or an .xlsx workbook.

    `log` takes the natural logarithm of the values, and `text` leaves them as strings.
    `decimal` and `skip_rows` settle what the table leaves open.
    """
    if log and text:
        raise InputError(f"{Path(path).name}: names have no logarithm. Leave out `log`.")
    table = find_table(Path(path), [*coordinates, value])
    whole_rows = _measured_rows(table, decimal, skip_rows)
    rows = [(row, [cell_at(cells, k) for k in table.columns]) for row, cells in whole_rows]
    habits = Habits.of(cell for _, cells in rows for cell in cells)
    # In other columns a comma tells of the convention, but a point may be that of a name or date.
    elsewhere = Habits.of(cell for _, cells in whole_rows for cell in cells)
    if not habits.decimal and elsewhere.decimal == {","} and table.separator != ",":
        habits = elsewhere
    count = len(coordinates) + (not text)
    columns = [_numbers(table, rows, k, habits, decimal) for k in range(count)]
    read = np.column_stack(columns)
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
    is_unusual = table.separator == "," or bool(elsewhere.decimal)
    other = (
        None if decimal or habits.decimal else _other_reading(table, rows, read, log, is_unusual)
    )
    points = np.column_stack(columns)
    return Measurements(points, values, numbers, table.notes, table.label, coordinates, other)


def listed(rows: Sequence[int]) -> str:
    if len(rows) == 1:
        return f"row {rows[0]}"
    last = rows[-1] if len(rows) <= 8 else f"{len(rows) - 7} more"
    return f"rows {', '.join(map(str, rows[:-1][:7]))} and {last}"


def _other_reading(
    table: Table, rows: list[Row], read: np.ndarray, log: bool, is_unusual: bool
) -> OtherReading | None:
    both = [[readings_of(cell) for cell in cells[: read.shape[1]]] for _, cells in rows]
    for mark, rival in (".,", ",."):
        other = np.array([[readings[rival] for readings in row] for row in both])
        if (differs := np.argwhere(other != read)).size:
            index, k = differs[0]
            doubt = (
                f"{_cell(table, rows[index], k)} may be {read[index, k]:g} or {other[index, k]:g}."
            )
            points, values = other[:, : len(table.columns) - 1], other[:, -1]
            values = np.log(values) if log else values
            return OtherReading(points, values, doubt, name_the_mark(mark), is_unusual)
    return None


def _measured_rows(table: Table, decimal: str | None, skip_rows: Sequence[int] | None) -> list[Row]:
    """The rows that hold a measurement."""
    names = [table.header[column] for column in table.columns]
    if absent := sorted({*(skip_rows or ())} - {row for row, _ in table.body}):
        raise InputError(
            f"{table.label}: skip_rows names {listed(absent)}, but no such row is filled below "
            "the header. Count the rows as an editor does."
        )
    rows: list[Row] = []
    left_out: dict[int, str] = {}
    for row, cells in table.body:
        wanted = [cell_at(cells, column) for column in table.columns]
        words = [folded(as_text(cell)) for cell in wanted]
        is_wordy = not any(is_number(word) or word.startswith("=") for word in words)
        _check_quotes(table, row, cells)
        if words == [folded(name) for name in names]:
            continue  # the header again, where two tables were joined
        if row in (skip_rows or ()):
            left_out[row] = "by skip_rows"
        elif _is_comment(table, as_text(cells[0])):
            left_out[row] = "as a comment"
        elif not rows and is_wordy and words[0] not in _MISSING:
            left_out[row] = "as a part of the header"
        else:
            rows.append((row, cells))
    _check_filled(table, rows)
    left_out |= _lookalikes(table, rows, decimal, is_settled=skip_rows is not None)
    for row, cells in (each for each in rows if each[0] not in left_out):
        *place, value = (cell_at(cells, column) for column in table.columns)
        if _is_missing(value):
            left_out[row] = f"for want of a value of '{names[-1]}'"
        if row not in left_out or any(map(is_number, place)):
            _check_width(table, row, cells)
    for reason in dict.fromkeys(left_out[row] for row in sorted(left_out)):
        these = sorted(row for row in left_out if left_out[row] == reason)
        verb = "was" if len(these) == 1 else "were"
        table.notes.append(f"{table.label}: {listed(these)} {verb} left out {reason}.")
    kept = [each for each in rows if each[0] not in left_out]
    _check_filled(table, kept)
    _note_short_rows(table, kept)
    return kept


def _lookalikes(
    table: Table, rows: list[Row], mark: str | None, is_settled: bool
) -> dict[int, str]:
    """Why each row that only looks like a measurement is left out. Doubtful ones are refused."""
    if not mark:
        shown = Habits.of(cell_at(cells, k) for _, cells in rows for k in table.columns).decimal
        mark = "," if shown == {","} or (not shown and table.separator == ";") else "."
    numbering = column_numbers(rows, table.columns)
    others = [each for each in rows if each[0] not in numbering.plain]
    found = {
        "the numbers of the columns": numbering,
        "a summary of other rows": summaries(others, table.columns, mark),
    }
    for what, verdicts in () if is_settled else found.items():
        if doubtful := verdicts.doubtful:
            raise InputError(
                f"{table.label}: {listed(doubtful)} may be {what}, or measured. Give skip_rows = "
                f"{doubtful} in the first case and skip_rows = [] in the second (to `gslf-uq fit`, "
                f"--skip-rows {','.join(map(str, doubtful))} or --skip-rows none)."
            )
        if verdicts.odd:
            table.notes.append(
                f"{table.label}: what looks like {what} in {listed(verdicts.odd)} was taken "
                f"as measured. If it was not, give skip_rows = {verdicts.odd}."
            )
    return {row: f"as {what}" for what, verdicts in found.items() for row in verdicts.plain}


def _is_missing(cell: Cell) -> bool:
    return folded(as_text(cell)) in _MISSING


def _check_filled(table: Table, rows: list[Row]) -> None:
    if not rows:
        name = table.header[table.columns[-1]]
        raise InputError(f"{table.label} has no row with a value of '{name}' below its header.")
    for column in table.columns:
        if all(_is_missing(cell_at(cells, column)) for _, cells in rows):
            filled = {k for _, cells in rows for k, cell in enumerate(cells) if is_number(cell)}
            others = [f"'{name}'" for k, name in enumerate(table.header) if name and k in filled]
            raise InputError(
                f"{table.label}: the column '{table.header[column]}' is empty in every row. Fill "
                f"it in, or name another. Those with numbers are: {', '.join(others) or 'none'}."
            )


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


def _note_short_rows(table: Table, rows: list[Row]) -> None:
    """Remarks are often left off the end of a row. A missing number may have been any of them."""
    last = len(table.header) - 1
    short = [row for row, cells in rows if len(cells) <= last]
    if table.separator and short and any(is_number(cell_at(cells, last)) for _, cells in rows):
        table.notes.append(
            f"{table.label}, {listed(short)}: there are fewer cells than in the header. They were "
            "taken as the first columns. Check that none is missing among them."
        )


def _numbers(
    table: Table, rows: list[Row], k: int, habits: Habits, decimal: str | None
) -> np.ndarray:
    own = Habits.of(cells[k] for _, cells in rows)
    values = np.empty(len(rows))
    for index, row in enumerate(rows):
        if _is_missing(row[1][k]):
            raise InputError(
                f"{table.label}, row {row[0]} has a value but no "
                f"'{table.header[table.columns[k]]}'. Fill it in, or delete the row."
            )
        try:
            values[index] = number(row[1][k], own, habits, table.separator, decimal)
        except ValueError as error:
            raise InputError(f"{_cell(table, row, k)} {error}") from None
    coded = np.isin(values, _CODES) | (np.abs(values) >= _LEAST_HUGE_CODE)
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
