"""Splitting elements into simplices that match across every face.

In 3D the points are ranked. Each face of four corners is split from its first one, which both its
cells agree on, and a cell is the cone from its first corner over the faces that lack it.
"""

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.readers.meshes.raw import Shape

# In the numbering of gmsh, VTK and XDMF. A triangle repeats its last corner.
_FACES = {
    Shape.QUADRILATERAL: ["0123"],
    Shape.PYRAMID: ["0123", "0144", "1244", "2344", "3044"],
    Shape.PRISM: ["0122", "3455", "0143", "1254", "2035"],
    Shape.HEXAHEDRON: ["0123", "4567", "0154", "1265", "2376", "3047"],
}
_HALVES = [[0, 1, 2], [0, 2, 3]]


def split(
    shape: Shape, corners: Indices, points: Floats, ranks: Indices
) -> tuple[Indices, Indices]:
    """The simplices of some elements, and the row of each. At a pinch-out, corners repeat."""
    if shape.is_simplex:
        return corners, np.arange(len(corners))
    if points.shape[1] == 2:
        return _best_triangles(points, corners), np.arange(len(corners)).repeat(2)
    faces = corners[:, [[*map(int, face)] for face in _FACES[shape]]].reshape(-1, 4)
    pieces = _from_first(faces, ranks[faces])[:, _HALVES].reshape(len(corners), -1, 3)
    if shape.dimension == 3:
        apex = np.take_along_axis(corners, ranks[corners].argmin(axis=1)[:, None], axis=1)
        pieces = np.insert(pieces, 0, apex, axis=2)
    is_proper = np.diff(np.sort(pieces, axis=2), axis=2).all(axis=2)
    return pieces[is_proper], np.nonzero(is_proper)[0]


def ranks_of(points: Floats, cells: list[Indices]) -> Indices:
    """Rank the points by position, with the axis along which the cells are thinnest last.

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


def _from_first(rings: Indices, ranks: Indices) -> Indices:
    """Turn each ring of four corners to start at the one of least rank."""
    return np.take_along_axis(rings, (ranks.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)


def _best_triangles(points: Floats, quadrilaterals: Indices) -> Indices:
    """Two consecutive triangles for each, along the diagonal that leaves the better pair."""
    # Starting at the lowest vertex makes a repeated quadrilateral split alike, also in a tie.
    ring = _from_first(quadrilaterals, quadrilaterals)
    ring = np.where(ring[:, [1]] < ring[:, [3]], ring, ring[:, [0, 3, 2, 1]])
    splits = ring[:, _HALVES], ring[:, [[0, 1, 3], [1, 2, 3]]]

    def quality(pairs: Indices) -> Floats:
        """Area over squared sides of the worse triangle; negative for a diagonal outside."""
        sides = points[pairs] - points[np.roll(pairs, 1, axis=2)]
        areas = np.linalg.det(sides[:, :, :2])
        areas *= np.sign(areas.sum(axis=1, keepdims=True))
        return (areas / (sides**2).sum(axis=(2, 3)).clip(np.finfo(float).tiny)).min(axis=1)

    first, second = map(quality, splits)
    pairs = np.where((first >= second - 1e-6 * abs(second))[:, None, None], *splits)
    # One with a repeated corner is a triangle: list that twice, as repeats are merged later.
    collapsed = (pairs == np.roll(pairs, 1, axis=2)).any(axis=2, keepdims=True)
    return np.where(collapsed, pairs[:, ::-1], pairs).reshape(-1, 3)
