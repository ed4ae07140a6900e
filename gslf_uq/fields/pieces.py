"""The shape of a function on an interval: its jumps, kinks, turning points and monotone runs."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.roots import EPS, solve

type Function = Callable[[Floats], Floats]

CELLS = 2**15
_ZOOM = np.linspace(0, 1, 49)


class Pieces:
    """A table of F on [low, high] such that F is monotone between neighbouring nodes.

    Features are detected on `CELLS` equal cells and then located to rounding accuracy.

    Attributes:
        breaks: the jumps, kinks and turning points.
        jumps: shape (n, 2), the two sides of each jump, a few roundings apart.
        plateaus: the values that F keeps over a stretch.
        directions: +1 or −1 for each monotone run.
        runs: the nodes and the values of each, in the order of rising F.
    """

    def __init__(self, function: Function, low: float, high: float) -> None:
        self.function = function
        grid = np.linspace(low, high, CELLS + 1)
        sampled = function(grid)
        singular = _singularities(function, grid, sampled)
        turns = _turning_points(function, grid, sampled)

        sides = function(singular)
        is_jump = np.abs(sides[:, 1] - sides[:, 0]) > 1e-9 * (sides.max(axis=1, initial=0) + 1e-3)
        self.jumps = _tightened(function, singular[is_jump])
        kinks = singular[~is_jump].mean(axis=1)
        breaks = np.unique(np.concatenate([self.jumps[:, 1], kinks, turns]))
        self.breaks = breaks[np.diff(breaks, prepend=-np.inf) > 1e-13 * (high - low)]

        self.nodes = np.unique(np.concatenate([grid, self.jumps.ravel(), kinks, turns]))
        self.values = function(self.nodes)
        self.plateaus = np.unique(sampled[1:][np.diff(sampled) == 0])
        starts, ends, signs = _reversals(self.values)
        bounds = [0, *ends, self.nodes.size - 1]
        first = signs[0] if starts.size else (1.0 if self.values[-1] >= self.values[0] else -1.0)
        self.directions = first * (-1.0) ** np.arange(len(bounds) - 1)
        # Each run is stored in the order of rising F; the running maximum irons out rounding.
        self.runs = []
        for (start, end), direction in zip(pairwise(bounds), self.directions, strict=True):
            order = slice(None, None, int(direction))
            nodes, values = self.nodes[start : end + 1], self.values[start : end + 1]
            self.runs.append((nodes[order], np.maximum.accumulate(values[order])))
        self._run_edges = self.nodes[bounds]

    def extremes(self, lows: Any, highs: Any) -> tuple[Any, Any]:
        """The least and the greatest value on an interval, or on each of many."""
        values = self.function(np.minimum(np.maximum.outer(self._run_edges, lows), highs))
        return values.min(axis=0), values.max(axis=0)

    def crossings(self, levels: Floats, low: float, high: float) -> tuple[Floats, Indices, Indices]:
        """Find every w in (low, high) where "F(w) ≥ level" changes, with its level and its run."""
        first, last = self._run_edges[1:-1].searchsorted((low, high))
        found = []
        for run in range(first, last + 1):
            nodes, values = self.runs[run]
            (level,) = ((levels > values[0]) & (levels <= values[-1])).nonzero()
            above = values.searchsorted(levels[level])
            below = above - 1
            runs = np.full(level.size, run)
            found.append((nodes[below], nodes[above], values[below], values[above], level, runs))
        a, b, fa, fb, level, runs = map(np.concatenate, zip(*found, strict=True))
        targets = levels[level]
        tolerance = 2 * EPS * targets
        if self.jumps.size:
            tolerance[np.abs(b - a) < EPS * (self.nodes[-1] - self.nodes[0])] = np.inf
        roots = solve(self.function, targets, (a, b), (fa, fb), tolerance)
        inside = (roots > low) & (roots < high)
        return roots[inside], level[inside], runs[inside]


def _reversals(values: Floats) -> tuple[Indices, Indices, Floats]:
    """Find the reversals: the last cell before, the first after, and the direction before."""
    rises = np.diff(values)
    (moving,) = np.nonzero(np.abs(rises) > 8 * EPS * values[1:])
    signs = np.sign(rises[moving])
    (change,) = np.nonzero(np.diff(signs))
    return moving[change], moving[change + 1], signs[change]


def _turning_points(function: Function, grid: Floats, sampled: Floats) -> Floats:
    before, after, signs = _reversals(sampled)
    low, high = grid[before], grid[after + 1]
    best = grid[after]
    rows = np.arange(best.size)
    for _ in range(14 if best.size else 0):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        heights = signs[:, None] * function(points)
        top = heights.argmax(axis=1)
        best = np.where(heights[rows, top] > signs * function(best), points[rows, top], best)
        low, high = points[rows, np.maximum(top - 1, 0)], points[rows, np.minimum(top + 1, 48)]
    return best


def _singularities(function: Function, grid: Floats, sampled: Floats) -> Floats:
    """Brackets, shape (n, 2), round the points at which the fourth difference stands out."""
    roughness = np.abs(np.diff(sampled, 4))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(roughness, 6, mode="edge"), 13).T
    size = np.maximum(sampled[:-4], sampled[4:])
    (peaks,) = np.nonzero(
        (roughness > 1e3 * EPS * (size + 1e-3))
        & (roughness > 8 * np.maximum(around[[0, 1]].max(axis=0), around[[11, 12]].max(axis=0)))
        & (roughness > around[2:6].max(axis=0))
        & (roughness >= around[7:11].max(axis=0))
    )
    low, high = grid[peaks], grid[peaks + 4]
    rows = np.arange(peaks.size)
    for _ in range(15 if peaks.size else 0):
        # The margin keeps a point that lies at the very end of its bracket in sight.
        points = low[:, None] + (high - low)[:, None] * (1.25 * _ZOOM - 0.125)
        top = np.abs(np.diff(function(points), 4)).argmax(axis=1)
        wide = high - low > 64 * EPS * np.abs(low)
        low = np.where(wide, points[rows, top], low)
        high = np.where(wide, points[rows, top + 4], high)
    return np.stack([low, high], axis=1)


def _tightened(function: Function, brackets: Floats) -> Floats:
    """Bisect the brackets of jumps until their sides are neighbouring numbers."""
    low, high = brackets.T
    for _ in range(10 if low.size else 0):
        middle = (low + high) / 2
        value = function(middle)
        left = np.abs(value - function(low)) > np.abs(value - function(high))
        low, high = np.where(left, low, middle), np.where(left, middle, high)
    return np.stack([low, high], axis=1)
