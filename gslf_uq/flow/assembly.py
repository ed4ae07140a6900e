"""P1 assembly straight from the mesh arrays: the fast route to the form in `forms`.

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

    def rows(self, numbering: Indices, size: int, scale: float) -> tuple[Indices, Indices, Floats]:
        """CSR arrays of the scaled block of the vertices with `numbering` ≥ 0, less its zeros."""
        diagonal = np.zeros(size + 1)  # the last entry takes what is outside the block
        if self.leaks is not None:
            diagonal[numbering] = self.leaks
        starts, columns, entries = _compress(self.ends, self.weights, numbering, diagonal[:-1])
        return starts, columns, np.multiply(entries, scale, out=entries)

    def diagonal(self, vertices: int) -> Floats:
        sums = np.bincount(self.ends.ravel(), self.weights.repeat(2), vertices)
        return sums if self.leaks is None else sums + self.leaks


def stiffness(mesh: SimplexMesh, conductivity: Floats, leaks: Floats | None = None) -> Stiffness:
    """Assemble the matrix from the cell means of the conductivity, in one column or one an axis."""
    edges = mesh.edges
    weights = _edge_weights(*mesh.geometry, edges.of_cells, len(edges.ends), conductivity)
    return Stiffness(edges.ends, weights, leaks)


def load(simplices: Indices, measures: Floats, values: Floats, vertices: int) -> Floats:
    """∫ f φ over cells or facets, from one value of f on each, or those at the degree-2 points."""
    weights = rule("DG0" if values.shape[1] == 1 else "quadrature", simplices.shape[1] - 1)
    return _scatter(simplices, measures, values, weights / len(weights), vertices)


def moments(measures: Floats, values: Floats, corners: int) -> Floats:
    """∫ f φ for each corner of each simplex, from values as `load` takes them."""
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
