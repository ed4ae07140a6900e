"""Where Dirichlet data make a flux infinite."""

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.meshes.connectivity import match_sides, side_vertices
from gslf_uq.meshes.sample import Sites
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample

_INSET = 1e-8
_LEAST_STEP = 1e-3  # of the data's range; a smaller one cannot be told from a steep slope


def step_at_the_edge(model: Model, dirichlet: Mask, boundary: Mask) -> Floats | None:
    """A point where a boundary ends and the Dirichlet data jump. The flux grows as 1/r there."""
    mesh = model.domain.mesh(1)
    if mesh.dimension == 1:
        return None
    facets = np.flatnonzero(dirichlet)
    corners = np.ascontiguousarray(mesh.facets[facets])
    across = match_sides(corners, corners[:0, 1:], len(mesh.points)).across
    sides = np.flatnonzero(across >= 0)
    inside = boundary[facets]
    sides = sides[inside[sides // mesh.dimension] & ~inside[across[sides] // mesh.dimension]]
    if not len(sides):
        return None
    x, middles = mesh.vertex_sites.x, mesh.facet_sites(facets, "DG0")
    edges = x[:, side_vertices(corners)[sides]].mean(axis=2)

    def steps(_: int, sample: PdeSample) -> Mask:
        here, there = (
            sample.boundary_value(Sites(edges + _INSET * (middles.x[:, f] - edges), facets[f]))
            for f in (sides // mesh.dimension, across[sides] // mesh.dimension)
        )
        spread = np.ptp(np.concatenate([here, there, sample.boundary_value(middles)]))
        return np.abs(here - there) > _LEAST_STEP * spread + 1e-12 * np.abs(here)

    found = np.any(over_trials(model, trial_count(model, 8), steps), axis=0)
    return edges[:, found.argmax()] if found.any() else None
