"""The bytes, text and numbers of a file, for the readers of all formats."""

import codecs
import warnings
from pathlib import Path

import numpy as np

from gslf_uq.errors import InputError

MAX_BYTES = 2**30
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


def check_file(path: Path, limit: float = MAX_BYTES) -> Path:
    """Refuse a file that is absent, empty or too large."""
    if not path.is_file():
        raise InputError("it is not a file." if path.exists() else "there is no such file.")
    if not path.stat().st_size:
        raise InputError("the file is empty.")
    if path.stat().st_size > limit:
        raise InputError(f"it is larger than the limit of {limit:,} bytes. Use a coarser one.")
    return path


def decoded(content: bytes) -> str:
    """The text of a file in any usual encoding."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if content.startswith(marks):
            return content.decode(encoding, errors="replace")
    head = content[:4096]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > 0.45 * len(head) and 0 not in head[1 - start :: 2]:
            return content.decode(encoding, errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def parse_numbers(text: bytes | str, dtype: type[np.number] = np.float64) -> np.ndarray:
    """The numbers of a text, separated by white space."""
    try:
        # Before 2.3, NumPy only warns, and drops the rest.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            return np.fromstring(text.strip(), dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        raise InputError("the file is damaged: it has other text where numbers belong.") from None


def place(points: np.ndarray) -> str:
    """A point, or the centre of some points, as a message shows it."""
    return "(" + ", ".join(f"{x:.10g}" for x in np.atleast_2d(points).mean(axis=0)) + ")"
