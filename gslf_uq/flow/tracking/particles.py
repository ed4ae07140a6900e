"""Particles in a solution of the flow equation: one for a sample, or for each of a batch."""

from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.flow.solution import Solution
from gslf_uq.flow.tracking.capture import Sinks
from gslf_uq.flow.tracking.fluxes import conservative_flows
from gslf_uq.flow.tracking.walk import NEVER, Network, walk
from gslf_uq.meshes.locating import locate

_ROUNDING = 1e-14


class Trajectories(NamedTuple):
    """The fates of a particle in each sample.

    Attributes:
        times: For each sample. A particle that never leaves has the time until its last cell.
        facets, wells: The level-1 facet or the number of the well that it leaves by, or else -1.
        path: The corners of the last sample's path, in the user's coordinates.
        clock: The time at each of those.
    """

    times: Floats
    facets: Indices
    wells: Indices
    path: Floats
    clock: Floats


class Tracker:
    """A particle tracker. Water that moves by less than the solver's `tolerance` is still."""

    def __init__(self, solution: Solution, tolerance: float) -> None:
        self._mesh = mesh = solution.mesh
        self._flows, self._sinks = conservative_flows(solution), _sinks(solution)
        low, high = mesh.sample_ids.extent(solution.values)
        size = np.maximum(-low, high)
        self._stillness = np.atleast_1d(_ROUNDING * size + 0.1 * tolerance * (high - low))

    def release(self, position: Floats, porosity: Floats) -> Trajectories:
        """Track a particle. `porosity` is the moving water in a unit of each cell's measure."""
        mesh, facets = self._mesh, len(self._mesh.facets)
        (outward, resistance, facet), (cell, place) = self._flows, locate(mesh, position)
        starts, places = np.atleast_1d(cell), np.atleast_2d(place)
        drift = places * outward[starts].sum(axis=1, keepdims=True) - outward[starts]
        is_still = (np.abs(drift) * resistance[starts]).max(axis=1) <= self._stillness
        is_still[np.isin(starts, self._sinks.cells)] = False
        pores = porosity * mesh.volumes
        network = Network(mesh.cells, mesh.sides.across, outward, facet, facets, pores, self._sinks)
        times, ends, steps, sides = walk(network, starts, places, is_still)
        cells = sides // (mesh.dimension + 1)
        path = np.einsum("si,sid->sd", steps[:, :-1], mesh.points[mesh.cells[cells]]) + mesh.origin
        by_facet, by_well = (ends != NEVER) & (ends < facets), ends >= facets
        roots = np.where(by_facet, mesh.facet_roots[ends * by_facet], -1)
        return Trajectories(times, roots, np.where(by_well, ends - facets, -1), path, steps[:, -1])


def _sinks(solution: Solution) -> Sinks:
    corners = solution.mesh.dimension + 1
    parts = [(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, corners)), np.zeros(0, int))]
    for number, well in enumerate(solution.data.wells.values()):
        parts.append(
            (well.cells, well.rates, well.places.clip(0), np.full(len(well.cells), number))
        )
    columns = cells, rates, *_ = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(cells, kind="stable")
    return Sinks(*(column[order[rates[order] > 0]] for column in columns))
