"""Semi-analytical particle tracking from cell to cell, as Pollock's method does on a grid.

With the outward flows F of a cell, its barycentric coordinates obey dλ/dt = (λ ΣF − F) / (d V),
where V is the cell's pore volume. So its path in a cell is straight, and its time is known in
closed form. There is no time step, and no geometry by whose rounding it could be lost.
"""

import math
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.flow.tracking.capture import Sinks, capture
from gslf_uq.meshes.simplex import inlined, kernel

#: The end of a particle that never leaves. Facets count from 0, and the wells follow them.
NEVER = -1
_MOVING = -2
_MOST_VISITS, _ROOM = 4, 1024
_TRICKLE = 1e-6  # of the water that reaches a river: if less goes on beyond it, none does
# A start on an edge or a vertex moves this far into its cell, in no direction that a mesh has.
_NUDGE = 1e-7 * np.sqrt(np.array([2.0, 3.0, 5.0, 7.0]))


class Network(NamedTuple):
    """The cells and their `SideFlows`, as the kernel takes them. `pores` is the water in each."""

    cells: Indices
    across: Indices
    outward: Floats
    facet: Indices
    facet_count: int
    pores: Floats
    sinks: Sinks


class Walks(NamedTuple):
    """The times and ends of particles. One that never leaves has the time until its last cell.

    Attributes:
        steps: Of the last particle: barycentric coordinates, with the time behind them.
        sides: For each step, the side at which it ends, or else any side of its cell.
    """

    times: Floats
    ends: Indices
    steps: Floats
    sides: Indices


def walk(network: Network, starts: Indices, places: Floats, is_still: Mask) -> Walks:
    """Follow a particle from each of the cells `starts`, at the barycentric `places`."""
    places = places.clip(0) + _NUDGE[: places.shape[1]]
    places /= places.sum(axis=1, keepdims=True)
    times, ends = np.empty(len(starts)), np.empty(len(starts), np.int64)
    visits, sink_of = np.zeros(len(network.cells), np.int8), np.full(len(network.cells), -1)
    sink_of[network.sinks.cells] = network.sinks.cells.searchsorted(network.sinks.cells)
    first, room, given = 0, _ROOM, network.outward
    while True:
        found = Walks(times, ends, np.empty((room, places.shape[1] + 1)), np.empty(room, np.int64))
        first, count = _walk_all(network, sink_of, visits, starts, places, is_still, first, found)
        if first == len(starts):
            return Walks(times, ends, found.steps[:count], found.sides[:count])
        if count == room:
            room *= 8
            continue
        if network.outward is given:
            network = network._replace(outward=given.copy())
        _cancel_circuit(network.outward, network.across, found.sides[1:count])


@kernel
def _walk_all(
    network: Network,
    sink_of: Indices,
    visits: Indices,
    starts: Indices,
    places: Floats,
    is_still: Mask,
    first: int,
    found: Walks,
) -> tuple[int, int]:
    """Track until a particle circles or fills the `steps`. Returns it and its number of steps."""
    cells, across, outward, facet, facet_count, pores, sinks = network
    times, ends, steps, sides = found
    corners, count = cells.shape[1], 0
    place, flows, before = np.empty(corners), np.empty(corners), np.empty(corners)
    for k in range(first, len(starts)):
        cell, entry, time = starts[k], -1, 0.0
        end = NEVER if is_still[k] else _MOVING
        _copy(places[k], place)
        count = _note(steps, sides, 0, place, time, cell * corners)
        while end == _MOVING and count < len(steps) and visits[cell] < _MOST_VISITS:
            visits[cell] += 1
            _copy(outward[cell], flows)
            if sink_of[cell] >= 0:
                sink, delay = capture(sinks, sink_of[cell], flows, place, entry)
                if sink >= 0:
                    time, end = time + delay * pores[cell], facet_count + sinks.wells[sink]
                    _copy(sinks.places[sink], place)
                    count = _note(steps, sides, count, place, time, cell * corners)
                    break
            side, duration = _cross(flows, place)
            time += (corners - 1) * pores[cell] * duration
            count = _note(steps, sides, count, place, time, cell * corners + max(side, 0))
            if side < 0:
                end = NEVER
                break
            other, row = across[cell * corners + side], facet[cell, side]
            following, entry = other // corners, other % corners
            if other < 0:
                end = row if row >= 0 else NEVER
            elif row >= 0 and -outward[following, entry] < _TRICKLE * outward[cell, side]:
                end = row
            _copy(place, before)
            for i in range(corners):
                place[i] = 0.0
                for j in range(corners):
                    if cells[following, i] == cells[cell, j]:
                        place[i] = before[j]
            cell = following
        for step in range(count):
            visits[sides[step] // corners] = 0
        if end == _MOVING:
            return k, count
        times[k], ends[k] = time, end
    return len(starts), count


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def _cross(flows: Floats, place: Floats) -> tuple[int, float]:
    """Move to the side by which the particle leaves, or else to the point that it nears for ever.

    Returns that side or -1, and the time in units of d V.
    """
    gain, leaving, reach = 0.0, -1, 0.0
    for flow in flows:
        gain += flow
    for side in range(len(place)):
        speed = flows[side] - place[side] * gain
        if flows[side] > 0 and speed > 0 and (leaving < 0 or place[side] < reach * speed):
            leaving, reach = side, place[side] / speed
    if leaving < 0:
        for side in range(len(place) if gain < 0 else 0):
            place[side] = flows[side] / gain
        return -1, 0.0
    # The logarithm of the speed at the end over that at the start.
    growth, total = -math.log1p(-place[leaving] * gain / flows[leaving]), 0.0
    for side in range(len(place)):
        moved = place[side] + reach * (place[side] * gain - flows[side])
        place[side] = 0.0 if side == leaving else max(moved, 0.0)
        total += place[side]
    for side in range(len(place)):
        place[side] /= total
    return leaving, growth / gain if abs(growth) > 1e-12 else reach


@inlined
def _note(steps: Floats, sides: Indices, count: int, place: Floats, time: float, side: int) -> int:
    _copy(place, steps[count])
    steps[count, -1], sides[count] = time, side
    return count + 1


def _cancel_circuit(outward: Floats, across: Indices, sides: Indices) -> None:
    """Take the flow that goes round out of the last circuit of these sides.

    Water that flows downhill has no eddies, but the reconstruction may have one where it is nearly
    still. Every cell stays in balance, and one side is closed for good.
    """
    corners, flows = outward.shape[1], outward.reshape(-1)
    cells = [*(sides // corners).tolist(), int(across[sides[-1]]) // corners]
    later: dict[int, int] = {}
    start = len(cells) - 1
    while cells[start] not in later:
        later[cells[start]], start = start, start - 1
    circuit = sides[start : later[cells[start]]]
    carried = flows[circuit].min()
    flows[circuit] -= carried
    flows[across[circuit]] += carried
