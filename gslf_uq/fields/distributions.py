"""Uncertain numbers: one value for a whole sample, as a rising function of a normal number."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks


class Distribution(ABC):
    @abstractmethod
    def __call__(self, scores: Floats) -> Floats:
        """The values at the same quantiles as these standard normal numbers."""

    def at(self, score: float) -> float:
        return float(self(np.array(score)))

    @property
    def support(self) -> tuple[float, float]:
        return self.at(-math.inf), self.at(math.inf)


@dataclass(frozen=True)
class Normal(Distribution):
    mean: float
    sigma: float

    def __post_init__(self) -> None:
        checks.positive("sigma", self.sigma)

    def __call__(self, scores: Floats) -> Floats:
        return self.mean + self.sigma * scores


@dataclass(frozen=True)
class Lognormal(Distribution):
    """`sigma` is that of the natural logarithm."""

    median: float
    sigma: float

    def __post_init__(self) -> None:
        checks.positive("median", self.median)
        checks.positive("sigma", self.sigma)

    def __call__(self, scores: Floats) -> Floats:
        return self.median * np.exp(self.sigma * scores)


@dataclass(frozen=True)
class Uniform(Distribution):
    low: float
    high: float

    def __post_init__(self) -> None:
        _check_order(self.low, self.high)

    def __call__(self, scores: Floats) -> Floats:
        # Measured from the nearer end, which keeps the digits of a value close to it.
        inset = (self.high - self.low) * ndtr(-np.abs(scores))
        return np.where(scores < 0, self.low + inset, self.high - inset)


@dataclass(frozen=True)
class Loguniform(Distribution):
    low: float
    high: float

    def __post_init__(self) -> None:
        _check_order(checks.positive("low", self.low), self.high)

    def __call__(self, scores: Floats) -> Floats:
        return np.minimum(self.low * (self.high / self.low) ** ndtr(scores), self.high)


@dataclass(frozen=True)
class Triangular(Distribution):
    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        _check_order(self.low, self.high)
        if not self.low <= self.mode <= self.high:
            raise InputError(f"mode must lie between low and high, not at {self.mode:g}.")

    def __call__(self, scores: Floats) -> Floats:
        width, below = self.high - self.low, ndtr(scores)
        rising = self.low + np.sqrt(below * width * (self.mode - self.low))
        falling = self.high - np.sqrt(ndtr(-scores) * width * (self.high - self.mode))
        return np.where(below * width < self.mode - self.low, rising, falling)


def _check_order(low: float, high: float) -> None:
    if not low < high:
        raise InputError(f"low must be less than high, but they are {low:g} and {high:g}.")
