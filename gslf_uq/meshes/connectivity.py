"""Edges and facets of a simplex mesh, numbered in time proportional to their count."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gslf_uq.arrays import Indices
from gslf_uq.meshes.simplex import kernel


@kernel
def group_by(keys: Indices, count: int) -> tuple[Indices, Indices]:
    """Counting sort: `members[starts[k]:starts[k + 1]]` are the positions that hold key k."""
    starts = np.zeros(count + 2, np.int32)
    for key in keys:
        starts[key + 2] += 1
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    members = np.empty(len(keys), np.int32)
    for position, key in enumerate(keys):
        members[starts[key + 1]] = position
        starts[key + 1] += 1
    return starts[: count + 1], members


@kernel
def _edge_ends(cells: Indices, local: Indices) -> tuple[Indices, Indices]:
    low = np.empty(len(cells) * len(local), np.int32)
    high = np.empty(len(cells) * len(local), np.int32)
    for cell in range(len(cells)):
        for k in range(len(local)):
            a, b = cells[cell, local[k, 0]], cells[cell, local[k, 1]]
            low[cell * len(local) + k] = min(a, b)
            high[cell * len(local) + k] = max(a, b)
    return low, high


@kernel
def _number_pairs(low: Indices, high: Indices, lows: int, highs: int) -> tuple[Indices, Indices]:
    """Number the distinct pairs in order of `low`. Returns the numbers and the pairs."""
    starts, members = group_by(low, lows)
    numbers = np.empty(len(low), np.int32)
    pairs = np.empty((len(low), 2), np.int32)
    latest = np.full(highs, -1, np.int32)
    count = 0
    for vertex in range(lows):
        first = count
        for k in range(starts[vertex], starts[vertex + 1]):
            other = high[members[k]]
            if latest[other] < first:
                latest[other] = count
                pairs[count, 0], pairs[count, 1] = vertex, other
                count += 1
            numbers[members[k]] = latest[other]
    return numbers, pairs[:count].copy()


@dataclass(frozen=True)
class Edges:
    """The edges of a mesh: their vertices, and those of each cell."""

    ends: Indices
    of_cells: Indices  # corner pairs in the order (1, 0), (2, 0), (2, 1), (3, 0), ...


def number_edges(cells: Indices, vertices: int) -> Edges:
    local = np.array([(i, j) for i in range(cells.shape[1]) for j in range(i)])
    numbers, ends = _number_pairs(*_edge_ends(cells, local), vertices, vertices)
    return Edges(ends, numbers.reshape(len(cells), -1))


@dataclass(frozen=True)
class Sides:
    """The sides of all cells. Side s lies opposite corner s, and is number cell·(d + 1) + s."""

    across: Indices  # for each side, the neighbour's side, or -1 on the boundary
    of_facets: Indices  # for each given facet, the side that it is: inside the domain, one of two


@kernel
def _pair_up(numbers: Indices, count: int, sides: int) -> Indices:
    """For each entry, the other one with its number. Those beyond `sides` only look one up."""
    first = np.full(count, -1, np.int32)
    partner = np.full(len(numbers), -1, np.int32)
    for position, number in enumerate(numbers):
        if position >= sides:
            partner[position] = first[number]
        elif first[number] < 0:
            first[number] = position
        else:
            partner[position], partner[first[number]] = first[number], position
    return partner


def side_vertices(cells: Indices) -> Indices:
    """The vertices of all sides, one row a side."""
    corners = cells.shape[1]
    local = list(combinations(range(corners), corners - 1))[::-1]
    return cells[:, local].reshape(-1, corners - 1)


def match_sides(cells: Indices, facets: Indices, vertices: int) -> Sides:
    rows = np.concatenate([side_vertices(cells), facets])
    low, high = np.minimum(rows[:, 0], rows[:, -1]), np.maximum(rows[:, 0], rows[:, -1])
    if rows.shape[1] == 3:
        middle = np.clip(rows[:, 1], low, high)
        low, high = np.minimum(low, rows[:, 1]), np.maximum(high, rows[:, 1])
        low, pairs = _number_pairs(low, middle, vertices, vertices)
        numbers, pairs = _number_pairs(low, high, len(pairs), vertices)
    else:
        numbers, pairs = _number_pairs(low, high, vertices, vertices)
    partner = _pair_up(numbers, len(pairs), cells.size)
    return Sides(partner[: cells.size], partner[cells.size :])
