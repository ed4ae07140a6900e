"""Splitting a file into rows of cells, in every way that it allows. Its header then decides."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gslf_uq.errors import InputError
from gslf_uq.readers.files import decoded
from gslf_uq.readers.tables.numbers import Exact

#: The cells of each row that is not empty, by its number in the file, from 1.
type Rows = dict[int, list[str]]

BLANKS = " "  # as a separator, any run of them
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_SAVE_AGAIN = "Save it as CSV or as .xlsx."


class Sheet(NamedTuple):
    """A worksheet, or a text split at one separator."""

    rows: Rows
    separator: str = ""
    name: str = ""


def read_sheets(path: Path) -> Iterable[Sheet]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the table {path}: {error.strerror}.") from None
    return next(read for start, read in READERS.items() if content.startswith(start))(
        content, path.name
    )


def _text_sheets(content: bytes, label: str) -> Iterator[Sheet]:
    if "\0" in (text := decoded(content).translate(_INVISIBLE)):
        raise InputError(f"{label} is neither text nor an .xlsx workbook. {_SAVE_AGAIN}")
    lines = io.StringIO(text, newline=None).readlines()
    for separator in ",;\t|":
        reader, rows, row = csv.reader(lines, delimiter=separator, skipinitialspace=True), {}, 1
        try:
            for cells in reader:
                rows[row], row = [cell.strip() for cell in cells], reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{label}, row {row}: a cell does not end. Close or remove its quotation mark."
            ) from None
        yield Sheet(_filled(rows.items()), separator)
    # In aligned columns a name may hold single blanks. The # of a comment is no column.
    for word in (r"\S+", r"\S+(?: \S+)*"):
        cell = re.compile(rf'"([^"]*)"|({word})')
        split = ([a or b for a, b in cell.findall(line.lstrip("# "))] for line in lines)
        rows = _filled(enumerate(split, 1))
        for row, cells in rows.items():
            cells[0] = "#" * lines[row - 1].lstrip().startswith("#") + cells[0]
        yield Sheet(rows, BLANKS)


def _filled(rows: Iterable[tuple[int, list[str]]]) -> Rows:
    return {row: cells for row, cells in rows if any(cells)}


def _worksheets(content: bytes, label: str) -> list[Sheet]:
    import openpyxl  # slow to import, and most tables are text

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            awaits_calculation = _awaits_calculation(content)
            pairs = zip(results.worksheets, formulas.worksheets, strict=True)
            return [_worksheet(*pair, awaits_calculation) for pair in pairs]
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{label} is not an .xlsx workbook ({error}). {_SAVE_AGAIN}") from None


def _awaits_calculation(content: bytes) -> bool:
    # openpyxl takes this flag for set where the file leaves it out.
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        parts = (book.read(name) for name in book.namelist() if name.endswith("workbook.xml"))
        return any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in parts)


def _worksheet(results: Any, formulas: Any, awaits_calculation: bool) -> Sheet:
    results.reset_dimensions()  # some programs write wrong ones
    formulas.reset_dimensions()
    cells = [[*zip(*pair, strict=True)] for pair in zip(results, formulas, strict=True)]
    # Programs that write formulas but cannot compute them store 0 for each result, and set a flag,
    # which is lost if another program saves the zeros again.
    stored = [(k, x.value) for row in cells for k, (x, f) in enumerate(row) if f.data_type == "f"]
    computed = {column for column, value in stored if value}
    is_suspect = awaits_calculation or (len(stored) > 2 and not computed)
    rows = (
        [_cell(*pair, is_suspect and k not in computed) for k, pair in enumerate(row)]
        for row in cells
    )
    return Sheet(_filled(enumerate(rows, 1)), name=results.title)


def _cell(stored: Any, typed: Any, is_uncomputed: bool) -> str:
    # A formula that was never computed must not pass for 0 or an empty cell. One that gave "" may.
    value = stored.value
    if typed.data_type == "f" and stored.data_type == "n" and (value is None or is_uncomputed):
        value = getattr(typed.value, "text", typed.value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(float(value)).removesuffix(".0"))
    return "" if value is None else str(value).translate(_INVISIBLE).strip()


#: The reader of each format, by a file's first bytes. It takes the content and the file's name.
READERS: dict[bytes, Callable[[bytes, str], Iterable[Sheet]]] = {
    b"PK\x03\x04": _worksheets,
    b"": _text_sheets,
}
