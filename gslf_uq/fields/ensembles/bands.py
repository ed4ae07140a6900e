"""Normal numbers that are confined to bands, also far out in a tail."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from gslf_uq.arrays import Floats, Indices


class Bands:
    """Disjoint ranges of a standard normal number, as a column for each particle.

    `log_factors` weigh the bands. `log_mass` is their total weighted probability.
    """

    def __init__(self, lows: Floats, highs: Floats, log_factors: Floats | float = 0.0) -> None:
        # The lower tail has the accuracy, so bands above 0 are mirrored.
        self._is_mirrored = lows > 0
        self._starts = log_ndtr(np.where(self._is_mirrored, -highs, lows))
        self._ends = log_ndtr(np.where(self._is_mirrored, -lows, highs))
        with np.errstate(divide="ignore", invalid="ignore"):
            self._shares = -np.expm1(self._starts - self._ends)
            masses = np.where(highs > lows, self._ends + np.log(self._shares), -np.inf)
            masses += log_factors
            largest = masses.max(axis=0, initial=-1e300)
            self._totals = np.exp(masses - largest).cumsum(axis=0)
            self.log_mass = largest + np.log(self._totals[-1])

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Indices]:
        """Draw a number for each particle, and its band. It is 0 where there is no room."""
        for_band, within = rng.random((2, len(self.log_mass)))
        bands = (self._totals[:-1] <= for_band * self._totals[-1]).sum(axis=0)
        own = bands, np.arange(len(bands))
        with np.errstate(divide="ignore", invalid="ignore"):
            values = ndtri_exp(self._ends[own] + np.log1p(-within * self._shares[own]))
        values = np.where(self._is_mirrored[own], -values, values)
        return np.where(np.isfinite(self.log_mass) & np.isfinite(values), values, 0.0), bands
