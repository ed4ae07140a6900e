"""Gradual deformation: random streams that a Markov chain can move without holding their numbers.

A phase is a position on a circle of 2²⁰ knots. Each knot stands for independent normal numbers, and
between two knots the numbers are cos θ times those of the one plus sin θ times those of the next.
So they are standard normal at any phase, and a small turn changes them a little. The numbers of a
stream take turns between the phases of its sample.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numpy.random import Generator, SeedSequence
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from gslf_uq.arrays import Floats
from gslf_uq.fields.levy.batch import exponential
from gslf_uq.fields.seeds import Seeds, SmoothStream, StreamSeed, Words

_FRACTION_BITS = 12
_LAST_KNOT = 2 ** (32 - _FRACTION_BITS) - 1
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_TABLE_BITS = 8
# Normal quantiles at 256 places in each octave of the probability, from 2⁻³³ to ½.
_PLACES = np.arange(32 * 2**_TABLE_BITS + 1) / 2**_TABLE_BITS
_QUANTILES = ndtri(2.0 ** (np.floor(_PLACES) - 33) * (1 + _PLACES % 1))


@dataclass(frozen=True, kw_only=True)
class DeformedSeeds(Seeds):
    """Seeds whose streams are deformed by a row of `phases` each."""

    phases: Words

    def __getitem__(self, place: int) -> SeedSequence:
        stream = self.generator(place)
        seed = StreamSeed(stream.words)
        seed.stream = stream
        return seed

    def only(self, place: int) -> "DeformedSeeds":
        return replace(super().only(place), phases=self.phases[place : place + 1])

    def generator(self, place: int = 0, kind: Any = None) -> Any:
        return DeformedStream(self._salts[place], self.phases[place])

    @cached_property
    def _salts(self) -> NDArray[np.uint64]:
        salts = np.ascontiguousarray(np.asarray(self.entropy)[:, :2]).view(np.uint64)[:, 0]
        for key in self.key:
            salts = _mixed(salts + np.uint64(key + 1))
        return salts


class DeformedStream(SmoothStream):
    """A stand-in for a `Generator`. The laws that it lacks change all at once, at the knots."""

    def __init__(self, salt: np.uint64, phases: Words) -> None:
        self._salt, self._phases, self._used = salt, phases, 0

    @property
    def words(self) -> list[int]:
        salt = int(self._salt)
        return [salt, int(self._phases[salt % len(self._phases)]) >> _FRACTION_BITS]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._plain, name)

    @cached_property
    def _plain(self) -> Generator:
        return np.random.default_rng([*self.words, 1])

    def normals_at(self, places: NDArray[np.uint64]) -> Floats:
        return _scattered(self._salt, self._phases, places.ravel()).reshape(places.shape)

    def standard_normal(self, size: Any = None) -> Any:
        values = np.empty(() if size is None else size)
        _fill(self._salt, self._phases, self._used, values.reshape(-1))
        self._used += values.size
        return values[()]

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + scale * self.standard_normal(size or np.broadcast(loc, scale).shape)

    def random(self, size: Any = None) -> Any:
        return ndtr(self.standard_normal(size))

    def standard_exponential(self, size: Any = None) -> Any:
        return exponential(self.standard_normal(size))

    def exponential(self, scale: float = 1.0, size: Any = None) -> Any:
        return scale * self.standard_exponential(size)

    def integers(self, count: int, size: Any = None) -> Any:
        return np.minimum(count * self.random(size), count - 1).astype(np.intp)


def turned(phases: Words, angles: Floats) -> Words:
    """Turn the phases. A quarter of a circle takes their numbers to independent ones."""
    ticks = np.rint(angles * (2**_FRACTION_BITS * 2 / np.pi)).astype(np.int64)
    return (phases + ticks).astype(np.uint32)


@numba.njit(cache=True)
def _mixed(bits: Any) -> Any:
    """The SplitMix64 hash."""
    bits = bits * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@numba.njit(cache=True, inline="always")
def _normal(key: np.uint64, place: np.uint64) -> float:
    bits = _mixed(key + place)
    # The exponent and the mantissa of an odd number give its octave and its place in that.
    odd = np.float64(np.int64(bits >> np.uint64(32)) | 1).view(np.int64) - (1023 << 52)
    row, rest = odd >> 52 - _TABLE_BITS, odd & (1 << 52 - _TABLE_BITS) - 1
    low = _QUANTILES[row]
    value = low + (_QUANTILES[row + 1] - low) * (rest * 2.0 ** (_TABLE_BITS - 52))
    return value * (1 - 2 * np.int64(bits & np.uint64(1)))


@numba.njit(cache=True, inline="always")
def _knots(salt: np.uint64, phases: Words, place: np.uint64) -> tuple[Any, Any, float, float]:
    """The keys of the knots on either side of the phase that has this place, and their weights."""
    count = np.uint64(len(phases))
    position = phases[(salt % count + place) % count]
    knot = position >> _FRACTION_BITS
    angle = (position - (knot << _FRACTION_BITS)) * (math.pi / 2 / 2**_FRACTION_BITS)
    first = _mixed(salt + np.uint64(knot))
    second = _mixed(salt + np.uint64((knot + 1) & _LAST_KNOT))
    return first, second, math.cos(angle), math.sin(angle)


@numba.njit(cache=True)
def _fill(salt: np.uint64, phases: Words, start: int, out: Floats) -> None:
    for offset in range(min(len(phases), len(out))):
        first, second, cosine, sine = _knots(salt, phases, np.uint64(start + offset))
        for k in range(offset, len(out), len(phases)):
            place = np.uint64(start + k)
            out[k] = cosine * _normal(first, place) + sine * _normal(second, place)


@numba.njit(cache=True)
def _scattered(salt: np.uint64, phases: Words, places: NDArray[np.uint64]) -> Floats:
    out = np.empty(len(places))
    for k in range(len(places)):
        place = _mixed(places[k]) >> np.uint64(1)
        first, second, cosine, sine = _knots(salt, phases, place)
        out[k] = cosine * _normal(first, place) + sine * _normal(second, place)
    return out
