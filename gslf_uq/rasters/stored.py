"""What the parsers of all formats produce, and the helpers that they share."""

import codecs
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.errors import InputError, unknown

MAX_PIXELS = 50_000_000


@dataclass(frozen=True)
class Stored:
    """A file's values in its own order, with nan for those that are missing.

    Attributes:
        axes: The coordinate along each axis of `values`, if the file tells; "-y" descends.
        edges: The ascending sides of the pixels along x, y and z, if the file has coordinates.
        widths: The pixels' widths likewise, or None where they are equal, if it has only those.
    """

    kind: Literal["image", "array", "reservoir"]
    values: Floats
    axes: tuple[str, ...] | None = None
    edges: tuple[Floats, ...] | None = None
    widths: tuple[Floats | None, ...] | None = None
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


def decoded(content: bytes) -> str:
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
        return float(word[0].lower().replace("d", "e"))  # Fortran's exponent
    except ValueError:
        line = first_line + text.count("\n", 0, word.start())
        raise InputError(f"line {line} has '{word[0][:30]}' where a number belongs.") from None
