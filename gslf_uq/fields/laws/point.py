"""The law of a GSLF at a point, with the methods of a frozen scipy.stats distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError, unknown
from gslf_uq.fields.gaussian.moments import Moments
from gslf_uq.fields.laws.clock import Clock
from gslf_uq.fields.laws.mixture import Mixture
from gslf_uq.fields.laws.moments import raw_moment, statistic
from gslf_uq.fields.levy.base import Complexes, LevyProcess
from gslf_uq.fields.subordination import Subordination

_METHODS = ("auto", "fourier")


def _logarithm(method: Callable[[Any, npt.ArrayLike], Floats]) -> Callable[..., Floats]:
    return np.errstate(divide="ignore")(lambda self, x: np.log(method(self, x)))


class PointLaw:
    """The law of a GSLF at a point, with the methods of a frozen `scipy.stats` distribution.

    For several points it is an array of laws, against whose shape the arguments broadcast.
    """

    def __init__(
        self, rule: Subordination, gaussian: Moments, points: npt.ArrayLike, method: str
    ) -> None:
        if method not in _METHODS:
            raise InputError(unknown("method", str(method), _METHODS))
        self._rule, self._levy = rule, rule.levy
        self._mean = gaussian.mean_at(points)
        self._variance = np.maximum(gaussian.variance(points), 0)
        pairs = np.stack([self._mean.ravel(), self._variance.ravel()], axis=1)
        distinct, index = np.unique(pairs, axis=0, return_inverse=True)
        self._index = index.reshape(self._mean.shape)
        self._mixtures = [
            Mixture(rule.levy, Clock(rule, *pair), method == "auto") for pair in distinct
        ]

    @property
    def is_lattice(self) -> bool:
        """Whether all values are multiples of one number, so that `pmf` describes the law."""
        return self._levy.span is not None

    def cf(self, xi: npt.ArrayLike) -> Complexes:
        """Compute the characteristic function.

        Args:
            xi: Real frequencies ξ.

        Returns:
            E exp(iξL).
        """
        return self._each(Mixture.cf, xi, complex)

    def pdf(self, x: npt.ArrayLike) -> Floats:
        """The density of the continuous part, which integrates to 1 − pmf(0)."""
        if self.is_lattice:
            raise InputError("this law lies on a lattice and has no density. Use pmf.")
        return self._each(Mixture.pdf, x)

    def pmf(self, x: npt.ArrayLike) -> Floats:
        """P(L = x). Off a lattice, only 0 can be an atom."""
        return self._each(Mixture.pmf, x)

    def cdf(self, x: npt.ArrayLike) -> Floats:
        """P(L ≤ x)."""
        return self._each(Mixture.cdf, x)

    def sf(self, x: npt.ArrayLike) -> Floats:
        """P(L > x)."""
        return 1 - self.cdf(x)

    logpdf, logpmf, logcdf, logsf = map(_logarithm, (pdf, pmf, cdf, sf))

    def ppf(self, q: npt.ArrayLike) -> Floats:
        """The least x with P(L ≤ x) ≥ q. The ends of the support for 0 and 1, and NaN outside."""
        q = np.asarray(q, dtype=float)
        inner = self._each(Mixture.ppf, np.where((q > 0) & (q < 1), q, np.nan))
        return np.select([q == 0, q == 1], self.support(), inner)[()]

    def isf(self, q: npt.ArrayLike) -> Floats:
        return self.ppf(1 - np.asarray(q))

    def median(self) -> Floats:
        return self.ppf(0.5)

    def interval(self, confidence: npt.ArrayLike) -> tuple[Floats, Floats]:
        """The interval that holds the given probability, with equal tails."""
        share = np.asarray(confidence, dtype=float)
        if ((share < 0) | (share > 1)).any():
            raise InputError(f"confidence must lie in [0, 1], not at {share}.")
        return self.ppf((1 - share) / 2), self.ppf((1 + share) / 2)

    def support(self) -> tuple[float, float]:
        """An interval that holds all values."""
        return self._levy.support

    def atoms(self) -> tuple[Floats, Floats]:
        """The values of probability over 1e-12, shape (k,), and the probabilities, (..., k)."""
        values, span = np.zeros(1), self._levy.span
        if span is not None:
            low, high = np.min(self.ppf(1e-13)) / span, np.max(self.isf(1e-13)) / span
            if high - low > 2**22:
                raise InputError("the law has too many atoms to list. Use pmf.")
            values = span * np.arange(np.rint(low), np.rint(high) + 1)
        masses = np.array([mixture.pmf(values) for mixture in self._mixtures])
        kept = masses.max(axis=0) > 1e-12
        return values[kept], masses[:, kept][self._index]

    def moment(self, order: int) -> Floats:
        """E L^order, which may be infinite. One that has no value, as ∞ − ∞, is refused."""
        return self._of_clocks(raw_moment, order)

    def mean(self) -> Floats:
        return self.moment(1)

    def var(self) -> Floats:
        return self.stats("v")

    def std(self) -> Floats:
        return np.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """Mean ("m"), variance ("v"), skewness ("s") and excess kurtosis ("k"), in that order."""
        if not moments or set(moments) - set("mvsk"):
            raise InputError(f"moments must be letters from 'mvsk', not {moments!r}.")
        orders = [order for order, letter in enumerate("mvsk", 1) if letter in moments]
        asked = [self._of_clocks(statistic, order) for order in orders]
        return asked[0] if len(asked) == 1 else tuple(asked)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Floats:
        """Independent draws, made by drawing W and then l; not by inverting `cdf`."""
        rng = np.random.default_rng(random_state)
        w = np.asarray(rng.normal(self._mean, np.sqrt(self._variance), size))
        return self._rule.sample(w.reshape(-1, 1), rng).reshape(w.shape)[()]

    def _of_clocks(self, moment: Callable[[LevyProcess, Clock, int], float], order: int) -> Floats:
        values = [moment(self._levy, mixture.clock, order) for mixture in self._mixtures]
        return np.array(values)[self._index]

    def _each(
        self, method: Callable[[Mixture, Floats], Any], x: npt.ArrayLike, dtype: type = float
    ) -> Any:
        arguments, index = np.broadcast_arrays(np.asarray(x, dtype=float), self._index)
        values: np.ndarray = np.full(arguments.shape, np.nan, dtype=dtype)
        for number, mixture in enumerate(self._mixtures):
            chosen = (index == number) & ~np.isnan(arguments)
            distinct, inverse = np.unique(arguments[chosen], return_inverse=True)
            if distinct.size:
                values[chosen] = method(mixture, distinct)[inverse]
        return values[()]
