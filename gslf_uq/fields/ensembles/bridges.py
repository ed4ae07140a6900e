"""What conditioning needs of a rising Lévy process: its increments, and paths through knots."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln, ndtr, xlogy

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.levy import Gamma, LevyProcess, Poisson
from gslf_uq.fields.levy.batch import exponential
from gslf_uq.fields.levy.paths import JumpPath

_FARTHEST = 8  # standard deviations of the noise
_SMALLEST = 40.0  # a share exp(−40) of a rise is below rounding


class Bridges(ABC):
    #: Whether the values are whole numbers.
    counts = False

    def __init__(self, levy: LevyProcess) -> None:
        self.levy = levy

    @abstractmethod
    def check(self, holes: Holes) -> None:
        """Refuse values that the process never has."""

    @abstractmethod
    def log_density(self, rises: Floats, spans: Floats) -> Floats:
        """The log density of rises ≥ 0 over spans of time ≥ 0."""

    @abstractmethod
    def part(
        self, rises: Floats, before: Floats, after: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw how much of each rise over two spans of time falls in the first."""

    @abstractmethod
    def _jumps(
        self, rises: Floats, spans: Floats, rng: np.random.Generator
    ) -> tuple[np.ndarray, Floats]:
        """The span and the size of each of the jumps that make up these rises."""

    def path(
        self, times: Floats, values: Floats, seed: np.random.SeedSequence, leading: Floats
    ) -> JumpPath:
        """A path with these values at these times, and free after the last.

        Each of the `leading` normal numbers of a process that counts places one jump.
        """
        for_bridges, for_rest = np.random.SeedSequence(seed.generate_state(8)).spawn(2)
        rng, path = np.random.default_rng(for_bridges), self.levy.path(for_rest)
        assert isinstance(path, JumpPath)
        knots = np.sort(np.append(times, 0))
        rises, spans = np.diff(np.sort(np.append(values, 0))), np.diff(knots)
        sample_ids, sizes = self._jumps(rises, spans, rng)
        normals = np.append(leading, rng.standard_normal(max(len(sample_ids) - len(leading), 0)))
        moments = knots[sample_ids] + spans[sample_ids] * ndtr(normals[: len(sample_ids)])
        order, later = moments.argsort(), normals[len(sample_ids) :]
        # A jump of size 0 marks the last knot, from which the path goes on by itself.
        waits = np.diff(moments[order], prepend=0, append=knots[-1])
        path.append(waits, np.append(sizes[order], 0))
        if later.size:
            path.append(exponential(later) / self.levy.jump_rate, np.ones(later.size))
        return path

    def between(
        self, before: Floats, after: Floats, times: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw l at each time, or at the last knot, and return also the free time since then.

        `before` and `after` are the time and value of the knots on either side, or infinite.
        """
        (start, low), (end, high) = before, after
        values, inner = low.copy(), end < np.inf
        spans = (times - start)[inner], (end - times)[inner]
        values[inner] += self.part((high - low)[inner], *spans, rng)
        return np.minimum(values, high), np.where(inner, 0, times - start)


class PoissonBridges(Bridges):
    levy: Poisson
    counts = True

    def check(self, holes: Holes) -> None:
        misses = np.abs(holes.values - np.maximum(holes.values.round(), 0))
        if (foreign := misses > _FARTHEST * holes.noise + 1e-9).any():
            raise InputError(
                f"{holes.named(foreign)}: a Poisson process has the values 0, 1, 2, …, and never "
                f"{holes.values[foreign][0]:.10g}. Give counts, or a noise that covers the "
                "difference."
            )

    def log_density(self, rises: Floats, spans: Floats) -> Floats:
        expected = self.levy.intensity * spans
        return xlogy(rises, expected) - expected - gammaln(rises + 1)

    def part(
        self, rises: Floats, before: Floats, after: Floats, rng: np.random.Generator
    ) -> Floats:
        return rng.binomial(rises.astype(np.int64), before / (before + after)).astype(float)

    def _jumps(
        self, rises: Floats, spans: Floats, rng: np.random.Generator
    ) -> tuple[np.ndarray, Floats]:
        sample_ids = np.arange(len(rises)).repeat(rises.astype(np.intp))
        return sample_ids, np.ones(len(sample_ids))


class GammaBridges(Bridges):
    levy: Gamma

    def check(self, holes: Holes) -> None:
        is_exact = holes.noise == 0
        if is_exact.any() and not is_exact.all():
            raise InputError("for a Gamma process, give all measurements a noise, or none.")
        if (foreign := holes.values <= -_FARTHEST * holes.noise).any():
            raise InputError(
                f"{holes.named(foreign)}: a Gamma process is positive, and never "
                f"{holes.values[foreign][0]:.10g}. Check the value, or give a noise that covers it."
            )
        values, counts = np.unique(holes.values[is_exact], return_counts=True)
        if (counts > 1).any():
            raise InputError(
                f"{holes.named(holes.values == values[counts.argmax()])}: a Gamma process does not "
                "take the same value twice. If the values are rounded, give them a noise."
            )

    def log_density(self, rises: Floats, spans: Floats) -> Floats:
        shapes, scaled = self.levy.shape * spans, self.levy.rate * rises
        return xlogy(shapes - 1, scaled) - scaled - gammaln(shapes) + np.log(self.levy.rate)

    def part(
        self, rises: Floats, before: Floats, after: Floats, rng: np.random.Generator
    ) -> Floats:
        shapes = np.maximum(self.levy.shape * np.array([before, after]), 1e-300)
        return rises * np.where(before > 0, rng.beta(*shapes), 0)

    def _jumps(
        self, rises: Floats, spans: Floats, rng: np.random.Generator
    ) -> tuple[np.ndarray, Floats]:
        # Breaking a stick: what is left of a rise is exp(−s), at the points s of a Poisson process.
        counts = 1 + rng.poisson(_SMALLEST * self.levy.shape * spans)
        sample_ids, firsts = np.arange(len(rises)).repeat(counts), counts.cumsum() - counts
        marks = _SMALLEST * rng.random(len(sample_ids))
        marks[firsts] = 0
        left = np.exp(-marks[np.lexsort((marks, sample_ids))])
        following = np.roll(left, -1)
        following[firsts - 1] = 0
        return sample_ids, rises[sample_ids] * (left - following)


def bridges_of(levy: LevyProcess) -> Bridges:
    known = {Poisson: PoissonBridges, Gamma: GammaBridges}
    if type(levy) not in known:
        raise InputError(
            "a GSLF can be conditioned if its process is Poisson or Gamma, but not "
            f"{type(levy).__name__}. Choose one of those, or give the data to its Gaussian field."
        )
    return known[type(levy)](levy)
