"""A particle's way from cell to cell.

With the outward flows F of a cell, its barycentric coordinates obey dλ/dt = (λ ΣF − F) / (d V),
where V is the cell's pore volume. So its path in a cell is straight, and its time is known in
closed form. There is no time step, and no geometry by whose rounding it could be lost.
"""

import math

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fem.simplex import inlined, kernel
from gslf_uq.fem.tracking.capture import Sinks, capture
from gslf_uq.fem.tracking.fluxes import SideFlows

#: The end of a particle that never leaves. Facets count from 0, and the wells follow them.
NEVER = -1
_CIRCLING = -2
_MOST_VISITS = 4
_TRICKLE = 1e-6  # of the water that reaches a river: if less goes on beyond it, none does
# A start on an edge or a vertex moves this far into its cell, in no direction that a mesh has.
_NUDGE = 1e-7 * np.sqrt(np.array([2.0, 3.0, 5.0, 7.0]))

type Network = tuple[Indices, Indices, SideFlows, Floats, Sinks, int]


@kernel
def walk(
    network: Network, starts: Indices, places: Floats, stillness: Floats
) -> tuple[Floats, Indices, Floats, Indices]:
    """Follow a particle from each of the cells `starts`, at the barycentric `places`.

    `network` has the cells' vertices, the sides across, the flows, the pore volumes, the sinks and
    the number of facets. Water is still if its head falls by no more than `stillness` in a cell.

    Returns the times and ends. A particle that never leaves has the time until its last cell. Then
    come the last particle's steps: barycentric coordinates with the time behind them, and cells.
    """
    cells, across, (outward, resistance, facet), pores, sinks, facets = network
    network = cells, across, SideFlows(outward.copy(), resistance, facet), pores, sinks, facets
    times, ends = np.zeros(len(starts)), np.full(len(starts), NEVER, np.int64)
    visits, sink_of = np.zeros(len(cells), np.int8), np.full(len(cells), -1, np.int32)
    for sink in range(len(sinks.cells) - 1, -1, -1):
        sink_of[sinks.cells[sink]] = sink
    room = min(_MOST_VISITS * len(cells) + 2, 1024)
    steps, sides, count = np.empty((room, cells.shape[1] + 1)), np.empty(room, np.int64), 0
    for k, cell in enumerate(starts):
        drift = np.abs(places[k] * outward[cell].sum() - outward[cell]) * resistance[cell]
        is_still = drift.max() <= stillness[k] and sink_of[cell] < 0
        while True:
            place = np.maximum(places[k], 0) + _NUDGE[: cells.shape[1]]
            place /= place.sum()
            end, count = NEVER, _note(steps, sides, 0, place, 0.0, cell * len(place))
            if not is_still:
                end, count = _follow(network, sink_of, visits, cell, place, steps, sides)
                visits[sides[:count] // len(place)] = 0
            if end != _CIRCLING:
                break
            if count == len(steps):
                steps, sides = np.concatenate((steps, steps)), np.concatenate((sides, sides))
            else:
                _cancel_circuit(network[2].outward, across, sides[1:count])
        times[k], ends[k] = steps[count - 1, -1], end
    return times, ends, steps[:count], sides[:count] // cells.shape[1]


@kernel
def _follow(
    network: Network,
    sink_of: Indices,
    visits: Indices,
    cell: int,
    place: Floats,
    steps: Floats,
    sides: Indices,
) -> tuple[int, int]:
    """The end and the number of steps. It also counts as circling if `steps` has no more room."""
    cells, across, (outward, _, facet), pores, sinks, facets = network
    corners, flows, before = len(place), np.empty(len(place)), np.empty(len(place))
    time, entry, count = 0.0, -1, 1
    while count < len(steps) and visits[cell] < _MOST_VISITS:
        visits[cell] += 1
        for i in range(corners):
            flows[i] = outward[cell, i]
        if sink_of[cell] >= 0:
            sink, delay = capture(sinks, sink_of[cell], flows, place, entry)
            if sink >= 0:
                time += delay * pores[cell]
                count = _note(steps, sides, count, sinks.places[sink], time, cell * corners)
                return facets + sinks.wells[sink], count
        side, duration = _cross(flows, place)
        if side < 0:
            if (gain := flows.sum()) < 0:
                place[:] = np.minimum(flows, 0) / gain
            return NEVER, _note(steps, sides, count, place, time, cell * corners)
        time += (corners - 1) * pores[cell] * duration
        count = _note(steps, sides, count, place, time, cell * corners + side)
        other, row = across[cell * corners + side], facet[cell, side]
        following, entry = divmod(other, corners)
        if other < 0 or (row >= 0 and -outward[following, entry] < _TRICKLE * outward[cell, side]):
            return row, count
        for i in range(corners):
            before[i] = place[i]
        for i in range(corners):
            place[i] = 0.0
            for j in range(corners):
                if cells[following, i] == cells[cell, j]:
                    place[i] = before[j]
        cell = following
    return _CIRCLING, count


@inlined
def _cross(flows: Floats, place: Floats) -> tuple[int, float]:
    """Move to the side by which the particle leaves, if it does. The time is in units of d V."""
    gain, leaving, reach = flows.sum(), -1, 0.0
    for side in range(len(place)):
        speed = flows[side] - place[side] * gain
        if flows[side] > 0 and speed > 0 and (leaving < 0 or place[side] < reach * speed):
            leaving, reach = side, place[side] / speed
    if leaving < 0:
        return -1, 0.0
    # The logarithm of the speed at the end over that at the start, which is 1 + gain · reach.
    growth = -math.log1p(-place[leaving] * gain / flows[leaving])
    for side in range(len(place)):
        place[side] = max(place[side] + reach * (place[side] * gain - flows[side]), 0.0)
    place[leaving] = 0.0
    place /= place.sum()
    return leaving, growth / gain if abs(growth) > 1e-12 else reach


@inlined
def _note(steps: Floats, sides: Indices, count: int, place: Floats, time: float, side: int) -> int:
    for i in range(len(place)):
        steps[count, i] = place[i]
    steps[count, -1], sides[count] = time, side
    return count + 1


@kernel
def _cancel_circuit(outward: Floats, across: Indices, sides: Indices) -> None:
    """Take the flow that goes round out of the last circuit of these sides.

    Water that flows downhill has no eddies, but the reconstruction may have one where it is nearly
    still. Every cell stays in balance, and one side is closed for good.
    """
    corners, flows = outward.shape[1], outward.ravel()
    cells = np.append(sides // corners, across[sides[-1]] // corners)
    start, stop = len(cells) - 1, np.zeros(0, np.int64)
    while not len(stop):
        start -= 1
        stop = start + 1 + np.flatnonzero(cells[start + 1 :] == cells[start])
    circuit = sides[start : stop[0]]
    carried = min(flows[circuit].min(), -flows[across[circuit]].max())
    flows[circuit] -= carried
    flows[across[circuit]] += carried
