"""The Matérn, exponential and squared exponential covariances, with anisotropy."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.points import chunks

type PerAxis = float | Sequence[float]


class Elliptical(Covariance):
    """The covariance σ² ρ(s), where s is the length of the lag in correlation lengths.

    Three angles are right-handed turns about z, then about the new y, then about the new x.
    """

    stationary = True

    def __init__(self, sigma: float, correlation_length: PerAxis, angle: PerAxis = 0) -> None:
        self.sigma = checks.non_negative("sigma", sigma)
        if self.sigma > 1e100:
            raise InputError(f"sigma must be at most 1e100, not {self.sigma:g}.")
        self.correlation_length = _per_axis(
            checks.positive, "correlation_length", correlation_length
        )
        self.angle = _per_axis(checks.finite, "angle", angle)
        lengths, angles = np.atleast_1d(self.correlation_length), np.atleast_1d(self.angle)
        if lengths.min() < 1e-100 or lengths.max() > 1e100:
            raise InputError("correlation_length must lie between 1e-100 and 1e100.")
        if len(angles) == 2 or (len(angles) == 3 and len(lengths) == 2):
            raise InputError(f"angle must be one number, or three in 3D, not {angle!r}.")
        axes = _rotation(angles)[: len(lengths), : len(lengths)] if len(lengths) > 1 else np.eye(1)
        self._to_unit = axes / lengths
        metric = self._to_unit @ self._to_unit.T
        scale = np.sqrt(metric.diagonal())
        self.even = bool(np.abs(metric / np.outer(scale, scale) - np.eye(len(scale))).max() < 1e-13)

    def __repr__(self) -> str:
        names = ["nu"] * isinstance(self, Matern) + ["sigma", "correlation_length", "angle"]
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)}' for n in names)})"

    @abstractmethod
    def _correlation(self, s: Floats) -> Floats:
        """ρ(s), for a flat array."""

    @abstractmethod
    def _decorrelation(self, s: Floats) -> Floats:
        """1 − ρ(s) for a flat array, to full relative accuracy."""

    def covariance(self, p: Floats, q: Floats) -> Floats:
        s = self.distance(p - q)
        return self.sigma**2 * self._correlation(s.ravel()).reshape(s.shape)

    def increment_variance(self, p: Floats, q: Floats) -> Floats:
        s = self.distance(p - q)
        return 2 * self.sigma**2 * self._decorrelation(s.ravel()).reshape(s.shape)

    def distance(self, lag: Floats) -> Floats:
        """The length of lags shaped (..., d), in correlation lengths."""
        if isinstance(self.correlation_length, float):
            scaled = lag / self.correlation_length
        elif lag.shape[-1] == len(self.correlation_length):
            scaled = lag @ self._to_unit
        else:
            raise InputError(
                f"correlation_length has {len(self.correlation_length)} entries, but the field is "
                f"used in {lag.shape[-1]}D. Give one number, or one per axis."
            )
        return np.sqrt(np.einsum("...i,...i", scaled, scaled))


class SquaredExponential(Elliptical):
    """The covariance C(s) = σ² exp(−s²/r²), which is the limit of `Matern` for large ν.

    Args:
        sigma: The standard deviation σ ≥ 0.
        correlation_length: r > 0, or one for each principal axis.
        angle: The turn of those axes in degrees, anticlockwise about z; or three turns in 3D.
    """

    def _correlation(self, s: Floats) -> Floats:
        return np.exp(-s * s)

    def _decorrelation(self, s: Floats) -> Floats:
        return -np.expm1(-s * s)


class Exponential(Elliptical):
    """The covariance C(s) = σ² exp(−s/r), which is `Matern` with ν = 1/2 and the length √2 r.

    Args:
        sigma: The standard deviation σ ≥ 0.
        correlation_length: r > 0, or one for each principal axis.
        angle: The turn of those axes in degrees, anticlockwise about z; or three turns in 3D.
    """

    def _correlation(self, s: Floats) -> Floats:
        return np.exp(-s)

    def _decorrelation(self, s: Floats) -> Floats:
        return -np.expm1(-s)


class Matern(Elliptical):
    """The covariance C(s) = σ² 2^(1−ν)/Γ(ν) z^ν K_ν(z), z = 2√ν s/r, of Merkle and Barth.

    Args:
        nu: The smoothness ν > 0.
        sigma: The standard deviation σ ≥ 0.
        correlation_length: r > 0, or one for each principal axis.
        angle: The turn of those axes in degrees, anticlockwise about z; or three turns in 3D.
    """

    def __init__(
        self, nu: float, sigma: float, correlation_length: PerAxis, angle: PerAxis = 0
    ) -> None:
        self.nu = checks.positive("nu", nu)
        super().__init__(sigma, correlation_length, angle)

    def _correlation(self, s: Floats) -> Floats:
        nu = self.nu
        if nu > 25:  # K_ν overflows
            return 1 - self._mixture(s)
        z = np.minimum(2 * math.sqrt(nu) * s, 1e3)
        if nu in (0.5, 1.5, 2.5):
            return np.exp(-z) * (1 if nu == 0.5 else 1 + z if nu == 1.5 else 1 + z * (1 + z / 3))
        near = z < 1e-6
        z[near] = 1
        values = 2 ** (1 - nu) / math.gamma(nu) * z**nu * special.kv(nu, z)
        values[near] = 1 - self._mixture(s[near])
        return np.minimum(values, 1)

    def _decorrelation(self, s: Floats) -> Floats:
        values = 1 - self._correlation(s)
        near = (values < 1e-3) & (s > 0)
        values[near] = self._mixture(s[near])
        return values

    def _mixture(self, s: Floats) -> Floats:
        """1 − ρ(s) = E[1 − exp(−s²/T)] with T ~ Gamma(ν, ν): a sum of positive terms."""
        rates, weights = _gamma_rule(self.nu)
        values = np.empty_like(s)
        for part in chunks(len(s), 2**16 // len(rates)):
            values[part] = -np.expm1(-np.outer(s[part] ** 2, rates)) @ weights
        return values


@functools.lru_cache(maxsize=32)
def _gamma_rule(nu: float) -> tuple[Floats, Floats]:
    """Nodes 1/T and weights of the trapezoidal rule in log T, for T ~ Gamma(ν, ν)."""
    nu = min(nu, 1e16)  # beyond this, the squared exponential to rounding
    step = min(0.25, 0.5 / math.sqrt(nu))
    lowest = -120 if nu < 1.5 else -45 / (nu - 1) - math.sqrt(90 / (nu - 1))
    logs = np.arange(lowest, math.log1p(10 / math.sqrt(nu) + 45 / nu), step)
    weights = np.exp(nu * (logs - np.expm1(logs)))
    weights[0] /= -math.expm1(-nu * step)  # the nodes further left form a geometric series
    return np.exp(-logs), weights / weights.sum()


def _per_axis(
    check: Callable[[str, object], float], name: str, value: PerAxis
) -> float | tuple[float, ...]:
    if not (isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)):
        return check(name, value)
    if not 1 <= len(value) <= 3:
        raise InputError(f"{name} must be a number or a list of at most three, not {value!r}.")
    return tuple(check(name, entry) for entry in value)


def _rotation(degrees: Floats) -> Floats:
    """The matrix whose columns are the principal axes."""
    matrix = np.eye(3)
    for angle, (i, j) in zip(degrees, ((0, 1), (2, 0), (1, 2)), strict=False):
        cos, sin = special.cosdg(angle % 360), special.sindg(angle % 360)
        matrix[:, [i, j]] = matrix[:, [i, j]] @ np.array([[cos, -sin], [sin, cos]])
    return matrix
