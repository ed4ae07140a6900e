"""What the readers of all raster formats give, and their handling of arrays and missing values."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError, unknown
from gslf_uq.readers.files import check_file, decoded, parse_numbers

MAX_PIXELS = 50_000_000
_USUAL_CODES = -999, -999.25, -9999, -32767, -32768, -99999, -999999


@dataclass(frozen=True)
class Layout:
    """Where the values of a file lie, as far as it does not tell.

    Attributes:
        box: The low and the high corner.
        cells: Their number along x, y and z.
        axes: The coordinate along each axis of the values, the slowest first; "-y" descends.
    """

    box: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    cells: tuple[int, ...] | None = None
    axes: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Stored:
    """A file's values in its own order, with nan for those that are missing.

    Attributes:
        axes: The coordinate along each axis of `values`, if the file tells; "-y" descends.
        edges: The ascending sides of the pixels along x, y and z, if the file has coordinates.
        widths: The pixels' widths likewise, or None where they are equal, if it has only those.
        turn: The angle in degrees from the map's x axis to its own, if it is oblique.
        is_nodal: Whether the values lie on the corners of the cells.
    """

    values: Floats
    axes: tuple[str, ...] = ()
    edges: tuple[Floats, ...] | None = None
    widths: tuple[Floats | None, ...] = (None,) * 3
    turn: float = 0
    is_nodal: bool = False
    notes: tuple[str, ...] = ()


def check_size(count: int) -> None:
    if count > MAX_PIXELS:
        raise InputError(
            f"it has {count:,} values, and the limit is {MAX_PIXELS:,}. Clip it to the domain, or "
            "coarsen it."
        )


def choose(wanted: str | None, names: Collection[str], kind: str = "array") -> str:
    """One of the arrays of a file, in any letter case. The only one needs no naming."""
    if wanted is None and len(names) != 1:
        raise InputError(f"it has several {kind}s. Set `array` to one of: {', '.join(names)}.")
    if wanted is None or wanted in names:
        return wanted or next(iter(names))
    alike = [name for name in names if name.casefold() == wanted.strip().casefold()]
    if len(alike) != 1:
        raise InputError(unknown(kind, wanted, names))
    return alike[0]


def is_nodata(values: Floats, nodata: float) -> Mask:
    """Which values are the mark. The largest float32, a usual one, is printed to few digits."""
    return np.isclose(values, nodata, rtol=1e-5 if abs(nodata) > 1e29 else 1e-7, atol=0)


def marked_missing(values: Floats, nodata: float | None) -> Floats:
    """The values with one and the same nan for all that are missing, so that digests repeat."""
    missing = ~np.isfinite(values)
    if nodata is not None:
        missing |= is_nodata(values, nodata)
    return np.where(missing, np.nan, values)


def stray_codes(values: Floats) -> Mask:
    """The usual codes for a missing value, where they lie far beyond all other values."""
    sizes = np.abs(values)
    is_code = np.isin(values, _USUAL_CODES) | (sizes > 0.999e30)
    others = sizes[~is_code & ~np.isnan(values)]
    return is_code & (sizes > 2 * others.max(initial=0))


def note_codes(codes: Floats, nodata: float | None) -> list[str]:
    """Refuse stray codes, unless the study has said which number marks a missing value."""
    if not codes.size:
        return []
    found = f"{codes[0]:.7g}, a usual code for a missing value, is among its values"
    if nodata is None:
        raise InputError(
            f"{found}, far from all others. Set nodata = {codes[0]:.7g}. If it is a true value, "
            "set nodata to a number that does not occur."
        )
    return [f"{found}, and is taken as it stands."]


def text_of(path: Path) -> str:
    text = decoded(check_file(path).read_bytes()) if path.stat().st_size else ""
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def numbers_in(text: str, first_line: int, file: str = "") -> Floats:
    """The numbers of a text that starts on that line of its file, which is named if included."""
    with suppress(InputError):
        return parse_numbers(text)
    numbers = []
    for word in re.finditer(r"\S+", text):
        try:
            numbers.append(float(word[0].lower().replace("d", "e").replace("_", "?")))  # Fortran
        except ValueError:
            line = f"line {first_line + text.count('\n', 0, word.start())}{file and f' of {file}'}"
            raise InputError(f"{line} has '{word[0][:30]}' where a number belongs.") from None
    return np.array(numbers)
