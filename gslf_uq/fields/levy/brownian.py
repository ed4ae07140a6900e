"""Brownian motion, its first-passage process, and the one run on the clock of the other."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erfcx, ndtr

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.levy.base import Complexes, LevyProcess
from gslf_uq.fields.levy.bridge import BridgePath, inverse_gaussian
from gslf_uq.fields.levy.paths import LevyPath


@dataclass(frozen=True)
class BrownianMotion(LevyProcess):
    """Brownian motion μt + σB(t), with ψ(ξ) = iμξ − σ²ξ²/2.

    Args:
        drift: μ.
        sigma: σ > 0.
    """

    drift: float = 0.0
    sigma: float = 1.0
    resolution = None

    def __post_init__(self) -> None:
        checks.finite("drift", self.drift)
        checks.positive("sigma", self.sigma)

    def exponent(self, xi: Floats) -> Complexes:
        xi = np.asarray(xi)
        return 1j * self.drift * xi - (self.sigma * xi) ** 2 / 2

    def cumulant(self, order: int) -> float:
        return {1: self.drift, 2: self.sigma**2}.get(order, 0.0)

    def sample(self, t: Floats, rng: np.random.Generator) -> Floats:
        return rng.normal(self.drift * np.asarray(t), self.sigma * np.sqrt(t))

    def path(self, seed: np.random.SeedSequence) -> LevyPath:
        return BridgePath(self.drift, self.sigma, None, seed)

    def density(self, x: Floats, t: Floats) -> Floats:
        variance = self.sigma**2 * t
        return np.exp(-((x - self.drift * t) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    def distribution(self, x: Floats, t: Floats) -> Floats:
        return ndtr((x - self.drift * t) / (self.sigma * np.sqrt(t)))


@dataclass(frozen=True)
class InverseGaussian(LevyProcess):
    """The time at which γs + B(s) first reaches δt, with ψ(ξ) = δ(γ − √(γ² − 2iξ)).

    Args:
        delta, gamma: Positive, after Barndorff-Nielsen. l(t) has mean δt/γ and variance δt/γ³.
    """

    delta: float
    gamma: float
    resolution = None
    support = (0, math.inf)

    def __post_init__(self) -> None:
        checks.positive("delta", self.delta)
        checks.positive("gamma", self.gamma)

    def exponent(self, xi: Floats) -> Complexes:
        twice = 2j * np.asarray(xi, dtype=complex)
        return self.delta * twice / (self.gamma + np.sqrt(self.gamma**2 - twice))

    def cumulant(self, order: int) -> float:
        return self.delta * math.prod(range(1, 2 * order - 2, 2)) / self.gamma ** (2 * order - 1)

    def sample(self, t: Floats, rng: np.random.Generator) -> Floats:
        return inverse_gaussian(self.delta, self.gamma, np.asarray(t), rng)

    def path(self, seed: np.random.SeedSequence) -> LevyPath:
        return BridgePath(1, 0, (self.delta, self.gamma), seed)

    def density(self, x: Floats, t: Floats) -> Floats:
        level = self.delta * t
        power = -((self.gamma * x - level) ** 2) / (2 * x) - 1.5 * np.log(x)
        return np.where(x > 0, level * np.exp(power) / math.sqrt(2 * math.pi), 0)

    def distribution(self, x: Floats, t: Floats) -> Floats:
        level, root = self.delta * t, np.sqrt(x)
        ahead, mirrored = (self.gamma * x - level) / root, (self.gamma * x + level) / root
        return ndtr(ahead) + np.exp(-(ahead**2) / 2) * erfcx(mirrored / math.sqrt(2)) / 2


@dataclass(frozen=True)
class NIG(LevyProcess):
    """The normal inverse Gaussian process, with ψ(ξ) = δ(√(α² − β²) − √(α² − (β + iξ)²)).

    It is βS(t) + B(S(t)), where S is inverse Gaussian with δ and γ = √(α² − β²).

    Args:
        alpha, beta, delta: α > |β| and δ > 0, after Barndorff-Nielsen.
    """

    alpha: float
    beta: float
    delta: float
    resolution = None

    def __post_init__(self) -> None:
        checks.positive("alpha", self.alpha)
        checks.finite("beta", self.beta)
        checks.positive("delta", self.delta)
        if abs(self.beta) >= self.alpha:
            raise InputError(f"beta must lie between −alpha and alpha, not at {self.beta}.")

    @property
    def _clock(self) -> InverseGaussian:
        return InverseGaussian(self.delta, math.sqrt(self.alpha**2 - self.beta**2))

    def exponent(self, xi: Floats) -> Complexes:
        # The clock's exponent at the complex frequency that Brownian motion with drift gives it.
        frequency: Any = self.beta * np.asarray(xi) + 0.5j * np.square(xi)
        return self._clock.exponent(frequency)

    def cumulant(self, order: int) -> float:
        # Faà di Bruno's formula for the clock's cumulant function at βu + u²/2.
        return sum(
            math.factorial(order)
            / (math.factorial(pairs) * math.factorial(order - 2 * pairs) * 2**pairs)
            * self.beta ** (order - 2 * pairs)
            * self._clock.cumulant(order - pairs)
            for pairs in range(order // 2 + 1)
        )

    def sample(self, t: Floats, rng: np.random.Generator) -> Floats:
        clock = self._clock.sample(t, rng)
        return rng.normal(self.beta * clock, np.sqrt(clock))

    def path(self, seed: np.random.SeedSequence) -> LevyPath:
        return BridgePath(self.beta, 1, (self.delta, self._clock.gamma), seed)
