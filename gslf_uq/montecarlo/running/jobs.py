"""The samples that a call of the driver has to compute, in the batches that workers take."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Indices

#: For some indices, where each one's batch starts and where it stops.
type Batching = Callable[[Indices], tuple[Indices, Indices]]

_SMALLEST_BATCH = 16


def doubling(places: Indices, most: int | Indices) -> tuple[Indices, Indices]:
    """Batches that double in size up to `most`, a power of 2, so that a short run wastes little."""
    power = np.frexp(np.maximum(places, _SMALLEST_BATCH))[1].astype(np.int64) - 1
    sizes = np.minimum(1 << power, most)
    starts = places - places % sizes
    return starts, starts + sizes


@dataclass(frozen=True)
class Job:
    """The missing samples `todo`. Batch k holds `todo[bounds[k] : bounds[k + 1]]` of them."""

    todo: Indices
    bounds: Indices
    starts: Indices
    stops: Indices

    @classmethod
    def of(cls, todo: Indices, batching: Batching) -> "Job":
        """Group samples into batches, in the order in which `todo` first names them."""
        starts, stops = batching(todo)
        _, first, batch = np.unique(starts, return_index=True, return_inverse=True)
        order, leaders = np.argsort(first[batch], kind="stable"), np.sort(first)
        bounds = np.append(first[batch][order].searchsorted(leaders), len(todo))
        return cls(todo[order], bounds, starts[leaders], stops[leaders])

    def __len__(self) -> int:
        return len(self.starts)

    def batch(self, position: int) -> tuple[range, Indices]:
        """All the members of a batch, and the wanted ones."""
        wanted = self.todo[self.bounds[position] : self.bounds[position + 1]]
        return range(self.starts[position], self.stops[position]), wanted
