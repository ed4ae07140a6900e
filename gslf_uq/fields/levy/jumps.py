"""Laws for the jumps of a compound Poisson process."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.special import gammainccinv, ndtr

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.checks import numbers
from gslf_uq.fields.levy.base import Complexes
from gslf_uq.fields.levy.brownian import BrownianMotion
from gslf_uq.fields.levy.gamma import Gamma


class Jumps(ABC):
    """The law of one jump J."""

    @property
    def span(self) -> float | None:
        """The number of which all jumps are integer multiples; None if J has a density."""
        return None

    @property
    def support(self) -> tuple[float, float]:
        """The range of the sums."""
        return -math.inf, math.inf

    @abstractmethod
    def cf(self, xi: Floats) -> Complexes:
        """E exp(iξJ)."""

    @abstractmethod
    def moment(self, order: int) -> float:
        """E J^order."""

    @abstractmethod
    def sums(self, counts: Floats, rng: np.random.Generator) -> Floats:
        """Draw sums of `counts` independent jumps."""

    @abstractmethod
    def of_normals(self, normals: Floats) -> Floats:
        """Turn standard normal numbers into jumps."""


@dataclass(frozen=True)
class NormalJumps(Jumps):
    """Normally distributed jumps.

    Args:
        mean: Their mean.
        sigma: Their standard deviation, positive.
    """

    mean: float = 0.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        checks.finite("mean", self.mean)
        checks.positive("sigma", self.sigma)

    def cf(self, xi: Floats) -> Complexes:
        return np.exp(BrownianMotion(self.mean, self.sigma).exponent(xi))

    def moment(self, order: int) -> float:
        return float(BrownianMotion(self.mean, self.sigma).moment(order))

    def sums(self, counts: Floats, rng: np.random.Generator) -> Floats:
        return rng.normal(self.mean * counts, self.sigma * np.sqrt(counts))

    def of_normals(self, normals: Floats) -> Floats:
        return self.mean + self.sigma * normals


@dataclass(frozen=True)
class GammaJumps(Jumps):
    """Gamma distributed jumps.

    Args:
        shape, rate: Positive. The shape 1 makes them exponential.
    """

    shape: float
    rate: float
    support = (0, math.inf)

    def __post_init__(self) -> None:
        checks.positive("shape", self.shape)
        checks.positive("rate", self.rate)

    def cf(self, xi: Floats) -> Complexes:
        return np.exp(Gamma(self.shape, self.rate).exponent(xi))

    def moment(self, order: int) -> float:
        return math.prod((self.shape + k) / self.rate for k in range(order))

    def sums(self, counts: Floats, rng: np.random.Generator) -> Floats:
        return rng.gamma(self.shape * counts, 1 / self.rate)

    def of_normals(self, normals: Floats) -> Floats:
        return gammainccinv(self.shape, ndtr(-normals)) / self.rate


@dataclass(frozen=True)
class DiscreteJumps(Jumps):
    """Jumps of a few sizes.

    Args:
        values: The sizes.
        probabilities: One for each size, adding up to 1. Equal by default.
    """

    values: Sequence[float]
    probabilities: Sequence[float] | None = None

    def __post_init__(self) -> None:
        values = numbers("values", self.values)
        if not values.any():
            raise InputError("values must hold a jump size other than 0.")
        object.__setattr__(self, "values", tuple(values.tolist()))
        if self.probabilities is not None:
            given = numbers("probabilities", self.probabilities)
            if given.size != values.size or given.min() < 0 or abs(given.sum() - 1) > 1e-9:
                raise InputError(
                    f"probabilities must be {values.size} numbers ≥ 0, one for each of the "
                    f"values, that add up to 1, not {given.tolist()}."
                )
            object.__setattr__(self, "probabilities", tuple((given / given.sum()).tolist()))

    @property
    def _weights(self) -> Floats:
        return np.array(self.probabilities or [1 / len(self.values)] * len(self.values))

    def cf(self, xi: Floats) -> Complexes:
        return np.dot(np.exp(1j * np.multiply.outer(xi, self.values)), self._weights)

    def moment(self, order: int) -> float:
        return float(np.power(self.values, order) @ self._weights)

    def sums(self, counts: Floats, rng: np.random.Generator) -> Floats:
        return rng.multinomial(np.asarray(counts, dtype=int), self._weights) @ np.array(self.values)

    def of_normals(self, normals: Floats) -> Floats:
        return np.take(self.values, self._weights.cumsum()[:-1].searchsorted(ndtr(normals)))

    @property
    def span(self) -> float:
        unit = max(self.values, key=abs)
        ratios = [Fraction(value / unit).limit_denominator(10**4) for value in self.values]
        if not np.allclose([float(ratio) * unit for ratio in ratios], self.values, 1e-12, 0):
            raise InputError(
                f"the jump sizes {self.values} are not small multiples of one number, so the "
                "field's law lies on no lattice and cannot be tabulated. Round the values."
            )
        return abs(unit) / math.lcm(*(ratio.denominator for ratio in ratios))

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf if min(self.values) < 0 else 0, math.inf if max(self.values) > 0 else 0
