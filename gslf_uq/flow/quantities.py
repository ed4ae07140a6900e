"""Quantities of interest of a solution: of a sample on one rank or several, or of a batch."""

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.flow.budget import outflows
from gslf_uq.flow.solution import Solution
from gslf_uq.meshes.locating import locate
from gslf_uq.meshes.sample_ids import PerSample


def flux(solution: Solution, boundary: Mask) -> PerSample:
    """The outward flux −∫ a n·∇u through a set of level-1 facets.

    On Dirichlet facets it comes from the residual, so that all fluxes balance the source.
    """
    mesh = solution.mesh
    through = outflows(solution, boundary[mesh.facet_roots])
    return sum(solution.gather(mesh.facet_sample_ids.sum(through)))


def point_value(solution: Solution, position: Floats) -> PerSample:
    """The head at a point."""
    cell, weights = locate(solution.mesh, position)
    value = np.sum(weights * solution.values[solution.mesh.cells[cell]], axis=-1)
    return max(solution.gather((weights.min(), value)))[1]


def average(solution: Solution, region: Mask) -> PerSample:
    """The mean of u over a set of level-1 cells."""
    mesh = solution.mesh
    volumes, corners = mesh.volumes * region[mesh.cell_roots], mesh.cells.T
    integral = mesh.cell_sample_ids.sum(volumes * sum(solution.values[k] for k in corners))
    size = mesh.cell_sample_ids.sum(volumes)
    return sum(solution.gather(integral)) / sum(solution.gather(size)) / len(corners)
