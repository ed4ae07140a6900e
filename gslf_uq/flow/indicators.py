"""Residual error indicators, squared, one per cell.

    η²_K = h_K² ‖f − c u + ∇·(a∇u)‖²_K / ω_K
         + Σ h_e ‖[a n·∇u]‖²_e / max(ω_K, ω_J) + Σ h_e ‖g − a n·∇u‖²_e / ω_K

over the interior facets e of K, shared with J, and its Neumann facets. `residual` has ω = 1, as
in Merkle and Barth. `weighted` has ω = a, which estimates the energy error with constants that do
not grow with the contrast. On a river bed, g is the inflow from the river.

A well has infinite energy, and would draw all refinement. So η² is weighted by the distance from
the nearest, as a share of the domain's size.
"""

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Estimator
from gslf_uq.flow.solution import Solution
from gslf_uq.flow.wells import distances
from gslf_uq.meshes import simplex
from gslf_uq.meshes.rules import rule
from gslf_uq.meshes.simplex import kernel

_PLAIN, _GIVEN = -1, -2


def weights(solution: Solution, estimator: Estimator) -> Floats:
    a = solution.data.cell_means
    return a if estimator == "weighted" else np.ones(len(a))


def indicators(solution: Solution, estimator: Estimator = "residual") -> Floats:
    mesh, data, omega = solution.mesh, solution.data, weights(solution, estimator)
    if solution.forms is not None:
        return solution.forms.indicators(solution.values, omega)
    source, facets, inflow = data.source, data.neumann_facets, data.neumann
    if data.reaction is not None:
        leakage = data.reaction * solution.values[mesh.cells]
        source = source - _density(leakage, mesh.volumes)
    if data.bed is not None and solution.seepage is not None:
        seepage = _density(solution.seepage, mesh.facet_areas[data.bed.facets])
        facets, inflow = np.append(facets, data.bed.facets), np.vstack([inflow, -seepage])
    squares = _indicators(
        *mesh.geometry,
        solution.darcy_flux(),
        omega,
        source,
        mesh.sides.across,
        mesh.sides.of_facets[facets],
        inflow,
        mesh.sides.of_facets[data.dirichlet_facets],
    )
    if data.wells:
        corners = mesh.points[mesh.cells]
        gaps = np.min([distances(corners, w.ends).max(axis=1) for w in data.wells.values()], axis=0)
        squares *= gaps / gaps.max()
    return squares


def _density(moments: Floats, measures: Floats) -> Floats:
    """At the degree-2 points, the linear function whose lumped moments these are."""
    corners = moments.shape[1]
    return (corners * moments / measures[:, None]) @ rule("quadrature", corners - 1).T


@kernel
def _indicators(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    flux: Floats,
    omega: Floats,
    source: Floats,
    across: Indices,
    neumann_sides: Indices,
    neumann: Floats,
    dirichlet_sides: Indices,
) -> Floats:
    d = len(axes)
    # The last entry stands for the far side of the boundary.
    neumann_row = np.full(len(across) + 1, _PLAIN, np.int32)
    for row, side in enumerate(neumann_sides):
        neumann_row[side] = neumann_row[across[side]] = row
    for side in dirichlet_sides:
        neumann_row[side] = neumann_row[across[side]] = _GIVEN
    squares = np.zeros(len(cells))
    for cell in range(len(cells)):
        x = simplex.corners(points, cells, cell, axes)
        volume, basis = simplex.shape(x, axes)
        h = simplex.diameter(x, -1, axes)
        for f in source[cell]:
            squares[cell] += h**2 * volume * f**2 / (source.shape[1] * omega[cell])
        for corner in range(d + 1):
            side = cell * (d + 1) + corner
            # A barycentric gradient is the inward normal over the height of its corner.
            inverse_height = simplex.dot(basis[corner], basis[corner]) ** 0.5
            area = d * volume * inverse_height
            scale = area * (h if d == 1 else simplex.diameter(x, corner, axes))
            inflow = simplex.dot(simplex.point(flux, cell, axes), basis[corner]) / inverse_height
            largest = omega[cell]
            if across[side] >= 0:
                other = across[side] // (d + 1)
                beyond = simplex.dot(simplex.point(flux, other, axes), basis[corner])
                inflow, largest = inflow - beyond / inverse_height, max(largest, omega[other])
            if neumann_row[side] >= 0:
                for g in neumann[neumann_row[side]]:
                    squares[cell] += scale * (g - inflow) ** 2 / (d * largest)
            elif across[side] >= 0 and neumann_row[side] == _PLAIN:
                squares[cell] += scale * inflow**2 / largest
    return squares
