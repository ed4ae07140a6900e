"""The samples of a batch share one mesh of disjoint parts. This tells the parts apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats, Indices

#: An array with an entry for each sample of a batch, or a number for a sample that is alone.
type PerSample = Any


@dataclass(frozen=True, eq=False)
class SampleIds:
    """The sample of each point, cell or facet in a batch. `labels` is None for one sample."""

    labels: Indices | None = None
    count: int = 1

    def __getitem__(self, chosen: Any) -> "SampleIds":
        return self if self.labels is None else SampleIds(self.labels[chosen], self.count)

    def repeat(self, times: int) -> "SampleIds":
        return self if self.labels is None else SampleIds(self.labels.repeat(times), self.count)

    def spread(self, values: PerSample) -> Any:
        """Each item's value, from one for each sample."""
        return values if self.labels is None else values[self.labels]

    def sum(self, values: np.ndarray) -> PerSample:
        return values.sum() if self.labels is None else np.bincount(self.labels, values, self.count)

    def extent(self, values: Floats) -> tuple[PerSample, PerSample]:
        """The least and the greatest value."""
        if self.labels is None:
            return values.min(), values.max()
        low, high = np.full(self.count, np.inf), np.full(self.count, -np.inf)
        np.minimum.at(low, self.labels, values)
        np.maximum.at(high, self.labels, values)
        return low, high


ALONE = SampleIds()
