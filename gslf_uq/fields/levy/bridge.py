"""Paths of Brownian motion on an inverse Gaussian clock, by bridges on a fixed dyadic tree."""

import numpy as np
import numpy.typing as npt
from scipy.special import ndtri

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.levy.paths import LevyPath
from gslf_uq.fields.seeds import SmoothStream, stream_of

_DEPTH = 44
_LEVELS = np.arange(_DEPTH + 1, dtype=np.uint64)[:, None]
# The roots of the trees are [0, 1], [1, 2], [2, 4], ...
_EDGES = np.concatenate([[0], 2.0 ** np.arange(63)])
_SPANS = np.diff(_EDGES)


class BridgePath(LevyPath):
    """A path of drift·S(t) + volatility·B(S(t)), with S(t) = t, or IG(δ, γ) for a `clock` (δ, γ).

    Every node of the tree has its own random numbers, a hash of the seed and its position, so a
    value costs one descent and nothing is stored. Below the last level the path is linear.
    """

    def __init__(
        self,
        drift: float,
        volatility: float,
        clock: tuple[float, float] | None,
        seed: np.random.SeedSequence,
    ) -> None:
        self._drift, self._volatility, self._clock = drift, volatility, clock
        rng, shape = stream_of(seed), (2, _SPANS.size)
        if isinstance(rng, SmoothStream):
            self._keys = np.arange(2 * _SPANS.size, dtype=np.uint64).reshape(shape) << _DEPTH
            self._normals = lambda keys, nodes: rng.normals_at(keys + nodes)
        else:
            self._keys, self._normals = rng.integers(2**64, size=shape, dtype=np.uint64), _normals
        self._elapsed = _SPANS if clock is None else inverse_gaussian(*clock, _SPANS, rng)
        self._noise = np.sqrt(self._elapsed) * rng.standard_normal(_SPANS.size)
        rises = drift * self._elapsed + volatility * self._noise
        self._starts = np.concatenate([[0], rises.cumsum()])

    def __call__(self, t: Floats) -> Floats:
        if not t.max(initial=0) < _EDGES[-1]:
            raise InputError(
                f"the Lévy path is needed at time {t.max():.3g}, beyond {_EDGES[-1]:.3g}. "
                "Bound the transform, as in min(abs(w), 30)."
            )
        return np.concatenate([self._descend(t[i : i + 1024]) for i in range(0, t.size + 1, 1024)])

    def jump_times(self, start: float, end: float, budget: int) -> Floats:
        return np.empty(0) if self._clock is None else super().jump_times(start, end, budget)

    def _descend(self, t: Floats) -> Floats:
        tree = _EDGES.searchsorted(t, side="right") - 1
        position = (t - _EDGES[tree]) / _SPANS[tree] * 2.0**_DEPTH
        leaf = position.astype(np.uint64)
        nodes = (leaf | np.uint64(2**_DEPTH)) >> _LEVELS[::-1]
        rightward = (nodes[1:] & np.uint64(1)).astype(bool)
        splits = self._normals(self._keys[0, tree], nodes[:-1]) if self._clock else None
        wiggles = self._normals(self._keys[1, tree], nodes[:-1]) if self._volatility else None

        value, elapsed, noise = self._starts[tree], self._elapsed[tree], self._noise[tree]
        span = _SPANS[tree]
        for level, right in enumerate(rightward):
            if self._clock is None or splits is None:
                first = second = np.full(t.size, 0.5)
            else:
                first, second = _shares(splits[level], (self._clock[0] * span) ** 2 / elapsed)
            wiggle = 0 if wiggles is None else np.sqrt(elapsed * first * second) * wiggles[level]
            left_elapsed, left_noise = first * elapsed, first * noise + wiggle
            value = value + right * (self._drift * left_elapsed + self._volatility * left_noise)
            elapsed = np.where(right, second * elapsed, left_elapsed)
            noise = np.where(right, second * noise - wiggle, left_noise)
            span = span / 2
        return value + (position - leaf) * (self._drift * elapsed + self._volatility * noise)


def inverse_gaussian(delta: float, gamma: float, t: Floats, rng: np.random.Generator) -> Floats:
    """Draw IG(δt, γ) by Michael, Schucany and Haas's method, in a form that holds for tiny t."""
    shape, half_square = delta * gamma * t, rng.standard_normal(t.shape) ** 2 / 2
    larger = shape + half_square + np.sqrt(half_square * (half_square + 2 * shape))
    take_smaller = rng.random(t.shape) * (larger + shape) <= larger
    return np.where(take_smaller, shape**2 / larger, larger) / gamma**2


def _shares(normal: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """The parts ½(1 ± Z/√(Z² + δ²T²/z)) of a rise z over a time T that fall in its two halves."""
    root = np.sqrt(normal**2 + shape)
    small = shape / (2 * root * (root + np.abs(normal)))
    return np.where(normal < 0, small, 1 - small), np.where(normal < 0, 1 - small, small)


def _normals(keys: npt.NDArray[np.uint64], counters: npt.NDArray[np.uint64]) -> Floats:
    """Standard normal numbers from the SplitMix64 streams `keys`, at the places `counters`."""
    bits = keys + counters * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return ndtri(((bits >> np.uint64(12)) + 0.5) * 2.0**-52)
