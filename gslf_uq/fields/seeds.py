"""The seeds of a batch of samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator, SeedSequence
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from gslf_uq.arrays import Floats
from gslf_uq.fields import checks

type Words = NDArray[np.uint32]

_HASH_FROM = 12  # seeds, for which hashing them together beats NumPy's hashing one by one
_POOL = 4


@dataclass(frozen=True)
class Seeds:
    """Seed i is `SeedSequence(entropy[i], spawn_key=key)`. A batch has rows of at least 4 words."""

    entropy: Sequence[Any] | Words
    key: tuple[int, ...] = ()
    pool_size: int = _POOL

    @classmethod
    def of(cls, seed: checks.Seed) -> "Seeds":
        sequence = checks.seed_sequence(seed)
        return cls([sequence.entropy], sequence.spawn_key, sequence.pool_size)

    def __len__(self) -> int:
        return len(self.entropy)

    def __getitem__(self, place: int) -> SeedSequence:
        return SeedSequence(self.entropy[place], spawn_key=self.key, pool_size=self.pool_size)

    def child(self, key: int) -> "Seeds":
        """As `checks.child_seed`."""
        return Seeds(self.entropy, (*self.key, key))

    def only(self, place: int) -> "Seeds":
        return Seeds(self.entropy[place : place + 1], self.key)

    def generators(self, kind: Any = np.random.SFC64) -> Iterator[Generator]:
        """One after another, since hundreds at a time would wake the garbage collector."""
        if len(self) < _HASH_FROM:
            return (Generator(kind(self[place])) for place in range(len(self)))
        keys = np.broadcast_to(np.array(self.key, np.uint32), (len(self), len(self.key)))
        states = _states(np.hstack([self.entropy, keys]).T)
        return (Generator(kind(_Hashed(state))) for state in states)


class SmoothStream(ABC):
    """A generator whose numbers a Markov chain can move. Normal ones are its cheapest."""

    @abstractmethod
    def normals_at(self, places: NDArray[np.uint64]) -> Floats:
        """Normal numbers that are looked up by their place, apart from those drawn in a row."""


class StreamSeed(SeedSequence):
    """A seed that brings a generator of its own, for one use."""

    stream: Generator


def stream_of(seed: SeedSequence | Generator) -> Generator:
    if not isinstance(seed, SeedSequence):
        return seed
    return seed.stream if isinstance(seed, StreamSeed) else np.random.default_rng(seed)


class _Hashed(ISeedSequence):
    def __init__(self, state: NDArray[np.uint64]) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> NDArray[np.uint64]:
        return self._state[:n_words]


def _states(words: Words) -> NDArray[np.uint64]:
    """What `SeedSequence.generate_state(4, uint64)` gives for each column, by O'Neill's hash."""
    into_pool = _factors(0x43B0D7E5, 0x931E8875)
    pool = _hashed(words[:_POOL], into_pool, _POOL)
    for source in range(len(words)):
        others = [k for k in range(_POOL) if k != source]
        added = _hashed(pool[source] if source < _POOL else words[source], into_pool, len(others))
        pool[others] = _folded(0xCA01F9DD * pool[others] - 0x4973F715 * added)
    halves = _hashed(np.vstack([pool, pool]), _factors(0x8B51F9DD, 0x58F38DED), 2 * _POOL)
    low, high = halves[::2].astype(np.uint64), halves[1::2].astype(np.uint64)
    return np.ascontiguousarray((low | high << 32).T)


def _factors(first: int, ratio: int) -> Iterator[tuple[int, int]]:
    while True:
        yield first, (first := first * ratio % 2**32)


def _hashed(words: Words, factors: Iterator[tuple[int, int]], rows: int) -> Words:
    masks, multiples = np.array([next(factors) for _ in range(rows)], np.uint32).T[:, :, None]
    return _folded((words ^ masks) * multiples)


def _folded(words: Any) -> Words:
    return words ^ words >> 16
