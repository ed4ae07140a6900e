"""The processes with finitely many jumps."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, pdtr

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.levy.base import Complexes, LevyProcess
from gslf_uq.fields.levy.batch import JumpTable, LevyPaths, exponential
from gslf_uq.fields.levy.jumps import Jumps
from gslf_uq.fields.levy.paths import FIRST_JUMPS, JumpPath, LevyPath
from gslf_uq.fields.seeds import Seeds


@dataclass(frozen=True)
class Poisson(LevyProcess):
    """The Poisson process, with jumps of size 1 and ψ(ξ) = λ(exp(iξ) − 1).

    Args:
        intensity: The rate λ > 0 of the jumps.
    """

    intensity: float
    resolution = None
    span = 1
    support = (0, math.inf)
    leading = FIRST_JUMPS

    def __post_init__(self) -> None:
        checks.positive("intensity", self.intensity)

    def exponent(self, xi: Floats) -> Complexes:
        return self.intensity * np.expm1(1j * np.asarray(xi, dtype=complex))

    def cumulant(self, order: int) -> float:
        return self.intensity

    def sample(self, t: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(self.intensity * np.asarray(t)), dtype=float)

    def path(self, seed: np.random.SeedSequence) -> LevyPath:
        return JumpPath(self.intensity, _unit_jumps, seed)

    def paths(self, seeds: Seeds, leading: Floats | None = None) -> LevyPaths:
        if type(self).path is not Poisson.path:
            return super().paths(seeds)
        waits = np.empty((len(seeds), 0)) if leading is None else exponential(leading)
        return JumpTable(self.intensity, _unit_jumps, seeds, waits, np.ones(waits.shape))

    @property
    def jump_rate(self) -> float:
        return self.intensity

    def density(self, x: Floats, t: Floats) -> Floats:
        mean = self.intensity * t
        return np.exp(x * np.log(mean) - mean - gammaln(x + 1))

    def distribution(self, x: Floats, t: Floats) -> Floats:
        return pdtr(x, self.intensity * t)


@dataclass(frozen=True)
class CompoundPoisson(LevyProcess):
    """A sum of independent jumps J, with ψ(ξ) = λ(E exp(iξJ) − 1).

    Args:
        intensity: The rate λ > 0 of the jumps.
        jumps: The law of J: `NormalJumps`, `GammaJumps` or `DiscreteJumps`.
    """

    intensity: float
    jumps: Jumps
    resolution = None
    leading = 64

    def __post_init__(self) -> None:
        checks.positive("intensity", self.intensity)
        if not isinstance(self.jumps, Jumps):
            raise InputError(
                f"jumps must be NormalJumps, GammaJumps or DiscreteJumps, not {self.jumps!r}."
            )

    def exponent(self, xi: Floats) -> Complexes:
        return self.intensity * (self.jumps.cf(xi) - 1)

    def jump_transform(self, xi: Floats) -> Complexes:
        return self.intensity * self.jumps.cf(xi)

    def cumulant(self, order: int) -> float:
        return self.intensity * self.jumps.moment(order)

    def sample(self, t: Floats, rng: np.random.Generator) -> Floats:
        return self.jumps.sums(Poisson(self.intensity).sample(t, rng), rng)

    def path(self, seed: np.random.SeedSequence) -> LevyPath:
        return JumpPath(self.intensity, self._draw_sizes, seed)

    def paths(self, seeds: Seeds, leading: Floats | None = None) -> LevyPaths:
        if type(self).path is not CompoundPoisson.path:
            return super().paths(seeds)
        normals = np.empty((len(seeds), 0)) if leading is None else leading
        waits, sizes = exponential(normals[:, ::2]), self.jumps.of_normals(normals[:, 1::2])
        return JumpTable(self.intensity, self._draw_sizes, seeds, waits, sizes)

    def _draw_sizes(self, rng: np.random.Generator, count: int) -> Floats:
        return self.jumps.sums(np.ones(count), rng)

    @property
    def jump_rate(self) -> float:
        return self.intensity

    @property
    def span(self) -> float | None:
        return self.jumps.span

    @property
    def support(self) -> tuple[float, float]:
        return self.jumps.support


def _unit_jumps(rng: np.random.Generator, count: int) -> Floats:
    return np.ones(count)
