"""Fourier inversion that copes with characteristic functions which decay slowly.

The function is fitted by polynomials on panels that grow geometrically, and each polynomial is
integrated against exp(−iξx) exactly (Filon's method). So the cost does not grow with x·ξ.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.special import sici

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.levy.base import Complexes

_TERMS = 16
_NODES = legendre.leggauss(_TERMS)[0]
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, _TERMS - 1)).T
_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(28)
_TO_FINE = legendre.legvander(_FINE_NODES, _TERMS - 1).T * _FINE_WEIGHTS
_OCTAVES = 130
_MOST_PANELS = 20_000
# Once every panel to come spans this much phase, integration by parts gives the rest.
_LAST_PHASE = 2e4
_END_SLOPES = np.arange(_TERMS) * np.arange(1, _TERMS + 1) / 2


class Inversion:
    """The density and distribution function of the measure whose Fourier transform is `cf`."""

    def __init__(self, cf: Callable[[Floats], Complexes]) -> None:
        self._mass = cf(np.zeros(1))[0].real
        probes = np.logspace(-200, 200, 401, base=2, dtype=np.float64)
        change = np.abs(cf(probes) - self._mass)
        self._unit = probes[np.argmax(change >= 0.02 * change.max())]
        edges = self._unit * 2.0 ** np.arange(_OCTAVES)
        (alive,) = np.nonzero(np.abs(cf(edges)) * edges > 1e-13 * self._unit)
        self._decays = alive.max(initial=0) < _OCTAVES - 2
        self._fit(cf, np.append(0.0, edges[: alive.max(initial=0) + 2]))

    def density(self, x: Floats) -> Floats:
        """(1/π) Re ∫ φ(ξ) exp(−iξx) dξ over ξ > 0."""
        values = self._integral(self._plain, x).real / np.pi
        last = 2 * self._half[-1] * self._plain[-1, 0].real
        if not self._decays and last > 1e-8 * self._unit:
            values[x == 0] = np.inf
        return np.maximum(values, 0)

    def distribution(self, x: Floats) -> Floats:
        """φ(0)/2 − (1/π) Im ∫ φ(ξ) exp(−iξx)/ξ dξ over ξ > 0, after Gil-Pelaez."""
        pole = self._mass * (np.pi / 2 + sici(self._unit * x)[0])
        return np.clip((pole - self._integral(self._divided, x).imag) / np.pi, 0, self._mass)

    def _fit(self, cf: Callable[[Floats], Complexes], edges: Floats) -> None:
        low, high, done = edges[:-1], edges[1:], []
        count = 0
        while low.size:
            count += low.size
            if count > _MOST_PANELS:
                raise InputError(
                    "the characteristic function oscillates for too long to be inverted: the law "
                    "is nearly discrete. Give the process a span, or density and distribution."
                )
            half = (high - low) / 2
            xi = low[:, None] + half[:, None] * (1 + _NODES)
            values = cf(xi.ravel()).reshape(xi.shape)
            plain = values @ _TO_COEFFICIENTS
            divided = (values - self._mass * (xi < self._unit)) / xi @ _TO_COEFFICIENTS
            allowed = 1e-10 * np.abs(values).max(axis=1) + 1e-11 * self._unit / half
            # The floor is the rounding error of a function from which an atom was subtracted.
            good = np.abs(plain[:, -2:]).max(axis=1) <= allowed + 1e-15 * self._mass
            good &= np.abs(divided[:, -2:]).max(axis=1) * half <= 1e-10
            done.append((low[good], half[good], plain[good], divided[good]))
            low, high, middle = low[~good], high[~good], (low + half)[~good]
            low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        fitted = list(map(np.concatenate, zip(*done, strict=True)))
        order = fitted[0].argsort()
        self._low, self._half, self._plain, self._divided = (part[order] for part in fitted)

    def _integral(self, coefficients: Complexes, x: Floats) -> Complexes:
        total = np.zeros(x.size, dtype=complex)
        active = np.arange(x.size)
        narrowest = np.minimum.accumulate(self._half[::-1])[::-1]
        for index, (low, half) in enumerate(zip(self._low, self._half, strict=True)):
            y, high, terms = x[active], low + 2 * half, coefficients[index]
            total[active] += half * np.exp(-1j * (low + half) * y) * _filon(terms, half * y)
            ends = (np.abs(y) * narrowest[index] > _LAST_PHASE) & (high >= self._unit)
            iy, slope = 1j * y[ends], terms @ _END_SLOPES / half
            total[active[ends]] += (terms.sum() + slope / iy) * np.exp(-high * iy) / iy
            active = active[~ends]
            if not active.size:
                break
        return total


def _filon(coefficients: Complexes, k: Floats) -> Complexes:
    """∫ Σ c_n P_n(s) exp(−iks) ds over [−1, 1], which is 2 Σ c_n (−i)^n j_n(k)."""
    result = np.empty(k.size, dtype=complex)
    slow = np.abs(k) < _TERMS
    if slow.any():
        weights, half = coefficients @ _TO_FINE, _FINE_NODES.size // 2
        right, left = weights[half:], weights[half - 1 :: -1]
        phases = np.outer(k[slow], _FINE_NODES[half:])
        result[slow] = np.cos(phases) @ (right + left) - 1j * (np.sin(phases) @ (right - left))
    if not slow.all():
        # The upward recurrence of the spherical Bessel functions is stable for n < |k|.
        k = k[~slow]
        bessel = [np.cos(k) / k, np.sin(k) / k]
        for n in range(_TERMS - 1):
            bessel.append((2 * n + 1) / k * bessel[-1] - bessel[-2])
        result[~slow] = 2 * (coefficients * (-1j) ** np.arange(_TERMS)) @ np.array(bessel[1:])
    return result


def lattice_probabilities(
    cf: Callable[[Floats], Complexes], low: float, high: float
) -> tuple[int, Floats]:
    """Tabulate a law on the integers that lies roughly in [low, high], from its first integer."""
    margin = 16
    while (size := int(high - low) + 4 * margin) <= 2**22:
        first = int(low) - 2 * margin
        xi = 2 * np.pi * np.arange(size // 2 + 1) / size
        table = np.roll(np.fft.irfft(np.conj(cf(xi)), size), -first)
        # Mass in the margins means that the tails have wrapped round.
        if max(table[:margin].sum(), table[-margin:].sum()) < 1e-12 and margin >= size / 64:
            return first, np.maximum(table, 0)
        margin *= 2
    raise InputError(
        "the law spreads over too many lattice points to be tabulated. Bound the transform, or "
        "use a coarser lattice of jump sizes."
    )
