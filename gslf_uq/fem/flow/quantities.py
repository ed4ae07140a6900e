"""Quantities of interest of a solution, whether its mesh is on one rank or several."""

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.fem import simplex
from gslf_uq.fem.flow.problem import Solution
from gslf_uq.fem.meshes.mesh import SimplexMesh
from gslf_uq.fem.simplex import kernel


def flux(solution: Solution, boundary: Mask) -> float:
    """The outward flux −∫ a n·∇u through a set of level-1 facets.

    On Dirichlet facets it comes from the residual, so that all fluxes balance the source.
    """
    mesh, data = solution.mesh, solution.data
    chosen = boundary[mesh.facet_roots]
    on_neumann = chosen[data.neumann_facets]
    inflow = mesh.facet_areas[data.neumann_facets[on_neumann]] @ data.neumann[on_neumann]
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
    local = inflow.mean() + direct[chosen].sum() + (shares * reactions[vertices[chosen]]).sum()
    return -float(sum(solution.gather(local)))


def point_value(solution: Solution, position: Floats) -> float:
    cell, weights = locate(solution.mesh, position)
    value = weights @ solution.values[solution.mesh.cells[cell]]
    return float(max(solution.gather((weights.min(), value)))[1])


def average(solution: Solution, region: Mask) -> float:
    """The mean of u over a set of level-1 cells."""
    mesh = solution.mesh
    volumes = mesh.volumes * region[mesh.cell_roots]
    integral = (volumes @ solution.values[mesh.cells]).mean()
    integrals, sizes = zip(*solution.gather((integral, volumes.sum())), strict=True)
    return float(sum(integrals) / sum(sizes))


def locate(mesh: SimplexMesh, position: Floats) -> tuple[int, Floats]:
    """The cell that a point is deepest in, and its barycentric coordinates: negative if outside."""
    key = "located", position.tobytes()
    if key not in mesh.cache:
        mesh.cache[key] = _deepest(*mesh.geometry, (position - mesh.origin)[None])
    return mesh.cache[key]


@kernel
def _deepest(
    points: Floats, cells: Indices, axes: simplex.Axes, positions: Floats
) -> tuple[int, Floats]:
    position = simplex.point(positions, 0, axes)
    best, depth, weights = 0, -1e300, np.empty(len(axes) + 1)
    for cell in range(len(cells)):
        x = simplex.corners(points, cells, cell, axes)
        _, basis = simplex.shape(x, axes)
        least = 1.0
        for i in range(len(axes) + 1):
            least = min(least, simplex.barycentric(x, basis, i, position))
        if least > depth:
            best, depth = cell, least
            for i in range(len(axes) + 1):
                weights[i] = simplex.barycentric(x, basis, i, position)
    return best, weights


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
