"""The distance of any piecewise polynomials, by a quadrature rule on each overlap of two cells."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import basix
import dolfinx
import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Norm
from gslf_uq.errors import InputError, SampleError, unknown
from gslf_uq.meshes import simplex
from gslf_uq.meshes.dolfinx_versions import interpolation_points
from gslf_uq.meshes.dolfinx_view import CELL_NAMES
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.norms.clipping import MAX_PIECES, next_inside
from gslf_uq.meshes.norms.overlap import overlaps
from gslf_uq.meshes.simplex import inlined, kernel


@dataclass(frozen=True, eq=False)
class Polynomials:
    """A piecewise polynomial. `terms` holds its factors: cells × monomials × components."""

    mesh: SimplexMesh
    degree: int
    terms: Floats

    @classmethod
    def of(cls, function: dolfinx.fem.Function, mesh: SimplexMesh, order: Indices) -> "Polynomials":
        """Convert a DOLFINx function, whose cell i is the cell `order[i]` of `mesh`."""
        if function.ufl_element().is_mixed or function.ufl_element().is_quadrature:
            raise InputError(
                "the solution has no norm in a mixed or quadrature space. Return one of its parts, "
                "such as w.sub(0)."
            )
        degree = function.ufl_element().embedded_superdegree
        element = dolfinx.fem.ElementMetaData("DG", degree, function.ufl_shape or None)
        space = dolfinx.fem.functionspace(function.function_space.mesh, element)
        broken, dofmap = dolfinx.fem.Function(space), space.dofmap
        broken.interpolate(function)
        values = np.empty((*dofmap.list.shape, dofmap.bs))
        values[order] = broken.x.array.reshape(-1, dofmap.bs)[dofmap.list]
        return cls._through(mesh, degree, interpolation_points(space), values)

    @classmethod
    def linear(cls, mesh: SimplexMesh, values: Floats) -> "Polynomials":
        """The P1 function with these values at the vertices."""
        corners = np.eye(mesh.dimension + 1)[:, 1:]
        return cls._through(mesh, 1, corners, values[mesh.cells, None])

    @classmethod
    def _through(
        cls, mesh: SimplexMesh, degree: int, points: Floats, values: Floats
    ) -> "Polynomials":
        vandermonde = np.prod(points[:, None] ** _powers(mesh.dimension, degree), axis=2)
        return cls(mesh, degree, np.ascontiguousarray(np.linalg.inv(vandermonde) @ values))

    def squared_distance(self, other: "Polynomials", factors: tuple[Any, Any]) -> float:
        """The integral of e² and of |∇e|² with these factors. Quickest if self is the finer one.

        Each factor is a number or has a row for each cell of self, the second a column an axis.
        """
        if other.terms.shape[2] != self.terms.shape[2]:
            raise SampleError("the solution must have the same components on every level")
        d, degree = self.mesh.dimension, max(self.degree, other.degree)
        rule = basix.make_quadrature(basix.CellType[CELL_NAMES[d]], 2 * degree)
        points, weights = map(np.asarray, rule)
        return _squared_distance(
            *other.mesh.geometry,
            other.terms,
            self.mesh.points,
            self.mesh.cells,
            self.terms,
            *overlaps(other.mesh, self.mesh),
            _powers(d, degree),
            np.column_stack([1 - np.sum(points, axis=1), points]),
            weights / np.sum(weights),
            np.broadcast_to(factors[0], len(self.terms)),
            np.broadcast_to(factors[1], (len(self.terms), d)),
        )


def norm_weights(norm: Norm, length: float = 1.0) -> tuple[float, float]:
    """The factors of ‖e‖² and of ‖∇e‖² in a norm. `length` is the unit of length in H¹."""
    if norm not in ("H1", "L2"):
        raise InputError(unknown("norm", str(norm), ("H1", "L2")))
    return (length**-2, 1.0) if norm == "H1" else (1.0, 0.0)


@cache
def _powers(dimension: int, degree: int) -> Indices:
    """The exponents of the monomials, by rising total degree."""
    powers = (p for p in product(range(degree + 1), repeat=dimension) if sum(p) <= degree)
    return np.array(sorted(powers, key=sum))


@inlined
def _add(
    sums: Floats,
    sign: float,
    terms: Floats,
    powers: Indices,
    x: simplex.Vectors,
    basis: simplex.Vectors,
    position: simplex.Vector,
    axes: simplex.Axes,
) -> None:
    """Add a cell's polynomials at a point to the rows of `sums`: the value, then the gradient."""
    for k in range(len(terms)):
        value, slope = sign, simplex.ZERO
        for axis in range(len(axes)):
            coordinate = simplex.barycentric(x, basis, axis + 1, position)
            for _ in range(powers[k, axis]):
                slope = simplex.plus_scaled(simplex.ZERO, coordinate, slope)
                slope = simplex.plus_scaled(slope, value, basis[axis + 1])
                value *= coordinate
        for component in range(terms.shape[1]):
            sums[component, 0] += terms[k, component] * value
            for axis in range(len(axes)):
                sums[component, 1 + axis] += terms[k, component] * slope[axis]


@kernel
def _squared_distance(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    terms: Floats,
    leaf_points: Floats,
    leaf_cells: Indices,
    leaf_terms: Floats,
    hosts: Indices,
    leaves: Indices,
    powers: Indices,
    rule: Floats,
    weights: Floats,
    of_values: Floats,
    of_slopes: Floats,
) -> float:
    d = len(axes)
    stack, gap = np.zeros((MAX_PIECES, d + 2, d + 2)), np.empty((terms.shape[2], d + 1))
    total = 0.0
    for pair, cell in enumerate(hosts):
        x = simplex.corners(points, cells, cell, axes)
        y = simplex.corners(leaf_points, leaf_cells, leaves[pair], axes)
        _, basis = simplex.shape(x, axes)
        volume, leaf_basis = simplex.shape(y, axes)
        for j in range(d + 1):
            for i in range(d + 1):
                stack[0, j, i] = simplex.barycentric(x, basis, i, y[j])
        stack[0, d + 1, 0] = volume
        top = next_inside(stack, 0, axes)
        while top >= 0:
            for q, weight in enumerate(weights):
                position = x[0]
                for i in range(1, d + 1):
                    along = 0.0
                    for j in range(d + 1):
                        along += rule[q, j] * stack[top, j, i]
                    position = simplex.plus_scaled(position, along, simplex.minus(x[i], x[0]))
                gap[:] = 0.0
                _add(gap, 1.0, terms[cell], powers, x, basis, position, axes)
                _add(gap, -1.0, leaf_terms[leaves[pair]], powers, y, leaf_basis, position, axes)
                for component in range(len(gap)):
                    square = of_values[leaves[pair]] * gap[component, 0] ** 2
                    for axis in range(d):
                        square += of_slopes[leaves[pair], axis] * gap[component, 1 + axis] ** 2
                    total += weight * stack[top, d + 1, 0] * square
            top = next_inside(stack, top - 1, axes)
    return total
