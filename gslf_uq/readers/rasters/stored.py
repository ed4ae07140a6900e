"""What the parsers of all formats produce, and the helpers that they share."""

import codecs
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError, unknown

MAX_PIXELS = 50_000_000
_MAX_BYTES = 2**30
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
    """

    kind: Literal["image", "array", "reservoir"]
    values: Floats
    axes: tuple[str, ...] | None = None
    edges: tuple[Floats, ...] | None = None
    widths: tuple[Floats | None, ...] | None = None
    turn: float = 0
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
    """The largest number of single precision is a usual mark, and is printed to few digits."""
    return np.isclose(values, nodata, rtol=1e-5 if abs(nodata) > 1e29 else 1e-7, atol=0)


def marked_missing(values: Floats, nodata: float | None) -> Floats:
    """With one and the same nan for all that are missing, so that their digest repeats."""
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
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"it is larger than the limit of {_MAX_BYTES:,} bytes.")
    content = path.read_bytes()
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def numbers_in(text: str, first_line: int) -> Floats:
    """The numbers of a text that starts on that line of its file."""
    try:
        # Before 2.3, NumPy only warns, and drops the rest.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            return np.fromstring(text.strip(), sep=" ")
    except (ValueError, DeprecationWarning):
        pass
    return np.array([_number(text, word, first_line) for word in re.finditer(r"\S+", text)])


def _number(text: str, word: re.Match[str], first_line: int) -> float:
    try:
        return float(word[0].lower().replace("d", "e").replace("_", "?"))  # d is Fortran's e
    except ValueError:
        line = first_line + text.count("\n", 0, word.start())
        raise InputError(f"line {line} has '{word[0][:30]}' where a number belongs.") from None
