"""The Lévy paths of a batch of samples."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy.special import log_ndtr

from gslf_uq.arrays import Floats, Indices, members_of
from gslf_uq.fields.levy.paths import FIRST_JUMPS, JumpPath, LevyPath
from gslf_uq.fields.seeds import Seeds, stream_of


def exponential(normals: Floats) -> Floats:
    """Standard exponential numbers from standard normal ones."""
    return -log_ndtr(-normals)


class LevyPaths:
    """Any paths, asked one after another."""

    def __init__(self, path: Callable[[int], LevyPath]) -> None:
        self.path = cache(path)

    def __call__(self, t: Floats, sample_ids: Indices) -> Floats:
        """At each time, the value of the path that `sample_ids` names."""
        values = np.empty(len(t))
        for sample_id, members in members_of(sample_ids):
            values[members] = self.path(sample_id)(t[members])
        return values

    def jump_times(self, starts: Floats, ends: Floats, budget: int) -> tuple[Floats, Indices]:
        """Those of each path in a stretch of its own, and their paths."""
        stretches = enumerate(zip(starts.tolist(), ends.tolist(), strict=True))
        times = [self.path(k).jump_times(start, end, budget) for k, (start, end) in stretches]
        return np.concatenate(times), np.arange(len(times)).repeat([*map(len, times)])


class JumpTable(LevyPaths):
    """Compound Poisson paths, as a table of the first jumps, beyond which few samples look.

    `waits`, in units of the mean, `sizes` and `intensities` may be written to until a path is
    asked. If all waits and sizes are given so, none is drawn.
    """

    def __init__(
        self,
        intensity: float,
        draw_sizes: Callable[[np.random.Generator, int], Floats],
        seeds: Seeds,
        is_given: bool = False,
    ) -> None:
        def first_jumps(rng: np.random.Generator) -> tuple[Floats, Floats]:
            return rng.standard_exponential(FIRST_JUMPS), draw_sizes(rng, FIRST_JUMPS)

        def path(place: int) -> JumpPath:
            first_jumps(rng := stream_of(seeds[place]))
            made = JumpPath(intensities[place], draw_sizes, rng)
            made.append(waits[place] * (1 / intensities[place]), sizes[place])
            return made

        super().__init__(path)
        waits, sizes = np.ones((2, len(seeds), FIRST_JUMPS))
        for place, rng in enumerate(() if is_given else seeds.generators(np.random.PCG64)):
            waits[place], sizes[place] = first_jumps(rng)
        self.waits, self.sizes = waits, sizes
        self.intensities = intensities = np.full(len(seeds), float(intensity))

    @cached_property
    def _times(self) -> Floats:
        return np.cumsum(self.waits * (1 / self.intensities[:, None]), axis=1)

    @cached_property
    def _values_before(self) -> Floats:
        return np.hstack([np.zeros((len(self.sizes), 1)), self.sizes[:, :-1].cumsum(axis=1)])

    def __call__(self, t: Floats, sample_ids: Indices) -> Floats:
        if np.any(t >= self._times[:, -1].take(sample_ids)):
            return super().__call__(t, sample_ids)
        following, step = FIRST_JUMPS * sample_ids.astype(np.intp), FIRST_JUMPS
        while step := step // 2:  # a binary search in each point's own row
            following += step * (self._times.take(following + (step - 1)) <= t)
        return self._values_before.take(following)

    def jump_times(self, starts: Floats, ends: Floats, budget: int) -> tuple[Floats, Indices]:
        if np.any(ends >= self._times[:, -1]):
            return super().jump_times(starts, ends, budget)
        times = self._times[:, :-1]
        is_within = (times > starts[:, None]) & (times <= ends[:, None])
        chosen = np.nonzero(is_within & (np.diff(self._values_before) != 0))
        return times[chosen], chosen[0]
