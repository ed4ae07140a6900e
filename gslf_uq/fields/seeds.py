"""The seeds of a batch of samples, and their random streams."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError

type Seed = int | SeedSequence
type Words = NDArray[np.uint32]


@dataclass(frozen=True)
class Seeds:
    """A batch of seeds, of which the i-th is `SeedSequence(entropy[i], spawn_key=key)`."""

    entropy: Sequence[Any] | Words
    key: tuple[int, ...] = ()
    pool_size: int = 4

    @classmethod
    def of(cls, seed: Seed) -> "Seeds":
        """A batch of one. An int and the SeedSequence made of it are the same seed."""
        if isinstance(seed, SeedSequence):
            return cls([seed.entropy], seed.spawn_key, seed.pool_size)
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(
                f"seed must be a whole number from 0 up or a SeedSequence, not {seed!r}."
            )
        return cls([int(seed)])

    def __len__(self) -> int:
        return len(self.entropy)

    def __getitem__(self, place: int) -> SeedSequence:
        return SeedSequence(self.entropy[place], spawn_key=self.key, pool_size=self.pool_size)

    def child(self, key: int) -> Self:
        """Independent seeds for each `key`."""
        return replace(self, key=(*self.key, key), pool_size=4)

    def only(self, place: int) -> Self:
        return replace(self, entropy=self.entropy[place : place + 1])

    def generator(self, place: int = 0, kind: Any = SFC64) -> Generator:
        """A fresh generator of one seed. SFC64 is the fastest that NumPy has."""
        return Generator(kind(self[place]))

    def generators(self, kind: Any = SFC64) -> Iterator[Generator]:
        """Yield them one after another, since hundreds would wake the garbage collector."""
        return (self.generator(place, kind) for place in range(len(self)))

    def normals(self, *shape: int) -> Floats:
        """Draw standard normal numbers of this shape from each seed."""
        return np.array([rng.standard_normal(shape) for rng in self.generators()])


class DigestSeeds(Seeds):
    """Seeds whose entropy is a 256-bit digest, which can be a generator's state as it is.

    `SeedSequence` would hash it again, and that takes longer than a sample on a coarse mesh.
    """

    def generator(self, place: int = 0, kind: Any = SFC64) -> Generator:
        return Generator(kind(_State(self._states[place])))

    @cached_property
    def _states(self) -> NDArray[np.uint64]:
        mask = SeedSequence(0, spawn_key=self.key).generate_state(8)
        return (self.entropy ^ mask).astype("<u4").view("<u8")


@dataclass
class _State(ISeedSequence):
    words: NDArray[np.uint64]

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> NDArray[np.uint64]:
        return self.words[:n_words]


class SmoothStream(ABC):
    """A generator whose numbers a Markov chain can move. Normal ones are its cheapest."""

    @abstractmethod
    def normals_at(self, places: NDArray[np.uint64]) -> Floats:
        """Look normal numbers up by their place, apart from those that are drawn in a row."""


class StreamSeed(SeedSequence):
    """A seed that brings a generator of its own, for one use."""

    stream: Generator


def stream_of(seed: SeedSequence | Generator) -> Generator:
    """The generator that a Lévy path draws from."""
    if not isinstance(seed, SeedSequence):
        return seed
    return seed.stream if isinstance(seed, StreamSeed) else np.random.default_rng(seed)
