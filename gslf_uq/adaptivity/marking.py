"""`mark`: the cells to refine, chosen by their error indicators."""

from typing import get_args

import dolfinx
import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.choices import Marking
from gslf_uq.errors import InputError, unknown

#: Relative to the domain. Halving smaller cells would leave too few digits in their corners.
SMALLEST_CELL = 1e-10


def mark(
    eta: dolfinx.fem.Function, marking: Marking = "doerfler", fraction: float = 0.5
) -> Indices:
    """Choose the cells to refine. On a distributed mesh, all ranks call it and choose together.

    Args:
        eta: The indicator η of each cell, as a DG0 function.
        marking: "doerfler" takes the fewest cells that hold `fraction` of Σ η². "maximum" takes
            those whose η² is at least `fraction` of the largest, as Merkle and Barth do.
        fraction: In (0, 1].

    Returns:
        The ascending local numbers of the marked cells that this rank owns.
    """
    check_marking(marking, fraction)
    squares, comm = np.square(cell_values(eta)), eta.function_space.mesh.comm
    parts = comm.allgather(squares)
    everywhere = np.concatenate(parts)
    if not np.isfinite(everywhere).all():
        raise InputError("eta must be finite in every cell.")
    chosen = marked(everywhere, marking, fraction) & (everywhere > 0)
    first = sum(map(len, parts[: comm.rank]))
    return np.flatnonzero(chosen[first : first + len(squares)]).astype(np.int32)


def check_marking(marking: Marking, fraction: float) -> None:
    if marking not in get_args(Marking):
        raise InputError(unknown("marking", str(marking), get_args(Marking)))
    if not 0 < fraction <= 1:
        raise InputError(f"fraction must lie in (0, 1], not at {fraction}.")


def cell_values(eta: dolfinx.fem.Function) -> Floats:
    """The value of a DG0 function on each cell that this rank owns."""
    space = eta.function_space if isinstance(eta, dolfinx.fem.Function) else None
    if space is None or eta.ufl_shape or space.dofmap.dof_layout.num_dofs != 1:
        raise InputError("eta must be a scalar DG0 function, as residual_indicators gives.")
    topology = space.mesh.topology
    return eta.x.array[space.dofmap.list[: topology.index_map(topology.dim).size_local, 0]]


def marked(squares: Floats, marking: Marking, fraction: float) -> Mask:
    """`mark` on an array of η²."""
    if marking == "maximum":
        return squares >= fraction * squares.max()
    order = np.argsort(-squares, kind="stable")
    running = np.cumsum(squares[order])
    chosen = np.zeros(len(squares), bool)
    chosen[order[: np.searchsorted(running, fraction * running[-1]) + 1]] = True
    return chosen
