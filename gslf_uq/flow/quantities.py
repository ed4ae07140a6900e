"""Quantities of interest of a solution: of a sample on one rank or several, or of a batch."""

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.flow.exchange import dirichlet_inflows
from gslf_uq.flow.solution import Solution
from gslf_uq.meshes.locating import locate
from gslf_uq.meshes.sample_ids import PerSample


def flux(solution: Solution, boundary: Mask) -> PerSample:
    """The outward flux −∫ a n·∇u through a set of level-1 facets.

    On Dirichlet facets it comes from the residual, so that all fluxes balance the source.
    """
    mesh, data = solution.mesh, solution.data
    chosen = boundary[mesh.facet_roots]
    on_neumann = chosen[data.neumann_facets]
    given = data.neumann_facets[on_neumann]
    inflows = mesh.facet_areas[given] * data.neumann[on_neumann].mean(axis=1)
    facets, sample_ids = data.dirichlet_facets, mesh.facet_sample_ids
    through = dirichlet_inflows(solution, chosen[facets])
    inflow = sample_ids[given].sum(inflows) + sample_ids[facets[chosen[facets]]].sum(through)
    if data.bed is not None and solution.seepage is not None:
        beds = data.bed.facets
        inflow = inflow - sample_ids[beds].sum(solution.seepage.sum(axis=1) * chosen[beds])
    return -sum(solution.gather(inflow))


def point_value(solution: Solution, position: Floats) -> PerSample:
    cell, weights = locate(solution.mesh, position)
    value = np.sum(weights * solution.values[solution.mesh.cells[cell]], axis=-1)
    return max(solution.gather((weights.min(), value)))[1]


def average(solution: Solution, region: Mask) -> PerSample:
    """The mean of u over a set of level-1 cells."""
    mesh = solution.mesh
    volumes, corners = mesh.volumes * region[mesh.cell_roots], mesh.cells.T
    integral = mesh.cell_sample_ids.sum(volumes * sum(solution.values[k] for k in corners))
    integrals, sizes = zip(
        *solution.gather((integral, mesh.cell_sample_ids.sum(volumes))), strict=True
    )
    return sum(integrals) / sum(sizes) / len(corners)
