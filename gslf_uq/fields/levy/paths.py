"""Paths t ↦ l(t) on [0, ∞). Each is fixed by its seed, whatever is asked of it and in any order."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields import checks
from gslf_uq.fields.seeds import stream_of

# Makes 0.3 a grid time of the step 0.1, although 0.3 / 0.1 rounds to just under 3.
_SLACK = 1 + 2.0**-50
FIRST_JUMPS = 64


def cell_of(t: Floats, step: float) -> Floats:
    """⌊t/ε⌋."""
    return np.floor(t * (_SLACK / step))


def stepped(t: Floats, step: float | None) -> Floats:
    """ε⌊t/ε⌋, or t without a step."""
    return t if step is None else step * cell_of(t, step)


def start_of(cells: Floats, step: float) -> Floats:
    """The time at which `cell_of` reaches `cells`."""
    return cells * (step / _SLACK)


def largest(sizes: Floats, count: int) -> Indices:
    """The indices, in rising order, of the `count` sizes of largest modulus, zeros left out."""
    (chosen,) = sizes.nonzero()
    if chosen.size > count:
        chosen = np.sort(chosen[np.argpartition(-np.abs(sizes[chosen]), count)[:count]])
    return chosen


def _require_room(values: float, horizon: float) -> None:
    checks.require_memory(
        64 * values,
        f"the Lévy path up to time {horizon:.3g}",
        "Bound the transform, as in min(abs(w), 30), or lower the activity of the process.",
    )


class LevyPath(ABC):
    """One path of a Lévy process, right-continuous, with l(0) = 0."""

    finitely_many_jumps = False

    @abstractmethod
    def __call__(self, t: Floats) -> Floats:
        """The values at the times t ≥ 0, a one-dimensional array."""

    def jump_times(self, start: float, end: float, budget: int) -> Floats:
        """The times in (start, end] of the `budget` largest jumps; of all, if finitely many."""
        return SteppedPath(self, max(end, 1) * 2.0**-40).jump_times(start, end, budget)


class JumpPath(LevyPath):
    """A compound Poisson path. Its jumps are drawn in batches of fixed sizes, as time requires."""

    def __init__(
        self,
        intensity: float,
        draw_sizes: Callable[[np.random.Generator, int], Floats],
        seed: np.random.SeedSequence | np.random.Generator,
        finitely_many_jumps: bool = True,
    ) -> None:
        self.finitely_many_jumps = finitely_many_jumps
        self._intensity, self._draw_sizes = intensity, draw_sizes
        self._rng = stream_of(seed)
        self._times, self._values, self._horizon = np.empty(0), np.zeros(1), 0.0

    def __call__(self, t: Floats) -> Floats:
        end = t.max(initial=0)
        self._reach(end)
        if t.size > 4096 and (count := self._times.searchsorted(end, side="right")) <= 48:
            # Among few jumps, comparing with each beats a binary search.
            passed = np.zeros(t.size, dtype=np.uint8)
            for time in self._times[:count]:
                passed += (t >= time).view(np.uint8)
            return self._values.take(passed)
        return self._values[self._times.searchsorted(t, side="right")]

    def jump_times(self, start: float, end: float, budget: int) -> Floats:
        self._reach(end)
        first, last = self._times.searchsorted((start, end), side="right")
        sizes = self._values[first + 1 : last + 1] - self._values[first:last]
        count = sizes.size if self.finitely_many_jumps else budget
        return self._times[first:last][largest(sizes, count)]

    def append(self, waits: Floats, sizes: Floats) -> None:
        """Add jumps, each so long after the one before."""
        self._times = np.concatenate([self._times, self._horizon + waits.cumsum()])
        self._values = np.concatenate([self._values, self._values[-1] + sizes.cumsum()])
        self._horizon = self._times[-1]

    def rescale(self, span: float, rises: Floats) -> None:
        """Scale the jumps in each of the first stretches of time so that they add up to `rises`."""
        self._reach(span * len(rises))
        stretch = np.minimum(self._times // span, len(rises)).astype(np.intp)
        sizes = np.diff(self._values)
        factors = np.append(rises / np.bincount(stretch, sizes)[:-1], 1)
        self._values[1:] = np.cumsum(sizes * factors[stretch])

    def _reach(self, t: float) -> None:
        while self._horizon <= t:
            _require_room(self._intensity * t, t)
            count = FIRST_JUMPS + self._times.size // 2
            waits = self._rng.exponential(1 / self._intensity, count)
            self.append(waits, self._draw_sizes(self._rng, count))


class GridPath(LevyPath):
    """Independent increments on one fine grid, read at the nearest grid time."""

    def __init__(
        self,
        draw: Callable[[Floats, np.random.Generator], Floats],
        resolution: float,
        seed: np.random.SeedSequence,
    ) -> None:
        self._draw, self._resolution = draw, resolution
        self._rng = np.random.default_rng(seed)
        self._values = np.zeros(1)

    def __call__(self, t: Floats) -> Floats:
        nearest = np.rint(t / self._resolution)
        last = nearest.max(initial=0)
        _require_room(last, last * self._resolution)
        while self._values.size <= last:
            spans = np.full(1024 + self._values.size // 2, self._resolution)
            values = self._values[-1] + np.cumsum(self._draw(spans, self._rng))
            self._values = np.concatenate([self._values, values])
        return self._values[nearest.astype(np.intp)]


class SteppedPath(LevyPath):
    """The paper's approximation t ↦ l(ε⌊t/ε⌋) of a path."""

    def __init__(self, path: LevyPath, step: float) -> None:
        self._path, self._step = path, step
        self._table = np.empty(0)

    def __call__(self, t: Floats) -> Floats:
        cells = cell_of(t, self._step)
        last = cells.max(initial=0)
        if last >= self._table.size + max(t.size, 2**13):
            distinct, inverse = np.unique(cells, return_inverse=True)
            return self._path(distinct * self._step)[inverse]
        self._tabulate(int(last))
        return self._table[cells.astype(np.intp)]

    def jump_times(self, start: float, end: float, budget: int) -> Floats:
        first, last = cell_of(np.array([start, end]), self._step)
        if self._path.finitely_many_jumps:
            times = self._path.jump_times(first * self._step, last * self._step, budget)
            cells = np.unique(np.ceil(times / self._step))
            changed = self._path(cells * self._step) != self._path((cells - 1) * self._step)
            return start_of(cells[changed], self._step)
        if last < 2**16:
            self._tabulate(int(last))
            sizes = np.diff(self._table[int(first) : int(last) + 1])
            return start_of(first + 1 + largest(sizes, budget), self._step)
        return start_of(self._search(first, last, budget), self._step)

    def _tabulate(self, last: int) -> None:
        if last >= self._table.size:
            cells = np.arange(self._table.size, last + 64, dtype=np.float64)
            self._table = np.concatenate([self._table, self._path(cells * self._step)])

    def _search(self, first: float, last: float, budget: int) -> Floats:
        """Find large jumps among very many cells, by splitting the stretches that rise most."""
        starts, width, parts = np.array([first]), last - first, 2**12
        while True:
            width = max(np.ceil(width / parts), 1)
            edges = np.minimum(starts[:, None] + width * np.arange(parts + 1), last)
            sizes = np.diff(self._path(edges.ravel() * self._step).reshape(edges.shape))
            starts, distinct = np.unique(edges[:, :-1], return_index=True)
            sizes = sizes.ravel()[distinct]
            if width == 1:
                return starts[largest(sizes, budget)] + 1
            starts, parts = starts[largest(sizes, 64 + 8 * budget)], 8
