"""Estimates from independent populations, each weighted by the mass that it found."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.statistics import Interval, student_factor


@dataclass(frozen=True)
class Populations:
    """Independent populations, between which the particles take turns."""

    log_masses: Floats

    @cached_property
    def weights(self) -> Floats:
        return np.exp(self.log_masses - logsumexp(self.log_masses))

    @property
    def effective(self) -> float:
        """How many populations of equal mass would tell as much."""
        return float(1 / (self.weights @ self.weights))

    @property
    def factor(self) -> float:
        """The half-width of a 95% interval, in standard errors."""
        return student_factor(max(self.effective - 1, 1))

    def of_particles(self, count: int) -> Floats:
        """The weights of so many particles, which add up to 1."""
        return np.resize(self.weights, count) * (len(self.weights) / count)

    def mean(self, values: Floats) -> tuple[float, float]:
        """The weighted mean, and its standard error by the jackknife."""
        weights, own = self.weights, values.reshape(-1, len(self.weights)).mean(axis=0)
        mean = float(weights @ own)
        without = (mean - own) * weights / np.maximum(1 - weights, 1e-12)
        return mean, float(without.std() * math.sqrt(len(weights) - 1))

    def quantiles(self, values: Floats, shares: Floats | list[float]) -> Floats:
        order = values.argsort()
        totals = self.of_particles(len(values))[order].cumsum()
        return values[order][totals[:-1].searchsorted(shares)]

    def quantile_interval(self, values: Floats, share: float) -> Interval | None:
        """Woodruff's interval, from the error of the share of particles beneath the quantile."""
        (value,) = self.quantiles(values, [share])
        error = max(self.mean(values < value)[1], self.mean(values <= value)[1], 1 / len(values))
        reach = self.factor * error / (share * (1 - share))  # in the logarithm of the odds
        ends = [1 / (1 + (1 / share - 1) * math.exp(min(s * reach, 50))) for s in (1, -1)]
        low, high = self.quantiles(values, ends).tolist()
        return (low, high) if min(ends[0], 1 - ends[1]) * len(values) > 1 else None

    def log_mass(self) -> tuple[float, Interval]:
        """The logarithm of the mean mass, and its interval."""
        count = len(self.weights)
        value = float(logsumexp(self.log_masses)) - math.log(count)
        seen = float(self.weights.std(ddof=1)) * math.sqrt(count)
        # Masses scatter as lognormal numbers do, so the few largest are mostly still to come.
        spread = float(self.log_masses.var(ddof=1))
        expected = math.sqrt((spread + spread**2 / 2) / count)
        factor = student_factor(count - 1)
        return value, (value - factor * seen, value + factor * max(seen, expected))
