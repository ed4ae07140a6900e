"""Residual error indicators, squared, one per cell.

    η²_K = h_K² ‖f − c u + ∇·(a∇u)‖²_K / ω_K
         + Σ h_e ‖[a n·∇u]‖²_e / max(ω_K, ω_J) + Σ h_e ‖g − a n·∇u‖²_e / ω_K

over the interior facets e of K, shared with J, and its Neumann facets. `residual` has ω = 1, as
in Merkle and Barth. `weighted` has ω = a, which estimates the energy error with constants that do
not grow with the contrast. On a river bed, g is the inflow from the river. These are the
`residual_indicators` of the form in `forms`, with its lumped products interpolated linearly.

A well has infinite energy, and would draw all refinement. So its load is left out, and η² is
weighted by the distance from the nearest well, as a share of the domain's size.
"""

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.choices import Estimator
from gslf_uq.flow.budget import facet_of_sides
from gslf_uq.flow.solution import Solution
from gslf_uq.flow.wells import distances
from gslf_uq.meshes import simplex
from gslf_uq.meshes.rules import at_corners, rule
from gslf_uq.meshes.simplex import inlined, kernel


def weights(solution: Solution, estimator: Estimator) -> Floats:
    """The weight ω of each cell."""
    a = solution.data.cell_means
    return {"residual": np.ones(len(a)), "weighted": a}[estimator]


def indicators(solution: Solution, estimator: Estimator = "residual") -> Floats:
    """Compute η² of each cell."""
    mesh, data, d = solution.mesh, solution.data, solution.mesh.dimension
    flux = data.corner_conductivity * mesh.gradients(solution.values)[:, None]
    source, inflow = data.source, np.zeros(mesh.facets.shape)
    if data.reaction is not None:
        leakage = (d + 1) * data.reaction * solution.values[mesh.cells] / mesh.volumes[:, None]
        source = source - leakage @ rule("quadrature", d).T
    if data.neumann.any():
        inflow[data.neumann_facets] = at_corners(data.neumann, "quadrature", d - 1)
    if (bed := data.bed) and solution.seepage is not None:
        inflow[bed.facets] = -d * solution.seepage / mesh.facet_areas[bed.facets, None]
    is_fixed = np.zeros(len(mesh.facets), bool)
    is_fixed[data.dirichlet_facets] = True
    of_cells = flux.reshape(-1, d), weights(solution, estimator), source
    of_sides = mesh.sides.across, facet_of_sides(mesh)
    squares = _indicators(*mesh.geometry, of_cells, of_sides, (mesh.facets, inflow, is_fixed))
    if data.wells:
        corners = mesh.points[mesh.cells]
        gaps = np.min([distances(corners, w.ends).max(axis=1) for w in data.wells.values()], axis=0)
        squares *= gaps / gaps.max()
    return squares


@kernel
def _indicators(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    of_cells: tuple[Floats, Floats, Floats],
    of_sides: tuple[Indices, Indices],
    of_facets: tuple[Indices, Floats, Mask],
) -> Floats:
    """Sum the residuals. The flux a∇u has a row for each cell, or for each corner if linear."""
    (flux, omega, source), (across, facet) = of_cells, of_sides
    (facets, inflow, is_fixed), d, rows = of_facets, len(axes), len(flux) // len(cells)
    squares = np.zeros(len(cells))
    for cell in range(len(cells)):
        x = simplex.corners(points, cells, cell, axes)
        volume, basis = simplex.shape(x, axes)
        h, divergence = simplex.diameter(x, -1, axes), 0.0
        for i in range(rows if rows > 1 else 0):
            divergence += simplex.dot(simplex.point(flux, cell * rows + i, axes), basis[i])
        for f in source[cell]:
            squares[cell] += h**2 * volume * (f + divergence) ** 2 / (source.shape[1] * omega[cell])
        for corner in range(d + 1):
            other, row = across[cell * (d + 1) + corner] // (d + 1), facet[cell * (d + 1) + corner]
            if row >= 0 and is_fixed[row]:
                continue
            # A barycentric gradient is the inward normal over the height of its corner.
            inverse_height = simplex.dot(basis[corner], basis[corner]) ** 0.5
            # The jump is constant, or else linear and known by its values at the side's corners.
            count, total, square = d if rows > 1 or row >= 0 else 1, 0.0, 0.0
            for k in range(count):
                vertex = cells[cell, k + (k >= corner)]
                jump = _flux_at(flux, rows, cells, cell, vertex, axes)
                if other >= 0:
                    jump = simplex.minus(jump, _flux_at(flux, rows, cells, other, vertex, axes))
                residual = simplex.dot(jump, basis[corner]) / inverse_height
                for i in range(d if row >= 0 else 0):
                    residual += inflow[row, i] if facets[row, i] == vertex else 0.0
                total, square = total + residual, square + residual**2
            mean = (total**2 + square) / (count * (count + 1))
            area, size = d * volume * inverse_height, simplex.diameter(x, corner, axes)
            largest = max(omega[cell], omega[other]) if other >= 0 else omega[cell]
            squares[cell] += (h if d == 1 else size) * area * mean / largest
    return squares


@inlined
def _flux_at(
    flux: Floats, rows: int, cells: Indices, cell: int, vertex: int, axes: simplex.Axes
) -> simplex.Vector:
    row = cell * rows
    for corner in range(1, rows):
        row += corner if cells[cell, corner] == vertex else 0
    return simplex.point(flux, row, axes)
