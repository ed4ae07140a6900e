"""The base class of Lévy processes."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.levy.batch import LevyPaths
from gslf_uq.fields.levy.paths import GridPath, LevyPath
from gslf_uq.fields.seeds import Seeds

type Complexes = npt.NDArray[np.complex128]


class LevyProcess(ABC):
    """A real Lévy process l. A subclass gives `exponent`, `cumulant` and `sample`.

    The other members have defaults that suit a process on the whole line whose laws have densities.

    Attributes:
        resolution: The grid on which the default paths are drawn; None if `path` needs no grid.
    """

    resolution: ClassVar[float | None] = 2.0**-16
    #: How many normal numbers `paths` takes for the most influential features of a path.
    leading: ClassVar[int] = 0

    @abstractmethod
    def exponent(self, xi: Floats) -> Complexes:
        """Compute the characteristic exponent.

        Args:
            xi: Real frequencies ξ.

        Returns:
            ψ(ξ), where E exp(iξ l(t)) = exp(t ψ(ξ)).
        """

    @abstractmethod
    def cumulant(self, order: int) -> float:
        """Compute a cumulant.

        Args:
            order: 1 for the mean, 2 for the variance, and so on.

        Returns:
            That cumulant of l(1).
        """

    @abstractmethod
    def sample(self, t: Floats, rng: np.random.Generator) -> Floats:
        """Draw values of the process.

        Args:
            t: Times above 0.
            rng: The generator to draw from.

        Returns:
            An independent draw of l(t) for each time.
        """

    def path(self, seed: np.random.SeedSequence) -> LevyPath:
        """Draw one path on [0, ∞)."""
        if self.resolution is None:
            raise InputError(f"{type(self).__name__} must have a resolution or a path method.")
        return GridPath(self.sample, self.resolution, seed)

    def paths(self, seeds: Seeds, leading: Floats | None = None) -> LevyPaths:
        """Draw the `path` of each seed, but for what its `leading` normal numbers decide."""
        return LevyPaths(lambda place: self.path(seeds[place]))

    @property
    def jump_rate(self) -> float:
        """−log P(l stays at 0 until time 1): finite for a compound Poisson process only."""
        return math.inf

    @property
    def span(self) -> float | None:
        """The number of which all values are integer multiples, if there is one."""
        return None

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value of the process."""
        return -math.inf, math.inf

    def jump_transform(self, xi: Floats) -> Complexes:
        """ψ(ξ) + jump_rate, where that is finite; a subclass can avoid the cancellation."""
        return self.exponent(xi) + self.jump_rate

    def density(self, x: Floats, t: Floats) -> Floats | None:
        """The density of l(t) for t > 0, or its probabilities on a lattice, if in closed form."""
        return None

    def distribution(self, x: Floats, t: Floats) -> Floats | None:
        """P(l(t) ≤ x) for t > 0 and x in the support, if in closed form."""
        return None

    def mean(self, t: npt.ArrayLike = 1) -> Floats:
        """Compute the mean.

        Args:
            t: Times from 0 up.

        Returns:
            E l(t).
        """
        return self.cumulant(1) * _times(t)

    def variance(self, t: npt.ArrayLike = 1) -> Floats:
        """Compute the variance.

        Args:
            t: Times from 0 up.

        Returns:
            Var l(t).
        """
        return self.cumulant(2) * _times(t)

    def moment(self, order: int, t: npt.ArrayLike = 1) -> Floats:
        """Compute a raw moment.

        Args:
            order: A whole number from 0 up.
            t: Times from 0 up.

        Returns:
            E l(t)^order.
        """
        if not isinstance(order, int | np.integer) or order < 0:
            raise InputError(f"order must be an integer ≥ 0, not {order!r}.")
        times = _times(t)
        moments = [times * 0 + 1]
        for n in range(1, order + 1):
            terms = (math.comb(n - 1, k) * self.cumulant(n - k) * moments[k] for k in range(n))
            moments.append(times * sum(terms))
        return moments[order]


def _times(t: npt.ArrayLike) -> Floats:
    times = np.asarray(t, dtype=float)
    if not (np.isfinite(times) & (times >= 0)).all():
        raise InputError("t must be finite and ≥ 0.")
    return times
