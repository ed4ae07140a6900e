"""Numbers as text, with no more digits than their error bars support."""

import math
from collections.abc import Sequence

MISSING = "n/a"
_MOST_DIGITS = 10
_MOST_NAMES = 16

type Interval = Sequence[float | None] | None


def significant(value: float | None, digits: int = 3) -> str:
    """Round to `digits` significant digits, with an exponent only if very large or small."""
    if value is None:
        return MISSING
    if value == 0:
        return "0"
    scientific = f"{value:.{digits - 1}e}"
    mantissa, exponent = scientific.split("e")
    if -4 <= int(exponent) < max(6, digits):
        return f"{float(scientific):.{max(0, digits - 1 - int(exponent))}f}"
    return f"{mantissa}e{int(exponent)}"


def to_error(value: float | None, error: float | None) -> str:
    """Round `value` at the second significant digit of `error`."""
    if value is None:
        return MISSING
    if not error:
        return f"{value + 0.0:.6g}"
    place = _exponent(error, 2) - 1
    rounded = round(value, -place)
    if rounded == 0:
        return f"{0:.{-place}f}" if -6 < place < 0 else "0"
    return significant(rounded, min(_exponent(rounded, 15) - place + 1, _MOST_DIGITS))


def half_width(interval: Interval) -> float | None:
    if interval is None or interval[0] is None or interval[1] is None:
        return None
    return abs(interval[1] / 2 - interval[0] / 2)


def span(interval: Interval, error: float | None = None) -> str:
    """Write an interval, rounded to suit `error` or else its own width."""
    width = half_width(interval)
    if interval is None or width is None:
        return MISSING
    if width == 0:
        return "no spread"
    return " to ".join(to_error(end, error or width) for end in interval)


def count(value: float | None) -> str:
    return MISSING if value is None else f"{round(value):,}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """The first few of many names."""
    if len(names) <= _MOST_NAMES:
        return ", ".join(names)
    return f"{', '.join(names[: _MOST_NAMES // 2])} and {len(names) - _MOST_NAMES // 2:,} more"


def _exponent(value: float, digits: int) -> int:
    """The power of ten of `value` once rounded to `digits`, so that 0.0999 counts as 0.10."""
    return int(f"{math.fabs(value):.{digits - 1}e}".split("e")[1])
