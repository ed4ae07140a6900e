"""The sine basis of the paper's experiments, with its infinite series summed to rounding."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.eigenbasis import Basis
from gslf_uq.fields.gaussian.points import at_pairs, chunks


class SineBasis(Basis):
    """The sine series of Merkle and Barth, which vanishes on the boundary of the unit cube.

    For k = 1, 2, ..., λ_k = scale (k²π² + shift²)^(−nu) and e_k(x) = Π_i √2 sin(πk x_i).

    Args:
        scale: The factor of all eigenvalues, positive.
        shift: Zero or positive. A larger one flattens the first eigenvalues.
        nu: The rate of their decay, in (1/2, 50].
    """

    def __init__(self, scale: float, shift: float, nu: float) -> None:
        self.scale = checks.positive("scale", scale)
        self.shift = checks.non_negative("shift", shift)
        self.nu = checks.finite("nu", nu)
        if not 0.5 < self.nu <= 50:
            raise InputError(f"nu must be above 0.5 (for a finite variance) and at most 50: {nu}.")
        if self.shift > 1e6:
            raise InputError(f"shift must be at most 1e6, not {self.shift:g}.")
        self.terms = None
        self._series = _CosineSeries(self.scale, self.shift, self.nu)

    def __repr__(self) -> str:
        text = f"SineBasis(scale={self.scale}, shift={self.shift}, nu={self.nu})"
        return f"{text}.truncated({self.terms})" if self.terms else text

    def eigenvalues(self, span: slice) -> Floats:
        k = np.arange(span.start + 1.0, span.stop + 1)
        return self.scale * ((np.pi * k) ** 2 + self.shift**2) ** -self.nu

    def eigenfunctions(self, span: slice, rows: Floats) -> Floats:
        return math.prod((_sines(span, x) for x in rows), start=np.array(self.supremum(len(rows))))

    def supremum(self, dimension: int) -> float:
        return math.sqrt(2**dimension)

    def trace(self) -> float:
        return super().trace() if self.terms else self._series.total

    def _tail(self, terms: int) -> float:
        if self.terms:
            return 0.0
        power = 2 * self.nu - 1  # of the integral of (πk + shift)^(−2ν)
        return self.scale * (np.pi * (terms + 1) + self.shift) ** -power / (np.pi * power)

    def combine(self, coefficients: Floats, rows: Floats) -> Floats:
        if rows.shape[1] < 512:
            return super().combine(coefficients, rows)
        total = np.zeros(rows.shape[1])
        for part in chunks(len(total), 8192):
            turn = np.exp(1j * np.pi * rows[:, part])
            wave = turn.copy()  # exp(iπkx): a product per term in place of a sine
            for coefficient in coefficients * self.supremum(len(rows)):
                total[part] += math.prod(wave.imag, start=coefficient)
                wave *= turn
        return total

    def variance(self, p: Floats) -> Floats:
        return super().variance(p) if self.terms else np.maximum(self.covariance(p, p), 0)

    def covariance(self, p: Floats, q: Floats) -> Floats:
        if self.terms:
            return super().covariance(p, q)
        values = _over_reflections(lambda p, q, s, t: self._series(_snapped(p @ s - q @ t)), p, q)
        return np.where((p % 1 == 0).any(axis=-1) | (q % 1 == 0).any(axis=-1), 0.0, values)

    def increment_variance(self, p: Floats, q: Floats) -> Floats:
        if self.terms:
            return super().increment_variance(p, q)

        def summand(p: Floats, q: Floats, s: Floats, t: Floats) -> Floats:
            centre, half = _snapped((p + q) / 2 @ (s - t)), (p - q) / 2
            difference = self._series.second_difference
            return difference(centre, half @ (s - t)) - difference(centre, half @ (s + t))

        return np.maximum(_over_reflections(summand, p, q), 0)


def _sines(span: slice, x: Floats) -> Floats:
    """sin(πkx) for the terms in `span`, from few sines by the addition theorem."""
    count = span.stop - span.start
    width = math.isqrt(count) + 1
    coarse = np.pi * (np.arange(span.start + 1, span.stop + 1, width)[:, None, None] * x % 2)
    fine = np.pi * (np.arange(width)[:, None] * x % 2)
    sines = np.sin(coarse) * np.cos(fine) + np.cos(coarse) * np.sin(fine)
    return sines.reshape(-1, len(x))[:count] * (x % 1 != 0)


def _over_reflections(summand: Callable[..., Floats], p: Floats, q: Floats) -> Floats:
    """Sum over sign vectors s, t as in e_k(p) e_k(q) = 2^−d Σ Πs Πt cos(πk(s·p − t·q))."""
    signs = np.array([*itertools.product([1.0, -1.0], repeat=p.shape[-1])])
    halved = signs[: len(signs) // 2]  # (−s, −t) gives the same term as (s, t)

    def total(p: Floats, q: Floats) -> Floats:
        terms = (s.prod() * t.prod() * summand(p, q, s, t) for s in halved for t in signs)
        return np.sum([*terms], axis=0) / len(halved)

    return at_pairs(total, p, q, 256)


def _wrapped(u: Floats) -> Floats:
    return u - 2 * np.round(u / 2)


def _snapped(u: Floats) -> Floats:
    """Wrap, and take rounding for zero: for ν = 0.6, S(1e-16) is 0.1% below S(0)."""
    u = _wrapped(u)
    return np.where(np.abs(u) < 1e-15, 0.0, u)


class _CosineSeries:
    """S(u) = Σ λ_k cos(πku) up to a constant, by Ewald's method.

    λ_k = scale/Γ(ν) ∫ t^(ν−1) exp(−t(k²π² + shift²)) dt is taken by the trapezoidal rule in log t.
    At nodes with large t the sum over k ends early. At the others Poisson summation turns it into
    one Gaussian in u, as Σ exp(−tk²π²) cos(πku) = exp(−u²/4t)/(2√(πt)) − 1/2 for |u| ≤ 1.
    """

    def __init__(self, scale: float, shift: float, nu: float) -> None:
        step = min(0.25, 0.5 / math.sqrt(nu))
        logs = np.arange(-90, math.log(5 + nu), step)
        t = np.exp(logs)
        weights = scale * step * np.exp(nu * logs - t * shift**2 - math.lgamma(nu))
        small = t < 0.005
        self._frequencies = np.pi * np.arange(1, 41)
        self._amplitudes = np.exp(-np.outer(self._frequencies**2, t[~small])) @ weights[~small]
        self._rates = 1 / (4 * t[small])
        self._heights = weights[small] / (2 * np.sqrt(np.pi * t[small]))
        self._heights[0] /= -math.expm1((0.5 - nu) * step)  # the geometric series further left
        self.total = float(self._amplitudes.sum() + self._heights.sum() - weights[small].sum() / 2)

    def __call__(self, u: Floats) -> Floats:
        waves = np.cos(np.outer(u, self._frequencies))
        return waves @ self._amplitudes + self._gaussians(u) @ self._heights

    def second_difference(self, u: Floats, a: Floats) -> Floats:
        """S(u + a) − 2 S(u) + S(u − a), without cancellation for small a."""
        a = _wrapped(a)
        k = self._frequencies
        waves = -4 * np.cos(np.outer(u, k)) * np.sin(np.outer(a, k / 2)) ** 2
        centre, cross = self._gaussians(u), np.outer(np.abs(u * a), self._rates)
        plain = self._gaussians(_snapped(u + a)) + self._gaussians(_snapped(u - a)) - 2 * centre
        bend = 2 * np.sinh(np.minimum(cross, 1)) ** 2
        careful = 2 * centre * (np.expm1(-np.outer(a * a, self._rates)) * (1 + bend) + bend)
        bumps = np.where((cross < 1) & (np.abs(a) < 0.01)[:, None], careful, plain)
        return waves @ self._amplitudes + bumps @ self._heights

    def _gaussians(self, u: Floats) -> Floats:
        return np.exp(-np.minimum(np.outer(u * u, self._rates), 600))
