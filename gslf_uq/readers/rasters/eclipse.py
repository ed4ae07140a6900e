"""Eclipse keyword files: x runs fastest, then y, and the top layer comes first."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.readers.rasters import eclipse_records as deck
from gslf_uq.readers.rasters.eclipse_grid import BY_CELL, GEOMETRY, map_directions, widths_of
from gslf_uq.readers.rasters.eclipse_records import EDITS, FILES, OTHER_EDITS, SETTINGS, Record
from gslf_uq.readers.rasters.stored import Layout, Stored, check_size, choose, marked_missing

_OPERATIONS = {
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
_ONE_BY_DEFAULT = "ACTNUM", "NTG", "MULTX", "MULTY", "MULTZ", "MULTPV"

#: The first and the last cell along x, y and z, from 1 on, with 0 for the grid's own.
type Box = tuple[int, ...]
#: A record, its own box, and the box that holds if it has none.
type Step = tuple[Record, Box, Box]
_WHOLE: Box = (0,) * 6


def read_eclipse(path: Path, array: str | None, layout: Layout, nodata: float | None) -> Stored:
    """Read one array of a deck, after all its edits."""
    records, notes = deck.read_records(path)
    main = [record for record in records if record.is_first]
    given = {_target(record): None for record in main if record.text}
    names = [name for name in given if name not in (*GEOMETRY, *SETTINGS, "ACTNUM")]
    if not names:
        raise InputError(
            "it is no ESRI ASCII grid, GeoTIFF or NumPy file, and has no Eclipse keyword that is "
            f"followed by numbers and a slash. {' '.join(notes)}".strip()
        )
    try:
        name = choose(array, given if array and array.upper() in given else names)
    except InputError as error:  # it may be in a file that was not read
        raise InputError(" ".join([str(error), *notes])) from None
    settings = {record.keyword: record for record in main if record.keyword in SETTINGS}
    shape, steps = _shape(settings), [*_steps(records)]
    if shape is None and layout.cells is None:
        raise InputError("it does not count its cells. Give cells, or add the keyword DIMENS.")
    cells = shape or (math.prod(layout.cells or ()),)
    check_size(math.prod(cells))
    values = _array(steps, name, cells, nodata)
    steps = [step for step in steps if step[0].keyword not in FILES]  # a note tells of these
    if "ACTNUM" in given and name != "ACTNUM":
        values[_array(steps, "ACTNUM", cells) == 0] = np.nan
    geometry = {key: _array(steps, key, cells) for key in BY_CELL if key in given}
    geometry |= {r.keyword: r.numbers() for r in main if r.keyword in GEOMETRY - BY_CELL}
    directions, turn = map_directions(settings)
    if shape is not None:
        axes, widths = widths_of(geometry, shape, directions)
        return Stored(values, axes, widths=widths, turn=turn, notes=(*notes,))
    uneven = [key for key, sizes in geometry.items() if np.nanmax(sizes) > np.nanmin(sizes)]
    if uneven or (directions != ("x", "y") and not layout.axes):
        raise InputError(
            f"its cells differ in size or depth, or are turned, by {', '.join(uneven) or 'MAPAXES'}"
            ", but it does not count them. Add the keyword DIMENS, with the numbers along x, y "
            "and z."
        )
    return Stored(values, turn=turn, notes=(*notes,))


def _target(record: Record) -> str:
    """The array that a record gives or changes."""
    if record.keyword not in EDITS | OTHER_EDITS:
        return record.keyword
    return [*record.items(), ""][record.keyword.startswith("COPY")]


def _shape(settings: dict[str, Record]) -> tuple[int, ...] | None:
    """The numbers of layers, rows and columns, if the deck gives them."""
    shape = None
    for record in filter(None, map(settings.get, ("DIMENS", "SPECGRID"))):
        items = record.items()
        counts = tuple(int(item) for item in items[2::-1] if item.isdecimal())
        if len(counts) < 3 or 0 in counts or (shape or counts) != counts or "T" in items:
            raise record.error(
                f"{record.keyword} must start with three whole numbers, the same in DIMENS and "
                "SPECGRID, and describe a grid that is not radial."
            )
        shape = counts
    return shape


def _steps(records: list[Record]) -> Iterator[Step]:
    """The records with their boxes. BOX holds up to ENDBOX or a section, an edit's for its list."""
    outer = current = _WHOLE
    for record in records:
        own = _WHOLE
        if record.keyword == "BOX":
            outer = _box(record, record.items())
        elif record.keyword in {"ENDBOX", "ENDFIN", *deck.SECTIONS}:
            outer = _WHOLE
        if record.keyword in EDITS and record.text:
            own = _box(record, record.items()[2:])
        else:
            current = outer
        if record.keyword not in deck.REPORTS:
            yield record, own, current
        current = own if any(own) else current


def _box(record: Record, items: list[str]) -> Box:
    if any(items[6:]) or not all(item.isdecimal() and int(item) for item in items if item):
        raise record.error(
            f"a box of {record.keyword} is six whole numbers from 1 on, not '{' '.join(items)}'. "
            "Is a slash missing?"
        )
    return tuple(int(item or 0) for item in [*items, *[""] * 6][:6])


def _part(step: Step, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The cells that a record acts on."""
    record, own, inherited = step
    if not any(own + inherited):
        return (slice(None),)
    if len(shape) < 3:
        raise record.error(f"{record.keyword} acts on a box. Add the keyword DIMENS.")
    whole = [end for count in shape[::-1] for end in (1, count)]
    box = [a or b or c for a, b, c in zip(own, inherited, whole, strict=True)]
    if any(own) and box != [a or c for a, c in zip(own, whole, strict=True)]:
        raise record.error("simulators differ on the defaults in this box. Give all six numbers.")
    ranges = [*zip(box[4::-2], box[5::-2], shape, strict=True)]
    if not all(first <= last <= count for first, last, count in ranges):
        raise record.error(f"the box {box} is empty or reaches beyond the grid, which is {whole}.")
    return tuple(slice(first - 1, last) for first, last, _ in ranges)


def _array(
    steps: list[Step], name: str, shape: tuple[int, ...], nodata: float | None = None
) -> Floats:
    """An array's values after these steps. `nodata` marks numbers as they are written."""
    values = np.full(shape, 1.0 if name in _ONE_BY_DEFAULT else np.nan)
    is_given, unread = name in _ONE_BY_DEFAULT, None
    for place, step in enumerate(steps):
        record, keyword = step[0], step[0].keyword
        is_own = bool(record.text or keyword == name) and _target(record) == name
        if keyword == "INCLUDE" or (keyword == "IMPORT" and name in record.names()):
            unread = record
        if not is_own and (keyword in EDITS | OTHER_EDITS | FILES or name not in record.names()):
            continue
        if not (is_own and record.is_first and record.text) or keyword in OTHER_EDITS:
            raise record.error(
                f"{keyword} sets {name} in a way that is not read. Look for a misspelt keyword, "
                "a local grid, and a slash too few or too many. Or export the array as it is in "
                "the end."
            )
        cells = _part(step, shape)
        part = values[cells]
        replaces_all = part.size == values.size and keyword not in _OPERATIONS
        if keyword == name:
            numbers = _fitted(record, part.shape)
            np.copyto(part, marked_missing(numbers, nodata), where=~np.isnan(numbers))
            replaces_all &= not np.isnan(numbers).any()
        elif keyword == "COPY":
            part[:] = _array(steps[:place], record.items()[0], shape, nodata)[cells]
        elif keyword == "EQUALS":
            part[:] = marked_missing(_operand(record), nodata)
        else:
            part[:] = _OPERATIONS[keyword](part, _operand(record))
        is_given |= keyword not in _OPERATIONS
        unread = None if replaces_all else unread
    if unread:
        cause = "is not there" if unread.keyword == "INCLUDE" else "is binary"
        raise unread.error(
            f"the file that is named here {cause}, and may change {name}. Put it there as text, "
            "with INCLUDE, or remove this keyword."
        )
    if not is_given:
        raise InputError(f"it uses {name}, but gives it no values.")
    return values


def _fitted(record: Record, shape: tuple[int, ...]) -> Floats:
    """The numbers of an array in the shape of its box. Sizes and depths may omit lower layers."""
    numbers, size = record.numbers(), math.prod(shape)
    if record.keyword in BY_CELL and len(numbers) < size:
        numbers = np.pad(numbers, (0, size - len(numbers)), constant_values=np.nan)
    if len(numbers) != size:
        raise record.error(
            f"{record.keyword} has {len(numbers):,} values, but the cells of its grid or box need "
            f"{size:,}."
        )
    return numbers.reshape(shape)


def _operand(record: Record) -> Floats:
    if not (number := "".join(record.items()[1:2])):
        raise record.error(f"{record.keyword} needs a number after the array's name.")
    return record._replace(text=number).numbers()
