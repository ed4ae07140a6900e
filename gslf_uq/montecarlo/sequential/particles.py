"""A particle is the noise of a sample, with the numbers that the model gave for it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.montecarlo.noise import SEQUENCE_LENGTH, Noise
from gslf_uq.montecarlo.store import SampleStore

#: So many independent populations take turns along the chains of a round.
POPULATIONS = 16
PHASES = 128
#: The name of the model's number that weighs a particle, and the start of the others' names.
SCORE, CARRIED = "score", ("fine/", "number/")
#: It stands in for an infinite one.
LARGEST_SCORE = 1e100
#: The array of a record that holds a particle's phases and leading numbers. No field has this name.
NOISE = "/noise"

#: An SMC run has three sequences of indices: for particles, checks on the next level, and probes.
PARTICLES, CHECKS, PROBES = range(3)

type Values = dict[str, Floats]


def sequence(run: int, part: int, count: int = 0) -> range:
    """The first `count` indices of one of an SMC run's three sequences."""
    return range(start := (3 * run + part) * SEQUENCE_LENGTH, start + count)


def sequence_of(index: int) -> tuple[int, int]:
    """The SMC run and the part that an index belongs to."""
    return divmod(index // SEQUENCE_LENGTH, 3)


@dataclass(frozen=True)
class Particles:
    """Particles, with a row in each array. `origins` are the prior samples that they stem from."""

    origins: Indices
    leading: NDArray[np.float32]
    phases: NDArray[np.uint32]
    values: Values

    @classmethod
    def read(cls, store: SampleStore, indices: Indices) -> "Particles":
        distinct, places = np.unique(indices, return_inverse=True)
        words = np.array([arrays[NOISE] for arrays in store.arrays(distinct)])[places]
        scalars = store.scalars(indices)
        leading = words[:, PHASES:].view("<f4")
        return cls(scalars["origin"].astype(np.int64), leading, words[:, :PHASES], carried(scalars))

    def columns(self) -> dict[str, np.ndarray]:
        words = np.hstack([self.phases, self.leading.astype("<f4").view("<u4")])
        return self.values | {"origin": self.origins.astype(float), NOISE: words}

    def __len__(self) -> int:
        return len(self.origins)

    def __getitem__(self, rows: Indices | slice) -> "Particles":
        values = {name: column[rows] for name, column in self.values.items()}
        return Particles(self.origins[rows], self.leading[rows], self.phases[rows], values)

    def noise(self, seed: int) -> Noise:
        return Noise(seed, self.origins.tolist(), self.leading.astype(float), self.phases)

    def replaced(self, where: Mask, other: "Particles") -> "Particles":
        leading = np.where(where[:, None], other.leading, self.leading)
        phases = np.where(where[:, None], other.phases, self.phases)
        values = {
            name: np.where(where, other.values[name], old) for name, old in self.values.items()
        }
        return Particles(self.origins, leading, phases, values)


def carried(columns: Mapping[str, Floats]) -> Values:
    """The columns of the model's numbers, which stay with a particle."""
    return {name: c for name, c in columns.items() if name == SCORE or name.startswith(CARRIED)}


def resampled(weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling: positions, each as often as its weight says, to within one."""
    totals = np.cumsum(weights)
    return totals.searchsorted((np.arange(count) + rng.random()) / count * totals[-1], "right")
