"""Which particles a well takes, of those that enter a cell that holds it.

On a coarse mesh most of a cell's water may pass a well by. To stop every particle there, or none,
would give the well too wide a capture zone, or none at all. Instead it takes the tube of flow that
is aimed at it and carries just its rate, and the other particles close the gap.
"""

from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fem.simplex import inlined, kernel

_INSIDE = 1e-9  # the least barycentric coordinate of a tube's centre
_ALL = 1 - 1e-9


class Sinks(NamedTuple):
    """An entry for each cell of each pumping well, in the order of the cells.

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
    last = first + np.searchsorted(sinks.cells[first:], sinks.cells[first], "right")
    passing = np.maximum(flows, 0).sum()
    leaving = passing + sinks.rates[first:last].sum()
    for sink in range(first, last):
        share = sinks.rates[sink] / (passing + sinks.rates[sink:last].sum())
        well, speed = sinks.places[sink], leaving
        if entry < 0:
            inside = _gauge(place, well + _INSIDE, -1) ** (len(place) - 1)
            if inside <= share or share > _ALL:
                return sink, inside / leaving
        elif len(place) == 2:
            speed = -flows[entry] / max(well[entry], _INSIDE)
        if share > _ALL:
            return sink, 1 / speed
        if _takes(well, share, flows, place, entry):
            return sink, 1 / speed
    # The water that passes has only its share of the pores.
    flows *= leaving / passing
    return -1, 0.0


@kernel
def _takes(well: Floats, share: float, flows: Floats, place: Floats, entry: int) -> bool:
    inflow, upstream, reach = -np.minimum(flows, 0).sum(), -1, 0.0
    for side in range(len(flows)):
        if flows[side] < 0 and (upstream < 0 or well[side] < -flows[side] * reach):
            upstream, reach = side, well[side] / -flows[side]
    if upstream < 0:
        return False
    # The tube lies on the side upstream of the well, and on the others once that is used up.
    centre = np.maximum(well + reach * np.where(flows > 0, flows / (1 - share), flows), _INSIDE)
    main = min(share * inflow, -flows[upstream])
    rest = (share * inflow - main) / max(inflow + flows[upstream], _INSIDE * inflow)
    for side in range(len(flows)):
        if flows[side] < 0:
            taken = main / -flows[side] if side == upstream else min(rest, 1.0)
            flows[side] *= 1 - taken
            if side == entry and len(place) > 2 and _is_in_tube(place, centre, entry, taken):
                return True
    return False


@inlined
def _is_in_tube(place: Floats, centre: Floats, side: int, share: float) -> bool:
    """The tube is the side, shrunk towards `centre` to a share of its area."""
    centre[side] = 0
    centre /= centre.sum()
    distance, power = _gauge(place, centre, side), len(place) - 2
    if distance**power <= share or share > _ALL:
        return share > 0
    closed = ((distance**power - share) / (1 - share)) ** (1 / power)
    place[:] = np.maximum(centre + (place - centre) * (closed / distance), 0)
    return False


@inlined
def _gauge(place: Floats, centre: Floats, without: int) -> float:
    """How far `place` is on the way from `centre` to the rim of a simplex, from 0 to 1."""
    least = 1.0
    for corner in range(len(place)):
        if corner != without:
            least = min(least, (place[corner] + _INSIDE) / centre[corner])
    return 1 - least
