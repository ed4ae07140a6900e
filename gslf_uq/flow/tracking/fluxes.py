"""Flux equilibration on vertex patches: a Raviart–Thomas field that balances in every cell.

The flux of a P1 solution jumps across sides, so particles in it stall or leave through walls. But
it does balance against each basis function. So the share of each vertex can be mended within the
cells around it, by the least change, which is weighed by the cells' resistance to keep it out of
clay. No system couples the vertices, and a batch needs nothing special.
"""

from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.flow.assembly import moments
from gslf_uq.flow.budget import facet_of_sides, own_flows
from gslf_uq.flow.solution import Solution
from gslf_uq.meshes import simplex
from gslf_uq.meshes.connectivity import group_by
from gslf_uq.meshes.simplex import inlined, kernel


class SideFlows(NamedTuple):
    """The equilibrated flux, by cell and by the side opposite each corner.

    Attributes:
        outward: The water that leaves the cell through the side.
        resistance: About the loss of head in the cell for a unit of that flow.
        facet: The side's row in `mesh.facets`, or -1.
    """

    outward: Floats
    resistance: Floats
    facet: Indices


def conservative_flows(solution: Solution) -> SideFlows:
    """Equilibrate the flux of a solution."""
    mesh, data, shape = solution.mesh, solution.data, solution.mesh.cells.shape
    supply = moments(mesh.volumes, data.source, mesh.dimension + 1)
    if data.reaction is not None:
        supply -= data.reaction * solution.values[mesh.cells]
    for well in data.wells.values():
        np.subtract.at(supply, well.cells, well.moments)
    facet, is_held = facet_of_sides(mesh), np.zeros(len(mesh.facets), bool)
    is_held[data.dirichlet_facets] = True
    conductivity = np.ascontiguousarray(data.conductivity)
    raw, resistance = own_flows(*mesh.geometry, solution.darcy_flux(), conductivity)
    outward = _balanced(
        *group_by(mesh.cells.ravel(), len(mesh.points)),
        (mesh.sides.across, facet, raw, resistance),
        (mesh.facets, solution.natural_outflow, is_held),
        supply.ravel(),
        mesh.geometry[2],
    )
    return SideFlows(outward.reshape(shape), resistance.reshape(shape), facet.reshape(shape))


@kernel
def _balanced(
    starts: Indices,
    members: Indices,
    of_sides: tuple[Indices, Indices, Floats, Floats],
    of_facets: tuple[Indices, Floats, Mask],
    supply: Floats,
    axes: simplex.Axes,
) -> Floats:
    """Solve each vertex patch as a network, whose nodes are its cells and whose links are sides."""
    (across, facet, raw, resistance), (facets, outflow, is_held) = of_sides, of_facets
    d, corners, most = len(axes), len(axes) + 1, 0
    for vertex in range(len(starts) - 1):
        most = max(most, starts[vertex + 1] - starts[vertex])
    outward, node = np.zeros(len(raw)), np.empty(len(raw) // corners, np.int32)
    links, drains, excess = np.empty((most, most)), np.empty(most), np.empty(most)
    for vertex in range(len(starts) - 1):
        first, count = starts[vertex], starts[vertex + 1] - starts[vertex]
        # The last node keeps what the solver has left over, so it is the one that conducts best.
        best = 0
        for k in range(count):
            node[members[first + k] // corners] = k
            if resistance[members[first + k]] < resistance[members[first + best]]:
                best = k
            drains[k] = excess[k] = 0.0
            for j in range(count):
                links[k, j] = 0.0
        node[members[first + best] // corners] = count - 1
        node[members[first + count - 1] // corners] = best

        for own in members[first : first + count]:
            cell = own // corners
            k = node[cell]
            excess[k] += supply[own]
            for side in range(cell * corners, (cell + 1) * corners):
                if side == own:
                    continue
                other, row, lost = across[side], facet[side], 0.0
                excess[k] += raw[side] / d
                if row >= 0 and is_held[row]:
                    drains[k] += 1 / resistance[side]
                    excess[k] -= raw[side] / d
                    outward[side] += raw[side] / d
                    continue
                for i in range(d if row >= 0 else 0):
                    lost += outflow[row, i] if facets[row, i] == vertex else 0.0
                if other < 0:
                    excess[k] -= lost
                    outward[side] += lost
                elif side < other:
                    j, link = node[other // corners], 1 / (resistance[side] + resistance[other])
                    mean = resistance[side] * raw[side] / d
                    mean = link * (mean + resistance[other] * (lost - raw[other] / d))
                    links[k, j] = links[j, k] = link
                    excess[k] -= mean
                    excess[j] -= lost - mean
                    outward[side] += mean
                    outward[other] += lost - mean

        _to_heads(links, drains, excess, count)
        for own in members[first : first + count]:
            cell = own // corners
            for side in range(cell * corners, (cell + 1) * corners):
                if side == own:
                    continue
                other, head = across[side], excess[node[cell]]
                if facet[side] >= 0 and is_held[facet[side]]:
                    outward[side] += head / resistance[side]
                elif side < other:
                    flow = head - excess[node[other // corners]]
                    flow /= resistance[side] + resistance[other]
                    outward[side] += flow
                    outward[other] -= flow
    return outward


@inlined
def _to_heads(links: Floats, drains: Floats, excess: Floats, count: int) -> None:
    """Replace the nodes' excess by the heads that carry it off, with head 0 at the drains.

    The elimination only adds conductances, so it loses no digits to their contrast.
    """
    for k in range(count):
        total = drains[k]
        for j in range(k + 1, count):
            total += links[k, j]
        links[k, k] = 1 / total if total > 0 else 0.0
        for j in range(k + 1, count):
            share = links[k, j] * links[k, k]
            if share > 0:
                drains[j] += share * drains[k]
                excess[j] += share * excess[k]
                for i in range(j + 1, count):
                    links[j, i] += share * links[k, i]
    for k in range(count - 1, -1, -1):
        for j in range(k + 1, count):
            excess[k] += links[k, j] * excess[j]
        excess[k] *= links[k, k]
