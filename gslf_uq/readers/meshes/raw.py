"""What the parsers of all formats produce, and the helpers that they share."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.errors import InputError

MAX_COUNT = 5_000_000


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
        self.is_simplex = corners == dimension + 1


@dataclass(frozen=True)
class Block:
    """Elements of one shape: their nodes, corners first, and the rows in each group, by number.

    Corners are in gmsh's order. `data` are arrays with a number for each element.
    """

    shape: Shape
    nodes: Indices
    groups: dict[str, Indices] = field(default_factory=dict)
    data: dict[str, Floats] = field(default_factory=dict)

    @property
    def corners(self) -> Indices:
        return self.nodes[:, : self.shape.corners]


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

    @property
    def dimension(self) -> int:
        return max((block.shape.dimension for block in self.blocks if len(block.nodes)), default=0)


def damaged(cause: str) -> InputError:
    return InputError(f"the file is damaged: {cause}.")


def check_count(count: int, things: str) -> int:
    """Pass on a count that a file announces, unless it is too large to allocate."""
    if count < 0:
        raise damaged(f"it announces {count} {things}")
    if count > MAX_COUNT:
        raise InputError(
            f"it has {count:,} {things}, and the limit is {MAX_COUNT:,}. "
            "Use a coarser mesh: this one is only level 1, and a study refines it."
        )
    return count


def check_nodes(nodes: Indices, count: int) -> None:
    if nodes.size and not 0 <= nodes.min() <= nodes.max() < count:
        raise InputError(f"an element uses a node that is not among the {count} of the mesh.")


def is_whole(values: np.ndarray) -> bool:
    """Whether all values are integers, however they are stored."""
    return values.dtype.kind != "f" or bool(
        np.all((abs(values) < 2**53) & (values == values.round()))
    )


def components(arrays: Mapping[str, np.ndarray]) -> dict[str, Floats]:
    """The columns of arrays that have a row for each element: NAME, or NAME:0, NAME:1 and so on."""
    return {
        f"{name}:{k}" if values.size > len(values) else name: column
        for name, values in arrays.items()
        for k, column in enumerate(values.reshape(len(values), -1).T.astype(float))
    }


def with_groups(tagged: list[tuple[Block, dict[str, np.ndarray]]]) -> list[Block]:
    """Make groups of each block's arrays of tags.

    A text is a group's name. A number needs its array's name too, if its dimension has several.
    """
    numbered = {
        (block.shape.dimension, name)
        for block, tags in tagged
        for name, values in tags.items()
        if values.dtype.kind != "U"
    }
    blocks = []
    for block, tags in tagged:
        names = {name for dimension, name in numbered if dimension == block.shape.dimension}
        groups = {
            f"{name}:" * (name in names and len(names) > 1)
            + unicodedata.normalize("NFC", key): rows
            for name, values in tags.items()
            for key, rows in rows_by_tag(values).items()
            if key and (name, key) != ("gmsh:physical", "0")
        }
        blocks.append(replace(block, groups=groups))
    return blocks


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
        raise damaged("its list of elements breaks off")
    rows = values[: len(values) // width * width].reshape(-1, width)
    count = 1
    while count < len(rows):
        differs = (rows[count : 8 * count, header] != rows[0, header]).any(axis=1)
        if differs.any():
            return rows[: count + differs.argmax()]
        count *= 8
    return rows
