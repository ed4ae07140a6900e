"""All that an estimator knows of a model: it maps a batch of samples and a level to quantities."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.noise import Noise


class Outputs(NamedTuple):
    """Each array has a row for each sample.

    Attributes:
        quantities: Those measured on each of the levels.
        numbers: The uncertain numbers.
        cost: Of all the levels together. It must repeat, so it is no time.
        rescues: How often a solver failed and another took over.
        arrays: If asked for, fields on the uniform mesh of the first level.
    """

    quantities: list[dict[str, Floats]]
    numbers: dict[str, Floats]
    cost: Floats
    rescues: Floats
    arrays: dict[str, np.ndarray]


class Response(Protocol):
    def batch_size(self, level: int) -> int:
        """The most samples worth taking together: a power of 2 that depends on the study alone."""
        ...

    def prepare(self, level: int) -> None:
        """Do what only the first sample of a level would have to."""
        ...

    def __call__(self, noise: Noise, levels: Sequence[int], with_arrays: bool = False) -> Outputs:
        """The same samples on each of the levels, which descend."""
        ...
