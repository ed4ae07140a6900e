"""Weak sinks: which of the particles that enter its cell a well captures.

On a coarse mesh most of a cell's water may pass a well by. To stop every particle there, or none,
would give the well too wide a capture zone, or none at all. Instead it takes the tube of flow that
is aimed at it and carries just its rate, and the other particles close the gap.
"""

from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.meshes.simplex import inlined, kernel

_INSIDE = 1e-9  # the least barycentric coordinate of a tube's centre
_ALL = 1 - 1e-9


class Sinks(NamedTuple):
    """The sinks: an entry for each cell of each pumping well, in the order of the cells.

    Attributes:
        places: The barycentric coordinates of the well in the cell.
        wells: The number of the well.
    """

    cells: Indices
    rates: Floats
    places: Floats
    wells: Indices


@kernel
def capture(
    sinks: Sinks, first: int, flows: Floats, place: Floats, entry: int
) -> tuple[int, float]:
    """Offer a particle to the sinks of one cell, from the `first` on.

    It is at `place` on the side `entry`, which is -1 if it starts in the cell. Returns the sink
    that takes it, with the time that this takes for a unit of pore volume. Or else returns -1,
    and changes `place` and the outward `flows` to those of the water that passes.
    """
    last, passing, pumped = first, 0.0, 0.0
    while last < len(sinks.cells) and sinks.cells[last] == sinks.cells[first]:
        last, pumped = last + 1, pumped + sinks.rates[last]
    for flow in flows:
        passing += max(flow, 0.0)
    leaving = remaining = passing + pumped
    for sink in range(first, last):
        well, share, delay = sinks.places[sink], sinks.rates[sink] / remaining, 1 / leaving
        remaining -= sinks.rates[sink]
        if entry < 0:
            inside = _relative_radius(place, well, -1) ** (len(place) - 1)
            if inside <= share or share > _ALL:
                return sink, inside * delay
        elif len(place) == 2 and flows[entry] < 0:
            delay = well[entry] / -flows[entry]
        if share > _ALL or _takes(well, share, flows, place, entry):
            return sink, delay
    # The water that passes has only its share of the pores.
    for side in range(len(flows) if passing > 0 else 0):
        flows[side] *= leaving / passing
    return -1, 0.0


@inlined
def _takes(well: Floats, share: float, flows: Floats, place: Floats, entry: int) -> bool:
    inflow, upstream, reach = 0.0, -1, 0.0
    for side in range(len(flows)):
        inflow -= min(flows[side], 0.0)
        if flows[side] < 0 and (upstream < 0 or well[side] < -flows[side] * reach):
            upstream, reach = side, well[side] / -flows[side]
    if upstream < 0:
        return False
    # The tube lies on the side upstream of the well, and on the others once that is used up.
    centre = np.empty(len(flows))
    for side, flow in enumerate(flows):
        centre[side] = max(well[side] + reach * (flow / (1 - share) if flow > 0 else flow), _INSIDE)
    main = min(share * inflow, -flows[upstream])
    rest = (share * inflow - main) / max(inflow + flows[upstream], _INSIDE * inflow)
    taken_at_entry = 0.0
    for side in range(len(flows)):
        if flows[side] < 0:
            taken = main / -flows[side] if side == upstream else min(rest, 1.0)
            flows[side] *= 1 - taken
            taken_at_entry += taken if side == entry else 0.0
    return len(place) > 2 and taken_at_entry > 0 and _is_in(place, centre, entry, taken_at_entry)


@inlined
def _is_in(place: Floats, centre: Floats, side: int, share: float) -> bool:
    """Whether `place` is in the tube: the side, shrunk towards `centre` to a share of its area."""
    centre[side] = total = 0.0
    for weight in centre:
        total += weight
    for i in range(len(centre)):
        centre[i] /= total
    distance, power = _relative_radius(place, centre, side), len(place) - 2.0
    if distance**power <= share or share > _ALL:
        return True
    closed = ((distance**power - share) / (1 - share)) ** (1 / power)
    for i in range(len(place)):
        place[i] = max(centre[i] + (place[i] - centre[i]) * closed / distance, 0.0)
    return False


@inlined
def _relative_radius(place: Floats, centre: Floats, without: int) -> float:
    """How far `place` is on the way from `centre` to the rim of a simplex, from 0 to 1."""
    least = 1.0
    for corner in range(len(place)):
        if corner != without:
            least = min(least, (place[corner] + _INSIDE) / (centre[corner] + _INSIDE))
    return 1 - least
