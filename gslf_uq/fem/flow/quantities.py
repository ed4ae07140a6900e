"""Quantities of interest of a solution: of a sample on one rank or several, or of a batch."""

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.fem import simplex
from gslf_uq.fem.flow.solution import Solution
from gslf_uq.fem.meshes.locating import locate
from gslf_uq.fem.owners import PerSample
from gslf_uq.fem.simplex import kernel


def flux(solution: Solution, boundary: Mask) -> PerSample:
    """The outward flux −∫ a n·∇u through a set of level-1 facets.

    On Dirichlet facets it comes from the residual, so that all fluxes balance the source.
    """
    mesh, data = solution.mesh, solution.data
    chosen = boundary[mesh.facet_roots]
    on_neumann = chosen[data.neumann_facets]
    given = data.neumann_facets[on_neumann]
    inflows = mesh.facet_areas[given] * data.neumann[on_neumann].mean(axis=1)
    facets = data.dirichlet_facets
    vertices, areas, chosen = mesh.facets[facets], mesh.facet_areas[facets], chosen[facets]

    def to_vertices(per_facet: Floats) -> Floats:
        repeated = np.repeat(per_facet, mesh.dimension)
        return solution.add_shared(np.bincount(vertices.ravel(), repeated, len(mesh.points)))

    reactions = solution.reactions
    total_area = to_vertices(areas)[vertices[chosen]]
    shares = areas[chosen, None] / total_area
    direct = np.zeros(len(facets))
    if any(solution.gather(bool(to_vertices(areas * ~chosen)[vertices[chosen]].any()))):
        # Where two Dirichlet parts meet, each takes what its own cells carry, and only the rest
        # of the vertex's reaction is shared out by area.
        sides = mesh.sides.of_facets[facets]
        direct = _side_inflows(*mesh.geometry, solution.darcy_flux(), sides)
        reactions = reactions - to_vertices(direct / mesh.dimension)
    through = direct[chosen] + (shares * reactions[vertices[chosen]]).sum(axis=1)
    owners = mesh.facet_owners
    return -sum(solution.gather(owners[given].sum(inflows) + owners[facets[chosen]].sum(through)))


def point_value(solution: Solution, position: Floats) -> PerSample:
    cell, weights = locate(solution.mesh, position)
    value = np.sum(weights * solution.values[solution.mesh.cells[cell]], axis=-1)
    return max(solution.gather((weights.min(), value)))[1]


def average(solution: Solution, region: Mask) -> PerSample:
    """The mean of u over a set of level-1 cells."""
    mesh = solution.mesh
    volumes, corners = mesh.volumes * region[mesh.cell_roots], mesh.cells.T
    integral = mesh.cell_owners.sum(volumes * sum(solution.values[k] for k in corners))
    integrals, sizes = zip(*solution.gather((integral, mesh.cell_owners.sum(volumes))), strict=True)
    return sum(integrals) / sum(sizes) / len(corners)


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
