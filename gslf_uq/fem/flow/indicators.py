"""Residual error indicators, squared, one per cell.

    η²_K = h_K² ‖f + ∇·(a∇u)‖²_K / ω_K
         + Σ h_e ‖[a n·∇u]‖²_e / max(ω_K, ω_J) + Σ h_e ‖g − a n·∇u‖²_e / ω_K

over the interior facets e of K, shared with J, and its Neumann facets. `residual` has ω = 1, as
in Merkle and Barth. `weighted` has ω = a, which estimates the energy error with constants that do
not grow with the contrast.
"""

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Estimator
from gslf_uq.fem import simplex
from gslf_uq.fem.flow.solution import Solution
from gslf_uq.fem.simplex import kernel


def weights(solution: Solution, estimator: Estimator) -> Floats:
    a = solution.data.cell_means
    return a if estimator == "weighted" else np.ones(len(a))


def indicators(solution: Solution, estimator: Estimator = "residual") -> Floats:
    mesh, data, omega = solution.mesh, solution.data, weights(solution, estimator)
    if solution.forms is not None:
        return solution.forms.indicators(solution.values, omega)
    neumann_sides = mesh.sides.of_facets[data.neumann_facets]
    return _indicators(
        *mesh.geometry,
        solution.darcy_flux(),
        omega,
        data.source,
        mesh.sides.across,
        neumann_sides,
        data.neumann,
    )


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
) -> Floats:
    d = len(axes)
    neumann_row = np.full(len(across), -1, np.int32)
    for row, side in enumerate(neumann_sides):
        neumann_row[side] = row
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
            if across[side] >= 0:
                other = across[side] // (d + 1)
                beyond = simplex.dot(simplex.point(flux, other, axes), basis[corner])
                jump = inflow - beyond / inverse_height
                squares[cell] += scale * jump**2 / max(omega[cell], omega[other])
            elif neumann_row[side] >= 0:
                for g in neumann[neumann_row[side]]:
                    squares[cell] += scale * (g - inflow) ** 2 / (d * omega[cell])
    return squares
