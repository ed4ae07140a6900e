"""Places and values from the rows of a table. No row is left out without a note."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gslf_uq.errors import InputError
from gslf_uq.readers.tables.header import Table, find_table, folded
from gslf_uq.readers.tables.numbers import Notation, is_number, name_the_mark, number, readings_of
from gslf_uq.readers.tables.sheets import BLANKS
from gslf_uq.readers.tables.summaries import column_numbers, summaries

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
    """The places and values of a table's rows."""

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
    rows, count = _measured_rows(table, decimal, skip_rows), len(coordinates) + (not text)
    notation = Notation(cell for row in rows for cell in table.wanted(row))
    # In other columns a comma tells of the convention, but a point may be that of a name or date.
    elsewhere = Notation(cell for row in rows for cell in table.body[row])
    if not notation.decimal and elsewhere.decimal == {","} and table.separator != ",":
        notation = elsewhere
    read = np.column_stack([_numbers(table, rows, k, notation, decimal) for k in range(count)])
    if log and (refused := np.compress(read[:, -1] <= 0, rows).tolist()):
        more = f" The same holds in {listed(refused[1:])}." if refused[1:] else ""
        raise InputError(
            f"{table.cell(refused[0], -1)} has no logarithm.{more} Put a positive value "
            "in its place or delete the row. If the values are logarithms already, leave out `log`."
        )

    def split(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.array([table.wanted(row)[-1] for row in rows]) if text else numbers[:, -1]
        return numbers[:, : len(coordinates)].copy(), np.log(values) if log else values.copy()

    other = None
    for mark, rival in () if decimal or notation.decimal else (",.", ".,"):
        numbers = np.array(
            [[readings_of(x)[rival] for x in table.wanted(row)[:count]] for row in rows]
        )
        for index, k in np.argwhere(numbers != read)[:1]:
            doubt = (
                f"{table.cell(rows[index], k)} may be {read[index, k]:g} or {numbers[index, k]:g}."
            )
            is_unusual = table.separator == "," or bool(elsewhere.decimal)
            other = OtherReading(*split(numbers), doubt, name_the_mark(mark), is_unusual)
    return Measurements(*split(read), np.array(rows), table.notes, table.label, coordinates, other)


def listed(rows: Sequence[int]) -> str:
    if len(rows) == 1:
        return f"row {rows[0]}"
    last = rows[-1] if len(rows) <= 8 else f"{len(rows) - 7} more"
    return f"rows {', '.join(map(str, rows[:-1][:7]))} and {last}"


def _measured_rows(table: Table, decimal: str | None, skip_rows: Sequence[int] | None) -> list[int]:
    """The rows that hold a measurement."""
    names = [table.header[column] for column in table.columns]
    if absent := sorted({*(skip_rows or ())} - {*table.body}):
        raise InputError(
            f"{table.label}: skip_rows names {listed(absent)}, but no such row is filled below "
            "the header. Count the rows as an editor does."
        )
    rows, left_out = list[int](), dict[int, str]()
    for row, (first, *_) in table.body.items():
        _check_quotes(table, row)
        if (words := [*map(folded, table.wanted(row))]) == [*map(folded, names)]:
            continue  # the header again, where two tables were joined
        if row in (skip_rows or ()):
            left_out[row] = "by skip_rows"
        # Holes may be named #1 and #2, in a column that is not asked for.
        elif _COMMENT.match(first) and (0 in table.columns or not _HOLE.fullmatch(first)):
            left_out[row] = "as a comment"
        elif rows or words[0] in _MISSING or any(is_number(x) or x[:1] == "=" for x in words):
            rows.append(row)
        else:
            left_out[row] = "as a part of the header"
    _check_filled(table, rows)
    left_out |= _lookalikes(table, rows, decimal, is_settled=skip_rows is not None)
    for row in (row for row in rows if row not in left_out):
        *place, value = table.wanted(row)
        if folded(value) in _MISSING:
            left_out[row] = f"for want of a value of '{names[-1]}'"
        if row not in left_out or any(map(is_number, place)):
            _check_width(table, row)
    for reason in dict.fromkeys(left_out[row] for row in sorted(left_out)):
        these = sorted(row for row in left_out if left_out[row] == reason)
        verb = "was" if len(these) == 1 else "were"
        table.notes.append(f"{table.label}: {listed(these)} {verb} left out {reason}.")
    _check_filled(table, rows := [row for row in rows if row not in left_out])
    # Remarks are often left off the end of a row. A missing number may have been any of them.
    short = [row for row in rows if table.separator and table.widths[row] < len(table.header)]
    if short and any(is_number(table.body[row][len(table.header) - 1]) for row in rows):
        table.notes.append(
            f"{table.label}, {listed(short)}: there are fewer cells than in the header. They were "
            "taken as the first columns. Check that none is missing among them."
        )
    return rows


def _lookalikes(
    table: Table, rows: list[int], mark: str | None, is_settled: bool
) -> dict[int, str]:
    """Why each row that only looks like a measurement is left out. Doubtful ones are refused."""
    if not mark:
        shown = Notation(cell for row in rows for cell in table.wanted(row)).decimal
        mark = "," if shown == {","} or (not shown and table.separator == ";") else "."
    numbering = column_numbers({row: table.body[row] for row in rows}, table.columns)
    others = {row: table.body[row] for row in rows if numbering.get(row) != "plain"}
    left_out: dict[int, str] = {}
    for what, verdicts in (
        ("the numbers of the columns", numbering),
        ("a summary of other rows", summaries(others, table.columns, mark)),
    ):
        plain, doubtful, odd = (
            [r for r in verdicts if verdicts[r] == kind] for kind in ("plain", "doubtful", "odd")
        )
        left_out |= dict.fromkeys(plain, f"as {what}")
        if doubtful and not is_settled:
            raise InputError(
                f"{table.label}: {listed(doubtful)} may be {what}, or measured. Give skip_rows = "
                f"{doubtful} in the first case and skip_rows = [] in the second (to `gslf-uq fit`, "
                f"--skip-rows {','.join(map(str, doubtful))} or --skip-rows none)."
            )
        if odd and not is_settled:
            table.notes.append(
                f"{table.label}: what looks like {what} in {listed(odd)} was taken "
                f"as measured. If it was not, give skip_rows = {odd}."
            )
    return left_out


def _check_filled(table: Table, rows: list[int]) -> None:
    if not rows:
        name = table.header[table.columns[-1]]
        raise InputError(f"{table.label} has no row with a value of '{name}' below its header.")
    for column in table.columns:
        if all(folded(table.body[row][column]) in _MISSING for row in rows):
            filled = {k for row in rows for k, x in enumerate(table.body[row]) if is_number(x)}
            others = [f"'{name}'" for k, name in enumerate(table.header) if name and k in filled]
            raise InputError(
                f"{table.label}: the column '{table.header[column]}' is empty in every row. Fill "
                f"it in, or name another. Those with numbers are: {', '.join(others) or 'none'}."
            )


def _check_quotes(table: Table, row: int) -> None:
    """Refuse a cell that has swallowed the rows below it."""
    for line in (
        line for cell in table.body[row] if table.separator for line in cell.split("\n")[1:]
    ):
        if sum(map(is_number, line.split(table.separator))) >= len(table.columns) - 1 > 0:
            raise InputError(
                f"{table.label}, row {row}: a quotation mark opens a cell that runs on into "
                "the next rows. Close or remove it."
            )


def _check_width(table: Table, row: int) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    cells, width = table.body[row], len(table.header)
    named = max(column for column, name in enumerate(table.header) if name) + 1
    if table.separator == "," and named < width and cells[named].isdigit():
        raise InputError(
            f"{table.label}, row {row}: '{cells[named]}' has no column name, and may be the end of "
            "a number with a decimal comma. Write a point, or name the column."
        )
    cause = f"{table.label}, row {row} has {table.widths[row]} cells, but the header has {width}."
    if table.separator == BLANKS and table.widths[row] != width:
        raise InputError(
            f"{cause} Blanks cannot show which cell is which: separate the columns by commas or "
            "tabs."
        )
    if table.separator and any(cells[width:]):
        raise InputError(
            f"{cause} If a number or a remark holds a '{table.separator}', put it in quotation "
            "marks. Otherwise name every column."
        )


def _numbers(
    table: Table, rows: list[int], k: int, notation: Notation, decimal: str | None
) -> np.ndarray:
    """The numbers in the kth wanted column."""
    cells = [table.body[row][table.columns[k]] for row in rows]
    own, values = Notation(cells), np.empty(len(rows))
    for index, (row, cell) in enumerate(zip(rows, cells, strict=True)):
        if folded(cell) in _MISSING:
            raise InputError(
                f"{table.label}, row {row} has a value but no "
                f"'{table.header[table.columns[k]]}'. Fill it in, or delete the row."
            )
        try:
            values[index] = number(cell, own, notation, table.separator, decimal)
        except ValueError as error:
            raise InputError(f"{table.cell(row, k)} {error}") from None
    if (codes := _stray_codes(values)).any():
        raise InputError(
            f"{table.cell(rows[codes.argmax()], k)} looks like a code for a missing value. "
            "Empty the cell or, if it was measured, change its last digit."
        )
    return values


def _stray_codes(values: np.ndarray) -> np.ndarray:
    """The usual codes for a missing value, where they lie far from all other values."""
    is_code = np.isin(values, _CODES) | (abs(values) >= _LEAST_HUGE_CODE)
    is_plain = (values <= -999) | (values >= _LEAST_HUGE_CODE)
    if not (others := np.unique(values[~is_code])).size:
        return is_code & is_plain
    # One or two values show no spread, so their size stands in for it.
    reach = 5 * max(np.ptp(others), abs(others).max() * (others.size < 3))
    is_far = (values < others[0] - reach) | (values > others[-1] + reach)
    return is_code & (is_far | ((others[0] >= 0) & (values <= -999)))
