"""P1 assembly straight from the mesh arrays: the fast twin of `forms`.

With P1 elements the stiffness matrix is a weighted graph Laplacian on the edges of the mesh, and
the weights depend on the coefficient only through its mean on each cell. Leakage and river
beds are lumped onto its diagonal.
"""

from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.meshes import simplex
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.rules import rule
from gslf_uq.meshes.simplex import kernel


@dataclass(frozen=True)
class Stiffness:
    """The matrix with entries -weights[e] on the edges `ends[e]`, and rows that sum to `leaks`."""

    ends: Indices
    weights: Floats
    leaks: Floats | None = None

    def __matmul__(self, values: Floats) -> Floats:
        product = _apply(self.ends, self.weights, values)
        return product if self.leaks is None else product + self.leaks * values

    def rows(self, numbering: Indices, size: int) -> tuple[Indices, Indices, Floats]:
        """CSR arrays of the block of the vertices with `numbering` ≥ 0, less its zeros."""
        return _compress(self.ends, self.weights, numbering, self.row_sums(numbering, size)[:-1])

    def diagonal(self, vertices: int) -> Floats:
        sums = np.bincount(self.ends.ravel(), self.weights.repeat(2), vertices)
        return sums if self.leaks is None else sums + self.leaks

    def row_sums(self, numbering: Indices, size: int) -> Floats:
        """In the order of a block. A last entry takes what is outside it."""
        sums = np.zeros(size + 1)
        if self.leaks is not None:
            sums[numbering] = self.leaks
        return sums


class Pattern:
    """The layout of `Stiffness.rows` on a mesh that many samples share."""

    def __init__(self, mesh: SimplexMesh, numbering: Indices, size: int, axes: int) -> None:
        # With an erratic coefficient, only the weights that are 0 for any coefficient are 0.
        erratic = stiffness(mesh, 1 + np.random.default_rng(0).random((len(mesh.cells), axes)))
        labels = np.where(erratic.weights == 0, 0.0, np.arange(len(erratic.weights)) + 1)
        self._starts, self._columns, entries = Stiffness(erratic.ends, labels).rows(numbering, size)
        self._edges, self._numbering = np.maximum(-entries - 1, -1).astype(np.int32), numbering

    def rows(self, matrix: Stiffness, scale: float) -> tuple[Indices, Indices, Floats]:
        sums = matrix.row_sums(self._numbering, len(self._starts) - 1)
        layout = self._starts, self._edges, self._numbering, sums
        return self._starts, self._columns, _fill(matrix.ends, matrix.weights, *layout, scale)


def stiffness(mesh: SimplexMesh, conductivity: Floats, leaks: Floats | None = None) -> Stiffness:
    """`conductivity` has the mean of each cell in one column, or in one for each axis."""
    edges = mesh.edges
    weights = _edge_weights(*mesh.geometry, edges.of_cells, len(edges.ends), conductivity)
    return Stiffness(edges.ends, weights, leaks)


def load(simplices: Indices, measures: Floats, values: Floats, vertices: int) -> Floats:
    """∫ f φ over cells or facets, from one value of f on each, or those at the degree-2 points."""
    weights = rule("DG0" if values.shape[1] == 1 else "quadrature", simplices.shape[1] - 1)
    return _scatter(simplices, measures, values, weights / len(weights), vertices)


def moments(measures: Floats, values: Floats, corners: int) -> Floats:
    """The same integrals as `load` has, for each corner of each simplex."""
    weights = rule("DG0" if values.shape[1] == 1 else "quadrature", corners - 1)
    return measures[:, None] * (values @ weights) / len(weights)


@kernel
def _edge_weights(
    points: Floats, cells: Indices, axes: simplex.Axes, cell_edges: Indices, edges: int, a: Floats
) -> Floats:
    weights = np.zeros(edges)
    for cell in range(len(cells)):
        volume, basis = simplex.shape(simplex.corners(points, cells, cell, axes), axes)
        for i in range(len(axes) + 1):
            for j in range(i):
                edge = cell_edges[cell, i * (i - 1) // 2 + j]
                if a.shape[1] == 1:
                    weights[edge] -= a[cell, 0] * volume * simplex.dot(basis[i], basis[j])
                    continue
                for axis in range(len(axes)):
                    weights[edge] -= a[cell, axis] * volume * basis[i][axis] * basis[j][axis]
    return weights


@kernel
def _scatter(
    simplices: Indices, measures: Floats, values: Floats, weights: Floats, vertices: int
) -> Floats:
    total = np.zeros(vertices)
    for k in range(len(simplices)):
        for q in range(len(weights)):
            for i in range(simplices.shape[1]):
                total[simplices[k, i]] += measures[k] * values[k, q] * weights[q, i]
    return total


@kernel
def _apply(ends: Indices, weights: Floats, values: Floats) -> Floats:
    product = np.zeros(len(values))
    for edge in range(len(ends)):
        i, j = ends[edge, 0], ends[edge, 1]
        flow = weights[edge] * (values[i] - values[j])
        product[i] += flow
        product[j] -= flow
    return product


@kernel
def _compress(
    ends: Indices, weights: Floats, numbering: Indices, diagonal: Floats
) -> tuple[Indices, Indices, Floats]:
    size = len(diagonal)
    starts = np.zeros(size + 1, np.int32)
    for edge in range(len(ends)):
        i, j = numbering[ends[edge, 0]], numbering[ends[edge, 1]]
        coupled = i >= 0 and j >= 0 and weights[edge] != 0
        for row in (i, j):
            if row >= 0:
                diagonal[row] += weights[edge]
                starts[row + 1] += coupled
    for row in range(size):
        starts[row + 1] += starts[row] + 1
    columns, values = np.empty(starts[size], np.int32), np.empty(starts[size])
    filled = np.empty(size, np.int32)
    for row in range(size):
        columns[starts[row]], values[starts[row]] = row, diagonal[row]
        filled[row] = starts[row] + 1
    for edge in range(len(ends)):
        i, j = numbering[ends[edge, 0]], numbering[ends[edge, 1]]
        if i >= 0 and j >= 0 and weights[edge] != 0:
            for row, column in ((i, j), (j, i)):
                # PETSc wants each row sorted.
                k = filled[row]
                while k > starts[row] and columns[k - 1] > column:
                    columns[k], values[k] = columns[k - 1], values[k - 1]
                    k -= 1
                columns[k], values[k] = column, -weights[edge]
                filled[row] += 1
    return starts, columns, values


@kernel
def _fill(
    ends: Indices,
    weights: Floats,
    starts: Indices,
    edges: Indices,
    numbering: Indices,
    diagonal: Floats,
    scale: float,
) -> Floats:
    for edge, weight in enumerate(weights):
        diagonal[numbering[ends[edge, 0]]] += weight
        diagonal[numbering[ends[edge, 1]]] += weight
    values = np.empty(len(edges))
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            values[k] = scale * (diagonal[row] if edges[k] < 0 else -weights[edges[k]])
    return values
