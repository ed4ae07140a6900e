"""Results as data that strict JSON can hold."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

type Results = Mapping[str, Any]


def plain(value: Any) -> Any:
    """Copy `value` with Python's own types only, and None for every number that is not finite."""
    match value:
        case float():
            return float(value) if math.isfinite(value) else None
        case str() | int() | None if not isinstance(value, np.generic):
            return value
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case Mapping():
            return {str(key): plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
        case os.PathLike():
            return os.fspath(value)
    return value


def printable(text: str) -> str:
    """Blank the control characters, which a terminal would obey and a font cannot draw."""
    return "".join(character if character.isprintable() else " " for character in text)
