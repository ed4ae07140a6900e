"""Where water enters and leaves a solution. The parts balance to the solver's tolerance."""

from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.flow.solution import Solution
from gslf_uq.meshes import simplex
from gslf_uq.meshes.simplex import kernel


@dataclass(frozen=True)
class Exchange:
    """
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


def exchange(solution: Solution) -> Exchange:
    mesh, data = solution.mesh, solution.data
    leakage, outflow = np.zeros(len(mesh.cells)), np.zeros(len(mesh.facets))
    if data.reaction is not None:
        leakage = np.sum(data.reaction * solution.values[mesh.cells], axis=1)
    given, fixed = data.neumann_facets, data.dirichlet_facets
    outflow[given] = -mesh.facet_areas[given] * data.neumann.mean(axis=1)
    outflow[fixed] = -dirichlet_inflows(solution, np.ones(len(fixed), bool), by_cell=True)
    if data.bed is not None and solution.seepage is not None:
        outflow[data.bed.facets] = solution.seepage.sum(axis=1)
    wells = {name: (well.cells, well.rates) for name, well in data.wells.items()}
    return Exchange(mesh.volumes * data.source.mean(axis=1), leakage, outflow, wells)


def dirichlet_inflows(solution: Solution, chosen: Mask, by_cell: bool = False) -> Floats:
    """Through each of the chosen Dirichlet facets, from the residual at its vertices.

    Where two parts meet, or `by_cell`, each facet takes what its own cells carry, and only the rest
    of a vertex's residual is shared out by area.
    """
    mesh, facets = solution.mesh, solution.data.dirichlet_facets
    vertices, areas = mesh.facets[facets], mesh.facet_areas[facets]

    def to_vertices(per_facet: Floats) -> Floats:
        repeated = np.repeat(per_facet, mesh.dimension)
        return solution.add_shared(np.bincount(vertices.ravel(), repeated, len(mesh.points)))

    reactions, direct = solution.reactions, np.zeros(len(facets))
    shares = areas[chosen, None] / to_vertices(areas)[vertices[chosen]]
    if by_cell or any(solution.gather(bool(to_vertices(areas * ~chosen)[vertices[chosen]].any()))):
        sides, flux = mesh.sides.of_facets[facets], solution.darcy_flux()
        direct, beyond = _side_inflows(*mesh.geometry, flux, sides), mesh.sides.across[sides]
        direct[beyond >= 0] += _side_inflows(*mesh.geometry, flux, beyond[beyond >= 0])
        reactions = reactions - to_vertices(direct / mesh.dimension)
    return direct[chosen] + (shares * reactions[vertices[chosen]]).sum(axis=1)


@kernel
def _side_inflows(
    points: Floats, cells: Indices, axes: simplex.Axes, darcy_flux: Floats, sides: Indices
) -> Floats:
    inflows = np.empty(len(sides))
    for k, side in enumerate(sides):
        cell, corner = divmod(side, len(axes) + 1)
        volume, basis = simplex.shape(simplex.corners(points, cells, cell, axes), axes)
        along = simplex.dot(simplex.point(darcy_flux, cell, axes), basis[corner])
        inflows[k] = len(axes) * volume * along
    return inflows
