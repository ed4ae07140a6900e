"""How stretched the cells of a mesh are, and which vertices that couples strongly.

Across a thin cell the matrix couples vertices by the square of the stretch. The vertices so joined
form blocks: lines through flat cells, and planes through long ones. A conductivity that differs
by axis stretches the cells too: a `Metric` has the factors that make it the same along all.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from gslf_uq.arrays import Floats, Indices
from gslf_uq.meshes import simplex
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.simplex import kernel

type Metric = tuple[float, ...]

# An edge is short below this share of its cell's longest.
_SHORT = 0.33
# Blocks that are closer than this share of the cell's longest edge are as one.
_CLOSE = 0.1


@dataclass(frozen=True)
class Stretch:
    """A cell's longest edge over its least height: 2 in a square's cells and 2.4 in a cube's.

    Attributes:
        typical: The median over the cells.
        local: What one cell in 50 reaches.
        worst: The most.
        unlayered: What one cell in 4 keeps when its short edges are taken as points. That is no
            more than in a round cell, if the cells lie in layers.
    """

    typical: float
    local: float
    worst: float
    unlayered: float


def metric_of(conductivity: Floats) -> Metric:
    """The factors that make the typical cell isotropic: powers of 2, which samples share."""
    if conductivity.shape[1] == 1:
        return ()
    halvings = np.round(np.median(np.log2(conductivity / conductivity[:, :1]), axis=0) / 2)
    return tuple(np.exp2(-halvings).tolist()) if halvings.any() else ()


def scaled_points(mesh: SimplexMesh, metric: Metric) -> Floats:
    return mesh.points * metric if metric else mesh.points


def measure(mesh: SimplexMesh, metric: Metric = ()) -> Stretch:
    """The stretch of the level-1 mesh, on which all levels, samples and ranks agree."""
    mesh = mesh.root
    if ("stretch", metric) not in mesh.cache:
        geometry = scaled_points(mesh, metric), *mesh.geometry[1:]
        whole, unlayered = (_cell_blocks(*geometry, short, 0.0)[1] for short in (0.0, _SHORT))
        typical, local, worst = np.quantile(whole, [0.5, 0.98, 1]).tolist()
        mesh.cache["stretch", metric] = Stretch(
            typical, local, worst, float(np.quantile(unlayered, 0.75))
        )
    return mesh.cache["stretch", metric]


def blocks(mesh: SimplexMesh, metric: Metric = ()) -> Indices:
    """The block of each vertex."""
    if ("blocks", metric) not in mesh.cache:
        corners, _ = _cell_blocks(scaled_points(mesh, metric), *mesh.geometry[1:], _SHORT, _CLOSE)
        leaders = np.take_along_axis(mesh.cells, corners, axis=1)
        joined, size = leaders != mesh.cells, len(mesh.points)
        ends = leaders[joined], mesh.cells[joined]
        graph = scipy.sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))
        mesh.cache["blocks", metric] = connected_components(graph, directed=False)[1]
    return mesh.cache["blocks", metric]


@kernel
def _cell_blocks(
    points: Floats, cells: Indices, axes: simplex.Axes, short: float, close: float
) -> tuple[Indices, Floats]:
    """The first corner of each corner's block, and each cell's stretch without its short edges."""
    corners = len(axes) + 1
    leaders, stretches = np.empty(cells.shape, np.int8), np.zeros(len(cells))
    for cell in range(len(cells)):
        x = simplex.corners(points, cells, cell, axes)
        _, basis = simplex.shape(x, axes)
        diameter, leader = simplex.diameter(x, -1, axes), leaders[cell]
        for i in range(corners):
            leader[i] = i
            for j in range(i):
                edge = simplex.minus(x[i], x[j])
                if simplex.dot(edge, edge) < (short * diameter) ** 2:
                    _join(leader[: i + 1], leader[i], leader[j])
        # A cell can be thin without a short edge. Then a function that is 1 on one block and 0 on
        # the others is steep, and all such blocks must be solved for together.
        steep = -1
        for i in range(corners):
            slope = simplex.ZERO
            for j in range(corners):
                if leader[j] == i:
                    slope = simplex.plus_scaled(slope, 1.0, basis[j])
            stretch = simplex.dot(slope, slope) ** 0.5 * diameter
            stretches[cell] = max(stretches[cell], stretch)
            if stretch * close > 1:
                if steep < 0:
                    steep = i
                _join(leader, steep, i)
    return leaders, stretches


@kernel
def _join(leader: Indices, first: int, second: int) -> None:
    for k in range(len(leader)):
        if leader[k] == max(first, second):
            leader[k] = min(first, second)
