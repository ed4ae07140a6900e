"""VTK's polyhedra, which list their faces, as hexahedra or tetrahedra."""

from collections.abc import Iterator

import numpy as np

from gslf_uq.arrays import Indices
from gslf_uq.readers.meshes.raw import damaged

type Faces = list[list[int]]


def faces_in(stream: Indices, nodes: int) -> Iterator[Faces]:
    """Each cell's faces, from their number and then each one's size and nodes."""
    numbers = iter(stream.tolist())
    for count in numbers:
        faces = [[next(numbers, -1) for _ in range(next(numbers, 0))] for _ in range(count)]
        if count < 4 or not all(face and 0 <= min(face) <= max(face) < nodes for face in faces):
            raise damaged("the faces of a polyhedron do not close it")
        yield faces


def as_hexahedra(cells: list[Faces]) -> Indices | None:
    """The corners of cells, if each lists two opposite faces first and in step, as FloPy's do."""
    if any([*map(len, faces)] != [4] * 6 for faces in cells):
        return None
    faces = np.array(cells)
    corners = faces[:, :2].reshape(-1, 8)
    sides = corners[:, [[0, 1, 4, 5], [1, 2, 5, 6], [2, 3, 6, 7], [3, 0, 7, 4]]]
    return corners if np.array_equal(np.sort(sides), np.sort(faces[:, 2:])) else None


def as_tetrahedra(
    cells: list[Faces], joined: Indices
) -> tuple[Indices, Indices, list[tuple[int, ...]]]:
    """Split cells into cones from their centres, over faces that are fans about their own.

    `joined` renumbers the nodes. Returns the tetrahedra, the cell of each, and for each new node
    the old ones whose centre it is. The new nodes are numbered after the old.
    """
    centres: dict[tuple[int, ...], int] = {}

    def centre(nodes: list[int]) -> int:
        return centres.setdefault(tuple(sorted({*nodes})), len(joined) + len(centres))

    rows = []
    for cell, faces in enumerate(cells):
        rings = [[*dict.fromkeys(joined[face].tolist())] for face in faces]
        apex = centre([node for ring in rings for node in ring])
        for ring in rings:
            if len(ring) == 3:
                rows.append([cell, apex, *ring])
            elif len(ring) > 3:
                middle = centre(ring)
                rows += [[cell, apex, middle, ring[k - 1], node] for k, node in enumerate(ring)]
    table = np.array(rows, np.int64).reshape(-1, 5)
    return table[:, 1:], table[:, 0], [*centres]
