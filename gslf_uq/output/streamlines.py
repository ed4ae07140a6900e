"""Streamlines that each carry the same share of the flow, so that they crowd where it is fast."""

import numpy as np
import pyvista

from gslf_uq.arrays import Floats
from gslf_uq.output.inflow import find_inflow
from gslf_uq.output.paraview import to_grid
from gslf_uq.output.snapshot import Snapshot


def trace_streamlines(snapshot: Snapshot, count: int) -> list[Floats]:
    """Follow `darcy_flux` from `count` points of inflow. Each line has shape (k, d).

    A source gets twice as many, since it spreads them over the whole domain.
    """
    dimension, flux = snapshot.dimension, snapshot.cell_data["darcy_flux"]
    fastest = np.abs(flux).max()
    if not 0 < fastest < np.inf:
        return []
    # VTK's tolerances suit lengths and speeds near 1, not map coordinates and fluxes of 1e-12.
    origin, size = snapshot.points.min(axis=0), np.ptp(snapshot.points, axis=0).max()
    points = (snapshot.points - origin) / size
    inflow = find_inflow(Snapshot(points, snapshot.cells, {}, {"darcy_flux": flux / fastest}))
    seeds = inflow.seeds(2 * count if inflow.mostly_from_source else count)
    if not len(seeds):
        return []
    grid = to_grid(Snapshot(points, snapshot.cells, {"velocity": inflow.velocity}))
    # In cell lengths. A line stops up to one step short of the boundary.
    step = min(0.3, 0.002 * size / snapshot.volumes().max() ** (1 / dimension))
    traced = grid.streamlines_from_source(
        pyvista.PolyData(np.pad(seeds, ((0, 0), (0, 3 - dimension)))),
        "velocity",
        integration_direction="forward",
        integrator_type=45,
        interpolator_type="cell",
        initial_step_length=step,
        min_step_length=step / 10,
        max_step_length=step,
        max_steps=50_000,
        max_length=10,
        terminal_speed=1e-14,
        compute_vorticity=False,
    )
    return [
        origin + size * np.array(traced.get_cell(line).points[:, :dimension], dtype=float)
        for line in range(traced.n_cells)
    ]
