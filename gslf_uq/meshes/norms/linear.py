"""The H¹ distance of P1 functions from a reference.

The reference's cells are the leaves of a tree: the levels that it was refined from. Each inner
node holds a few moments of the reference, which give the error of any linear function on it in
closed form. A cell of the other mesh descends the tree until nodes lie wholly inside or outside
it, and clips the leaves that straddle its sides. No points need locating, and a quadrature rule
would miss the slivers between two nearby interfaces, where much of the error lies.
"""

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.meshes import simplex
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.norms.clipping import MAX_PIECES, clipped_error
from gslf_uq.meshes.norms.overlap import (
    INSIDE,
    STRADDLING,
    children_of,
    relation_of,
    shared_ancestor,
)
from gslf_uq.meshes.simplex import kernel


class Reference:
    """A P1 function that measures ‖∇e‖² + ‖e‖²/length². Kernels call 1/length² `weight`."""

    def __init__(self, mesh: SimplexMesh, values: Floats, length: float = 1.0) -> None:
        self._weight = length**-2.0
        # The moments are raw sums, so a large mean would cost digits.
        self._datum = values.mean()
        self._values = values - self._datum
        moments = _leaf_moments(*mesh.geometry, self._values, self._weight)
        self._meshes, self._moments = [mesh], [moments]
        while mesh.descent is not None:
            parent, coarse = mesh.descent.parent, mesh.descent.coarser
            moments = _parent_moments(*mesh.geometry, moments, parent, coarse.points, coarse.cells)
            self._meshes.insert(0, coarse)
            self._moments.insert(0, moments)
            mesh = coarse

    def squared_error(self, mesh: SimplexMesh, values: Floats) -> float:
        """‖u_ref − u‖² in H¹, for u on any mesh that descends from the same level-1 mesh."""
        values = values - self._datum
        ancestor, nodes = shared_ancestor(mesh, self._meshes)
        hosts = np.arange(len(mesh.cells), dtype=np.int32)
        total = 0.0
        for depth in range(self._meshes.index(ancestor), len(self._meshes)):
            tree = self._meshes[depth]
            if tree is not ancestor:
                assert tree.descent is not None
                hosts, nodes = children_of(hosts, nodes, *tree.descent.children)
            inside, hosts, nodes = _sum_inside(
                *mesh.geometry,
                values,
                self._weight,
                tree.points,
                tree.cells,
                self._moments[depth],
                hosts,
                nodes,
                tree is mesh,
            )
            total += inside
        leaves = self._meshes[-1]
        total += _sum_clipped(
            *mesh.geometry,
            values,
            self._weight,
            leaves.points,
            leaves.cells,
            self._values,
            hosts,
            nodes,
        )
        return max(total, 0.0)


@kernel
def _leaf_moments(
    points: Floats, cells: Indices, axes: simplex.Axes, u: Floats, weight: float
) -> Floats:
    """Per cell with first corner x₀: ∫ w u² + |∇u|², ∫ w u, and ∫ w u (x − x₀) + ∇u."""
    d = len(axes)
    moments = np.empty((len(cells), d + 2))
    for cell in range(len(cells)):
        x = simplex.corners(points, cells, cell, axes)
        volume, basis = simplex.shape(x, axes)
        slope = simplex.gradient(u, cells, cell, basis, axes)
        total = squares = 0.0
        for i in range(d + 1):
            total += u[cells[cell, i]]
            squares += u[cells[cell, i]] ** 2
        mass = weight / ((d + 1) * (d + 2))
        vector = slope
        for i in range(1, d + 1):
            share = mass * (total + u[cells[cell, i]])
            vector = simplex.plus_scaled(vector, share, simplex.minus(x[i], x[0]))
        moments[cell, 0] = volume * (mass * (total**2 + squares) + simplex.dot(slope, slope))
        moments[cell, 1] = weight * volume * total / (d + 1)
        for axis in range(d):
            moments[cell, 2 + axis] = volume * vector[axis]
    return moments


@kernel
def _parent_moments(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    moments: Floats,
    parent: Indices,
    coarse_points: Floats,
    coarse_cells: Indices,
) -> Floats:
    sums = np.zeros((len(coarse_cells), len(axes) + 2))
    for cell, node in enumerate(parent):
        sums[node, 0] += moments[cell, 0]
        sums[node, 1] += moments[cell, 1]
        for axis in range(len(axes)):
            shift = points[cells[cell, 0], axis] - coarse_points[coarse_cells[node, 0], axis]
            sums[node, 2 + axis] += moments[cell, 2 + axis] + shift * moments[cell, 1]
    return sums


@kernel
def _sum_inside(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    u: Floats,
    weight: float,
    node_points: Floats,
    node_cells: Indices,
    moments: Floats,
    hosts: Indices,
    nodes: Indices,
    is_same: bool,
) -> tuple[float, Indices, Indices]:
    """The error on the nodes that lie inside their cell, and the pairs that are still open."""
    d = len(axes)
    open_hosts, open_nodes = np.empty_like(hosts), np.empty_like(nodes)
    error, count, pair = 0.0, 0, 0
    while pair < len(hosts):
        cell = hosts[pair]
        x = simplex.corners(points, cells, cell, axes)
        _, basis = simplex.shape(x, axes)
        slope = simplex.gradient(u, cells, cell, basis, axes)
        while pair < len(hosts) and hosts[pair] == cell:
            node = nodes[pair]
            pair += 1
            y = simplex.corners(node_points, node_cells, node, axes)
            relation = INSIDE if is_same else relation_of(x, basis, y, axes)
            if relation == STRADDLING:
                open_hosts[count], open_nodes[count] = cell, node
                count += 1
            elif relation == INSIDE:
                total = squares = value = 0.0
                for j in range(d, -1, -1):
                    value = u[cells[cell, 0]] + simplex.dot(slope, simplex.minus(y[j], x[0]))
                    total += value
                    squares += value**2
                mean_square = weight * (total**2 + squares) / ((d + 1) * (d + 2))
                norm = simplex.shape(y, axes)[0] * (mean_square + simplex.dot(slope, slope))
                product = value * moments[node, 1]
                for axis in range(d):
                    product += slope[axis] * moments[node, 2 + axis]
                error += moments[node, 0] - 2 * product + norm
    return error, open_hosts[:count], open_nodes[:count]


@kernel
def _sum_clipped(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    u: Floats,
    weight: float,
    leaf_points: Floats,
    leaf_cells: Indices,
    reference: Floats,
    hosts: Indices,
    leaves: Indices,
) -> float:
    d = len(axes)
    stack = np.empty((MAX_PIECES, d + 2, d + 2))
    error = 0.0
    for pair, cell in enumerate(hosts):
        leaf = leaves[pair]
        x = simplex.corners(points, cells, cell, axes)
        y = simplex.corners(leaf_points, leaf_cells, leaf, axes)
        _, basis = simplex.shape(x, axes)
        volume, leaf_basis = simplex.shape(y, axes)
        slope = simplex.gradient(u, cells, cell, basis, axes)
        gap = simplex.minus(simplex.gradient(reference, leaf_cells, leaf, leaf_basis, axes), slope)
        for j in range(d + 1):
            for i in range(d + 1):
                stack[0, j, i] = simplex.barycentric(x, basis, i, y[j])
            value = u[cells[cell, 0]] + simplex.dot(slope, simplex.minus(y[j], x[0]))
            stack[0, j, d + 1] = weight**0.5 * (reference[leaf_cells[leaf, j]] - value)
        error += volume * clipped_error(stack, simplex.dot(gap, gap), axes)
    return error
