"""Where water enters and leaves a solution. The parts balance to the solver's tolerance."""

from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.flow.solution import Solution
from gslf_uq.meshes import simplex
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.simplex import kernel


class WaterBudget(NamedTuple):
    """The water budget of a solution.

    Attributes:
        sources: ∫ f on each cell.
        leakage: ∫ c u on each cell, which leaves.
        outflow: What leaves through each of the mesh's facets.
        wells: The cells of each, and what is pumped out of them.
    """

    sources: Floats
    leakage: Floats
    outflow: Floats
    wells: dict[str, tuple[Indices, Floats]]


def water_budget(solution: Solution) -> WaterBudget:
    """Compute the water budget."""
    mesh, data = solution.mesh, solution.data
    leakage = np.zeros(len(mesh.cells))
    if data.reaction is not None:
        leakage = np.sum(data.reaction * solution.values[mesh.cells], axis=1)
    outflow = outflows(solution, np.ones(len(mesh.facets), bool), by_cell=True)
    wells = {name: (well.cells, well.rates) for name, well in data.wells.items()}
    return WaterBudget(mesh.volumes * data.source.mean(axis=1), leakage, outflow, wells)


def outflows(solution: Solution, chosen: Mask, by_cell: bool = False) -> Floats:
    """The outflow through each chosen facet, and 0 for the others.

    On Dirichlet facets it is the residual at their vertices, shared out by area. Where two parts
    meet, or `by_cell`, each facet first takes what its own cells carry.
    """
    mesh, facets, d = solution.mesh, solution.data.dirichlet_facets, solution.mesh.dimension
    vertices, areas, is_asked = mesh.facets[facets], mesh.facet_areas[facets], chosen[facets]

    def to_vertices(per_facet: Floats) -> Floats:
        sums = np.bincount(vertices.ravel(), per_facet.repeat(d), len(mesh.points))
        return solution.add_shared(sums)

    def carried(sides: Indices) -> Floats:
        cells, corners = np.divmod(sides, d + 1)
        of_cells = mesh.cells[cells], mesh.geometry[2], flux[cells], a[cells]
        return own_flows(mesh.points, *of_cells)[0][np.arange(len(sides)) * (d + 1) + corners]

    residual, direct = solution.reactions, np.zeros(len(facets))
    if by_cell or any(solution.gather(to_vertices(areas * ~is_asked)[vertices[is_asked]].any())):
        flux, a = solution.darcy_flux(), solution.data.conductivity
        sides = mesh.sides.of_facets[facets]
        direct, beyond = carried(sides), mesh.sides.across[sides]
        direct[beyond >= 0] += carried(beyond[beyond >= 0])
        residual = residual + to_vertices(direct / d)
    outflow, around = solution.natural_outflow.sum(axis=1), to_vertices(areas)[vertices]
    outflow[facets] = direct - areas * (residual[vertices] / around).sum(axis=1)
    return outflow * chosen


def facet_of_sides(mesh: SimplexMesh) -> Indices:
    """The row in `mesh.facets` of each side of each cell, or -1."""
    facet, sides = np.full(mesh.cells.size + 1, -1, np.int32), mesh.sides.of_facets
    # The spare entry takes the far side of the boundary.
    facet[sides] = facet[mesh.sides.across[sides]] = np.arange(len(sides))
    return facet[:-1]


@kernel
def own_flows(
    points: Floats, cells: Indices, axes: simplex.Axes, flux: Floats, conductivity: Floats
) -> tuple[Floats, Floats]:
    """The outflow through each side by its cell's own flux, and the resistance to that flow."""
    corners, last = len(axes) + 1, conductivity.shape[1] - 1
    raw, resistance = np.empty(cells.size), np.empty(cells.size)
    for cell in range(len(cells)):
        volume, basis = simplex.shape(simplex.corners(points, cells, cell, axes), axes)
        for i in range(corners):
            along, conductance = simplex.dot(simplex.point(flux, cell, axes), basis[i]), 0.0
            for axis in range(len(axes)):
                conductance += conductivity[cell, min(axis, last)] * basis[i][axis] ** 2
            raw[cell * corners + i] = -len(axes) * volume * along
            resistance[cell * corners + i] = 1 / (volume * conductance)
    return raw, resistance
