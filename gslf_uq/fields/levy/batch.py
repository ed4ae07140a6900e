"""The Lévy paths of a batch of samples."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import log_ndtr

from gslf_uq.arrays import Floats, Indices, members_of
from gslf_uq.fields.levy.paths import FIRST_JUMPS, JumpPath, LevyPath
from gslf_uq.fields.seeds import Seeds


def by_sample(
    function_of: Callable[[int], Callable[[Floats], Floats]], x: Floats, sample_ids: Indices
) -> Floats:
    """Apply each sample's function to the entries of `x` that are its own."""
    values = np.empty(len(sample_ids))
    for sample_id, own in members_of(sample_ids):
        values[own] = function_of(sample_id)(x[own])
    return values


def exponential(normals: Floats) -> Floats:
    """Turn standard normal numbers into standard exponential ones."""
    return -log_ndtr(-normals)


class LevyPaths:
    """A batch of any paths, which are evaluated one after another."""

    def __init__(self, path: Callable[[int], LevyPath]) -> None:
        self.path = cache(path)

    def __call__(self, t: Floats, sample_ids: Indices) -> Floats:
        """Evaluate, at each time, the path that `sample_ids` names."""
        return by_sample(self.path, t, sample_ids)

    def jump_times(self, starts: Floats, ends: Floats, budget: int) -> tuple[Floats, Indices]:
        """The jump times of each path in a stretch of its own, and which path each belongs to."""
        stretches = enumerate(zip(starts.tolist(), ends.tolist(), strict=True))
        times = [self.path(k).jump_times(start, end, budget) for k, (start, end) in stretches]
        return np.concatenate(times), np.arange(len(times)).repeat([*map(len, times)])


class JumpTable(LevyPaths):
    """Compound Poisson paths, as a table of the first jumps, beyond which few samples look.

    `waits`, in units of the mean, and `sizes` have a row for each seed, of any length. They take
    the place of its first draws. `intensities` may be written to until a path is asked.
    """

    def __init__(
        self,
        intensity: float,
        draw_sizes: Callable[[np.random.Generator, int], Floats],
        seeds: Seeds,
        waits: Floats,
        sizes: Floats,
    ) -> None:
        def first_jumps(rows: slice, generators: Iterable[np.random.Generator]) -> Floats:
            table = np.empty((2, len(waits[rows]), FIRST_JUMPS))
            for row, rng in enumerate(generators):
                table[0, row] = rng.standard_exponential(FIRST_JUMPS)
                table[1, row] = draw_sizes(rng, FIRST_JUMPS)
            table[0, :, : waits.shape[1]], table[1, :, : sizes.shape[1]] = waits[rows], sizes[rows]
            table[0] *= 1 / intensities[rows, None]
            return table

        def path(place: int) -> JumpPath:
            rng = seeds.generator(place, np.random.PCG64)
            made = JumpPath(intensities[place], draw_sizes, rng)
            if waits.size:
                made.append(*first_jumps(slice(place, place + 1), [rng])[:, 0])
            return made

        super().__init__(path)
        self.intensities = intensities = np.full(len(seeds), float(intensity))
        is_given = waits.shape[1] == sizes.shape[1] == FIRST_JUMPS
        generators = () if is_given else seeds.generators(np.random.PCG64)
        self._draw_table = partial(first_jumps, slice(None), generators)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The time of each jump, and the value before it."""
        times, values = self._draw_table().cumsum(axis=2)
        return times, np.hstack([np.zeros((len(values), 1)), values[:, :-1]])

    def __call__(self, t: Floats, sample_ids: Indices) -> Floats:
        times, values = self._table
        if np.any(t >= times[:, -1].take(sample_ids)):
            return super().__call__(t, sample_ids)
        following, step = FIRST_JUMPS * sample_ids.astype(np.intp), FIRST_JUMPS
        while step := step // 2:  # a binary search in each point's own row
            following += step * (times.take(following + (step - 1)) <= t)
        return values.take(following)

    def jump_times(self, starts: Floats, ends: Floats, budget: int) -> tuple[Floats, Indices]:
        times, values = self._table
        if np.any(ends >= times[:, -1]):
            return super().jump_times(starts, ends, budget)
        is_within = (times > starts[:, None]) & (times <= ends[:, None])
        chosen = np.nonzero(is_within[:, :-1] & (np.diff(values) != 0))
        return times[chosen], chosen[0]
