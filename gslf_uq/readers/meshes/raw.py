"""What the parsers of all formats produce, and the helpers that they share."""

import warnings
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError

MAX_COUNT = 5_000_000
MAX_BYTES = 2**30


class Shape(Enum):
    """The shape of an element, as its dimension and its number of corners."""

    POINT = 0, 1
    INTERVAL = 1, 2
    TRIANGLE = 2, 3
    QUADRILATERAL = 2, 4
    TETRAHEDRON = 3, 4
    PYRAMID = 3, 5
    PRISM = 3, 6
    HEXAHEDRON = 3, 8

    def __init__(self, dimension: int, corners: int) -> None:
        self.dimension = dimension
        self.corners = corners


@dataclass(frozen=True)
class Block:
    """Elements of one shape: their nodes, corners first, and the rows in each group, by number.

    `data` are arrays with a number for each element.
    """

    shape: Shape
    nodes: Indices
    groups: dict[str, Indices] = field(default_factory=dict)
    data: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class RawMesh:
    """A file's content, unchecked. Groups are named by their dimension and number.

    Attributes:
        marks: Sets of nodes, each of which names the outer facets between them.
        names_sides: Whether the sides of the mesh's box become boundaries, as a box domain's are.
    """

    points: Floats
    blocks: list[Block]
    names: dict[tuple[int, str], str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    marks: dict[str, Indices] = field(default_factory=dict)
    names_sides: bool = False


def check_count(count: int, things: str) -> int:
    """Pass on a count that a file announces, unless it is too large to allocate."""
    if count < 0:
        raise InputError(f"the file is damaged: it announces {count} {things}.")
    if count > MAX_COUNT:
        raise InputError(
            f"it has {count:,} {things}, and the limit is {MAX_COUNT:,}. "
            "Use a coarser mesh: this one is only level 1, and a study refines it."
        )
    return count


def check_bytes(path: Path) -> None:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes. Use a coarser mesh.")


def read_bytes(path: Path) -> bytes:
    """The content of a file that is not too large."""
    check_bytes(path)
    return path.read_bytes()


def components(name: str, values: np.ndarray) -> dict[str, Floats]:
    """An array with a row for each element, as arrays with a number: NAME, or NAME:0, NAME:1."""
    columns = values.reshape(len(values), -1).T.astype(float)
    return {f"{name}:{k}" if len(columns) > 1 else name: x for k, x in enumerate(columns)}


def parse_numbers(text: bytes, dtype: type[np.number]) -> np.ndarray:
    """The numbers of a text, separated by white space."""
    try:
        # Before 2.3, NumPy only warns, and drops the rest.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            return np.fromstring(text.strip(), dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        raise InputError("the file is damaged: it has other text where numbers belong.") from None


def rows_by_tag(tags: Indices) -> dict[str, Indices]:
    """The positions of each value among `tags`."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(map(str, values), np.split(order, starts)[1:], strict=True))


def leading_records(values: Indices, width: int, header: slice) -> Indices:
    """The records of `width` numbers that start `values` and have the same `header`, as rows.

    This walks a list of elements of mixed types in one step per type, not per element.
    """
    if not 0 < width <= len(values):
        raise InputError("the file is damaged: its list of elements breaks off.")
    rows = values[: len(values) // width * width].reshape(-1, width)
    count = 1
    while count < len(rows):
        differs = (rows[count : 8 * count, header] != rows[0, header]).any(axis=1)
        if differs.any():
            return rows[: count + differs.argmax()]
        count *= 8
    return rows
