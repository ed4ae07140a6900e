"""The ways in which a file may be split into rows of cells. The header decides between them."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gslf_uq.errors import InputError

type Cell = str | float  # only a workbook knows that a cell is a number
type Row = tuple[int, list[Cell]]  # with its number in the file, from 1

BLANKS = " "  # as a separator, any run of them
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_SAVE_AGAIN = "Save it as CSV or as .xlsx."


@dataclass(frozen=True)
class Sheet:
    """A worksheet, or a text split at one separator. It holds no empty row."""

    rows: list[Row]
    separator: str = ""
    name: str = ""


def sheets(path: Path) -> Iterator[Sheet]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the table {path}: {error.strerror}.") from None
    if content.startswith(b"PK\x03\x04"):
        yield from _worksheets(content, path.name)
        return
    text = _decoded(content).translate(_INVISIBLE)
    if "\0" in text:
        raise InputError(f"{path.name} is neither text nor an .xlsx workbook. {_SAVE_AGAIN}")
    lines = io.StringIO(text, newline=None).readlines()
    for separator in ",;\t|":
        yield Sheet(_filled(_separated(lines, separator, path.name)), separator)
    # In aligned columns a name may hold single blanks.
    for word in (r"\S+", r"\S+(?: \S+)*"):
        cell = re.compile(rf'"([^"]*)"|({word})')
        split = ([a or b for a, b in cell.findall(line.lstrip("# "))] for line in lines)
        yield Sheet(_filled(_with_comments(lines, split)), BLANKS)


def _decoded(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if content[start::2].count(0) > 0.45 * len(content) and 0 not in content[1 - start :: 2]:
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _separated(lines: list[str], separator: str, label: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{label}, row {number}: a cell does not end. Close or remove its quotation mark."
        ) from None


def _with_comments(lines: list[str], split: Iterator[list[str]]) -> Iterator[Row]:
    """Put the # of a comment back on its first word, so that it is not a column."""
    for number, (line, words) in enumerate(zip(lines, split, strict=True), 1):
        if words and line.lstrip().startswith("#"):
            words[0] = "#" + words[0]
        yield number, [*words]


def _filled(rows: Iterator[Row]) -> list[Row]:
    return [row for row in rows if any(cell != "" for cell in row[1])]


def _worksheets(content: bytes, label: str) -> list[Sheet]:
    import openpyxl  # slow to import, and most tables are text

    found = []
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            awaits_calculation = _awaits_calculation(content)
            for sheet, typed in zip(results.worksheets, formulas.worksheets, strict=True):
                sheet.reset_dimensions()  # some programs write wrong ones
                typed.reset_dimensions()
                pairs = zip(sheet.iter_rows(), typed.iter_rows(), strict=True)
                cells = [list(zip(*pair, strict=True)) for pair in pairs]
                blank = _uncomputed_columns(cells, awaits_calculation)
                rows = ([_cell(*pair, k in blank) for k, pair in enumerate(row)] for row in cells)
                found.append(Sheet(_filled(enumerate(rows, 1)), name=sheet.title))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{label} is not an .xlsx workbook ({error}). {_SAVE_AGAIN}") from None
    return found


def _awaits_calculation(content: bytes) -> bool:
    # openpyxl takes this flag for set where the file leaves it out.
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        parts = (book.read(name) for name in book.namelist() if name.endswith("workbook.xml"))
        return any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in parts)


def _uncomputed_columns(cells: list[list[tuple[Any, Any]]], awaits_calculation: bool) -> set[int]:
    """Programs that write formulas but cannot compute them store 0 for each result.

    Their flag is lost if another program saves the zeros again.
    """
    results = [
        (column, stored.value)
        for row in cells
        for column, (stored, typed) in enumerate(row)
        if typed.data_type == "f"
    ]
    computed = {column for column, value in results if value}
    if awaits_calculation or (len(results) > 2 and not computed):
        return {column for column, _ in results} - computed
    return set()


def _cell(stored: Any, typed: Any, is_uncomputed: bool) -> Cell:
    # A formula that was never computed must not pass for 0 or an empty cell. One that gave "" may.
    value = stored.value
    if typed.data_type == "f" and stored.data_type == "n" and (value is None or is_uncomputed):
        value = getattr(typed.value, "text", typed.value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).translate(_INVISIBLE).strip()
