"""The Gamma process, and the difference of two."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import gammainc, gammaln

from gslf_uq.arrays import Floats
from gslf_uq.fields import checks
from gslf_uq.fields.levy.base import Complexes, LevyProcess
from gslf_uq.fields.levy.batch import LevyPaths, exponential
from gslf_uq.fields.levy.paths import JumpPath, LevyPath
from gslf_uq.fields.seeds import Seeds

# Bondesson's series is cut off at jumps of exp(−40)/rate, which is below rounding.
_CUTOFF = 40.0


@dataclass(frozen=True)
class Gamma(LevyProcess):
    """The Gamma(a, b) process of Merkle and Barth, with ψ(ξ) = −a log(1 − iξ/b).

    Args:
        shape, rate: a > 0 and b > 0. l(t) has the shape a·t and the rate b.
    """

    shape: float
    rate: float
    resolution = None
    support = (0, math.inf)
    leading = 16

    def __post_init__(self) -> None:
        checks.positive("shape", self.shape)
        checks.positive("rate", self.rate)

    def exponent(self, xi: Floats) -> Complexes:
        ratio = np.asarray(xi) / self.rate
        return self.shape * (1j * np.arctan(ratio) - np.log1p(ratio**2) / 2)

    def cumulant(self, order: int) -> float:
        return self.shape * math.factorial(order - 1) / self.rate**order

    def sample(self, t: Floats, rng: np.random.Generator) -> Floats:
        return rng.gamma(self.shape * np.asarray(t), 1 / self.rate)

    def path(self, seed: np.random.SeedSequence) -> LevyPath:
        return _series(self.shape, (1 / self.rate,), seed)

    def paths(self, seeds: Seeds, leading: Floats | None = None) -> LevyPaths:
        if leading is None or type(self).path is not Gamma.path:
            return super().paths(seeds)

        def path(place: int) -> LevyPath:
            # The rise over a time 1/shape is exponential, however its jumps share it.
            made = _series(self.shape, (1 / self.rate,), seeds[place])
            made.rescale(1 / self.shape, exponential(leading[place]) / self.rate)
            return made

        return LevyPaths(path)

    def density(self, x: Floats, t: Floats) -> Floats:
        shape, scaled = self.shape * t, self.rate * x
        power = (shape - 1) * np.log(scaled)
        return self.rate * np.exp(np.where(shape == 1, 0, power) - scaled - gammaln(shape))

    def distribution(self, x: Floats, t: Floats) -> Floats:
        return gammainc(self.shape * t, self.rate * x)


@dataclass(frozen=True)
class VarianceGamma(LevyProcess):
    """The variance Gamma process θG(t) + σB(G(t)), where G is a Gamma(1/ν, 1/ν) process.

    Args:
        sigma, nu, theta: σ > 0, ν > 0 and θ, as in Madan, Carr and Chang.
    """

    sigma: float
    nu: float
    theta: float = 0.0
    resolution = None

    def __post_init__(self) -> None:
        checks.positive("sigma", self.sigma)
        checks.positive("nu", self.nu)
        checks.finite("theta", self.theta)

    @property
    def _scales(self) -> tuple[float, float]:
        """The scales, of opposite signs, of the two Gamma processes whose sum this is."""
        half, product = self.theta * self.nu / 2, self.sigma**2 * self.nu / 2
        larger = half + math.copysign(math.sqrt(half**2 + product), half)
        return larger, -product / larger

    def exponent(self, xi: Floats) -> Complexes:
        unit, (first, second) = Gamma(1 / self.nu, 1), self._scales
        return unit.exponent(first * np.asarray(xi)) + unit.exponent(second * np.asarray(xi))

    def cumulant(self, order: int) -> float:
        return math.factorial(order - 1) * sum(scale**order for scale in self._scales) / self.nu

    def sample(self, t: Floats, rng: np.random.Generator) -> Floats:
        clock = rng.gamma(np.asarray(t) / self.nu, self.nu)
        return rng.normal(self.theta * clock, self.sigma * np.sqrt(clock))

    def path(self, seed: np.random.SeedSequence) -> LevyPath:
        return _series(1 / self.nu, self._scales, seed)


def _series(shape: float, scales: tuple[float, ...], seed: np.random.SeedSequence) -> JumpPath:
    """A sum of Gamma processes by their jumps: x⁻¹e⁻ˣ dx is the law of V·exp(−s) under ds."""
    intensity = _CUTOFF * shape * len(scales)
    return JumpPath(intensity, partial(_jump_sizes, scales), seed, finitely_many_jumps=False)


def _jump_sizes(scales: tuple[float, ...], rng: np.random.Generator, count: int) -> Floats:
    scale = np.take(scales, rng.integers(len(scales), size=count))
    return scale * rng.standard_exponential(count) * np.exp(-_CUTOFF * rng.random(count))
