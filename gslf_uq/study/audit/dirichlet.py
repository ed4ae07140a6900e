"""Where Dirichlet data make a flux infinite."""

from collections.abc import Iterator

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.meshes.connectivity import match_sides, side_vertices
from gslf_uq.meshes.sample import Sites
from gslf_uq.study.audit.findings import Doubt
from gslf_uq.study.audit.refining import place
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample

_INSET = 1e-8
_LEAST_STEP = 1e-3  # of the data's range; a smaller one cannot be told from a steep slope


def infinite_fluxes(model: Model) -> Iterator[Doubt]:
    for name, table in model.study.quantities.items():
        if table.flux and (x := _step(model, model.domain.boundary(table.flux))) is not None:
            yield Doubt(
                cause=f"The flux {name} is infinite: two different Dirichlet values meet at "
                f"{place(x)}, where its boundary ends, so it grows with every level.",
                cure="Make the values agree there, leave a stretch without flow between the two "
                "boundaries, or drop the quantity.",
                quantities=[name],
                topic="infinite flux",
            )


def _step(model: Model, boundary: Mask) -> Floats | None:
    """A point where a boundary ends and the Dirichlet data jump. The flux grows as 1/r there."""
    mesh = model.domain.mesh(1)
    if mesh.dimension == 1:
        return None
    facets = np.flatnonzero(model.equation.dirichlet)
    corners = np.ascontiguousarray(mesh.facets[facets])
    across = match_sides(corners, corners[:0, 1:], len(mesh.points)).across
    sides = np.flatnonzero(across >= 0)
    inside = boundary[facets]
    sides = sides[inside[sides // mesh.dimension] & ~inside[across[sides] // mesh.dimension]]
    if not len(sides):
        return None
    x, middles = mesh.vertex_sites.x, mesh.facet_sites(facets, "DG0")
    edges = x[:, side_vertices(corners)[sides]].mean(axis=2)

    def steps(sample: PdeSample) -> Mask:
        here, there = (
            sample.boundary_value(Sites(edges + _INSET * (middles.x[:, f] - edges), facets[f]))
            for f in (sides // mesh.dimension, across[sides] // mesh.dimension)
        )
        spread = np.ptp(np.concatenate([here, there, sample.boundary_value(middles)]))
        return np.abs(here - there) > _LEAST_STEP * spread + 1e-12 * np.abs(here)

    found = np.any(over_trials(model, trial_count(model, 8), steps), axis=0)
    return edges[:, found.argmax()] if found.any() else None
