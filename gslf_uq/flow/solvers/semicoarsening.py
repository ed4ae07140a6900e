"""Semicoarsening: a coarser level with round cells, for a stretched mesh that has none."""

from itertools import product

import numpy as np
import scipy.sparse

from gslf_uq.arrays import Floats, Indices
from gslf_uq.meshes import stretch
from gslf_uq.meshes.mesh import SimplexMesh


def semicoarsening(
    mesh: SimplexMesh, unknowns: Indices, metric: stretch.Metric
) -> scipy.sparse.csr_array:
    """The interpolation to the unknowns from a grid over each block.

    A grid's step is no less than the distance to the next block, so a short block has one node.
    """
    _, labels = np.unique(stretch.blocks(mesh, metric)[unknowns], return_inverse=True)
    points, count = stretch.scaled_points(mesh, metric)[unknowns], labels.max() + 1
    low, high = np.full((2, count, mesh.dimension), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, labels, points)
    np.maximum.at(high, labels, points)
    distances = np.bincount(labels, _distances(mesh, metric)[unknowns]) / np.bincount(labels)
    steps = ((high - low) / distances[:, None]).astype(int)
    nodes = np.prod(steps + 1, axis=1)
    first = np.cumsum(nodes) - nodes

    scale = steps / np.where(steps > 0, high - low, 1)
    position, steps = (points - low[labels]) * scale[labels], steps[labels]
    below = np.minimum(position.astype(int), np.maximum(steps - 1, 0))
    beyond = position - below
    strides = np.cumprod(steps + 1, axis=1) // (steps + 1)
    entries = []
    for corner in product((0, 1), repeat=mesh.dimension):
        weights = np.where(corner, beyond, 1 - beyond).prod(axis=1)
        rows = np.flatnonzero(weights > 1e-9)
        columns = first[labels[rows]] + ((below[rows] + corner) * strides[rows]).sum(axis=1)
        entries.append((weights[rows], rows, columns))
    weights, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    # Each unknown backs its nearest node. Keeping only those leaves the columns independent.
    nearest = first[labels] + (np.rint(position).astype(int) * strides).sum(axis=1)
    columns = np.where(np.isin(columns, nearest), columns, nearest[rows])
    _, columns = np.unique(columns, return_inverse=True)
    return scipy.sparse.csr_array((weights, (rows, columns)))


def _distances(mesh: SimplexMesh, metric: stretch.Metric) -> Floats:
    """The distance from each vertex to its nearest neighbour in another block."""
    ends, labels = mesh.edges.ends, stretch.blocks(mesh, metric)
    ends = ends[labels[ends[:, 0]] != labels[ends[:, 1]]]
    points = stretch.scaled_points(mesh, metric)
    lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    distances = np.full(len(mesh.points), np.inf)
    np.minimum.at(distances, ends.ravel(), lengths.repeat(2))
    # A vertex inside a thick block has no such neighbour.
    return np.where(np.isfinite(distances), distances, np.median(lengths) if len(ends) else np.inf)
