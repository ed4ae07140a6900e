"""Hexahedra, prisms and pyramids as tetrahedra that match across every face.

The points are ranked. Each face of four corners is split from its first one, which both its cells
agree on, and a cell is the cone from its first corner over the faces that lack it.
"""

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.readers.meshes.raw import Shape

# In the numbering of gmsh, VTK and XDMF. A triangle repeats its last corner.
_FACES = {
    Shape.PYRAMID: ["0123", "0144", "1244", "2344", "3044"],
    Shape.PRISM: ["0122", "3455", "0143", "1254", "2035"],
    Shape.HEXAHEDRON: ["0123", "4567", "0154", "1265", "2376", "3047"],
}


def ranks_of(points: Floats, cells: list[Indices]) -> Indices:
    """By position, with the axis along which the cells are thinnest last.

    Then all layers of a column get the same diagonal, and do not cross however thin and warped
    they are. Boxes are split as a box domain is, whatever the file's numbering.
    """
    some = [points[block[:: 1 + len(block) // 10_000]] for block in cells]
    # The edges that run mostly along an axis tell a layer's thickness, even where it slopes.
    edges = np.concatenate([abs(x[:, :, None] - x[:, None]).reshape(-1, 3) for x in some])
    lengths = np.linalg.norm(edges, axis=1)
    along = [lengths[(edges.argmax(axis=1) == axis) & (lengths > 0)] for axis in range(3)]
    sizes = np.array([np.quantile(each, 0.1) if len(each) else np.inf for each in along])
    thinnest = 2 if sizes[2] < 2 * sizes.min() else int(sizes.argmin())
    axes = [axis for axis in range(3) if axis != thinnest] + [thinnest]
    keys = [_steps(points[:, axis], 1e-5 * min(sizes[axis], lengths.max())) for axis in axes]
    return np.lexsort(keys[::-1]).argsort()


def _steps(x: Floats, noise: float) -> Indices:
    """Ascending numbers that are equal where coordinates differ by rounding alone."""
    order = np.argsort(x)
    steps = np.empty(len(x), np.int64)
    steps[order] = np.cumsum(np.diff(x[order], prepend=x[order[0]]) > noise)
    return steps


def split_faces(faces: Indices, ranks: Indices) -> tuple[Indices, Indices]:
    """The triangles of quadrilaterals, and the row that each comes from."""
    return _proper(_halves(faces, ranks))


def split_solids(shape: Shape, cells: Indices, ranks: Indices) -> tuple[Indices, Indices]:
    """The tetrahedra, and the row that each comes from. Corners may repeat, as at a pinch-out."""
    faces = cells[:, [[*map(int, face)] for face in _FACES[shape]]]
    bases = _halves(faces.reshape(-1, 4), ranks).reshape(len(cells), -1, 3)
    apex = np.take_along_axis(cells, ranks[cells].argmin(axis=1)[:, None], axis=1)
    apexes = np.broadcast_to(apex[:, None], (*bases.shape[:2], 1))
    return _proper(np.concatenate([apexes, bases], axis=2))


def _halves(faces: Indices, ranks: Indices) -> Indices:
    turn = (ranks[faces].argmin(axis=1)[:, None] + np.arange(4)) % 4
    return np.take_along_axis(faces, turn, axis=1)[:, [[0, 1, 2], [0, 2, 3]]]


def _proper(pieces: Indices) -> tuple[Indices, Indices]:
    """Of the simplices in each row, those with distinct corners."""
    ascending = np.sort(pieces, axis=2)
    kept = (ascending[..., 1:] > ascending[..., :-1]).all(axis=2)
    return pieces[kept], np.nonzero(kept)[0]
