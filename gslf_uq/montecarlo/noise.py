"""The noise of which a sample is a function: independent standard normal numbers.

The most influential come first, and a source may give those itself. All others are drawn from a
pseudo-random stream for each random input, so that a rough field can have as many as it needs.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.seeds import entropy, stream

#: Indices fall into sequences of this length, which are independent of each other.
SEQUENCE_LENGTH = 10**9
#: The independent scramblings that take turns in a sequence of Sobol points.
SCRAMBLINGS = 16
_BITS = 30


@dataclass(frozen=True)
class Noise:
    """The noise of the samples `indices`.

    Attributes:
        leading: Their most influential numbers, as a row for each, if their source gives any.
        phases: The angles by which a Markov chain has turned the streams that it started from.
    """

    seed: int
    indices: Sequence[int]
    leading: Floats | None = None
    phases: NDArray[np.uint32] | None = None

    def __len__(self) -> int:
        return len(self.indices)

    def entropy(self, name: str) -> NDArray[np.uint32]:
        """The entropy of each sample's stream for a random input."""
        return entropy(self.seed, self.indices, name)


type Source = Callable[[range], Noise]


def pseudo_random(seed: int) -> Source:
    """The source of noise that gives no leading numbers."""
    return lambda indices: Noise(seed, indices)


class SobolPoints:
    """A source of Sobol noise. Sample j of a sequence is point j // 16 of scrambling j % 16."""

    def __init__(self, seed: int, dimension: int) -> None:
        self._seed, self._dimension = seed, dimension
        self._engine = cache(self._new_engine)

    def __call__(self, indices: range) -> Noise:
        points = np.empty((len(indices), self._dimension))
        for row, index in enumerate(indices[:SCRAMBLINGS]):
            sequence, place = divmod(index, SEQUENCE_LENGTH)
            first, scrambling = divmod(place, SCRAMBLINGS)
            engine, rows = self._engine(sequence, scrambling), points[row::SCRAMBLINGS]
            if engine.num_generated > first:
                engine.reset()
            if engine.num_generated < first:
                engine.fast_forward(first - engine.num_generated)
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # no power of 2
                rows[:] = engine.random(len(rows))
        return Noise(self._seed, indices, ndtri(points + 0.5 ** (_BITS + 1)))

    def _new_engine(self, sequence: int, scrambling: int) -> Any:
        from scipy.stats import qmc  # slow to import

        seed = stream(self._seed, sequence * SEQUENCE_LENGTH + scrambling, "Sobol points")
        return qmc.Sobol(self._dimension, bits=_BITS, rng=np.random.default_rng(seed))
