"""The error of a mean of samples that take turns between independent scramblings.

The points of one scrambling are spread evenly and so depend on each other. Only the scramblings'
sums are independent. With no `replicates`, all samples are.
"""

import numpy as np

from gslf_uq.arrays import Floats

_HALVINGS = 3


def deviations(values: Floats, replicates: int) -> Floats:
    """Independent summands of the departure of the samples' sum from its mean."""
    centred = values - values.mean()
    if not 0 < replicates < len(values):
        return centred
    return np.bincount(np.arange(len(values)) % replicates, centred)


def effective_variance(values: Floats, replicates: int) -> float:
    """That of independent samples whose mean would be as accurate.

    All scramblings may agree by accident, as on how many of their points pass a limit. So the error
    is not believed to have fallen faster than 1/n from that of their halves, quarters and eighths.
    """
    sums, count = deviations(values, replicates), len(values)
    variance = float(sums @ sums) * len(sums) / max(len(sums) - 1, 1) / count
    points = count // replicates if replicates else 0
    for halvings in range(1, _HALVINGS + 1):
        if size := 1 << points.bit_length() >> halvings + 1:
            parts = values[: points // size * size * replicates].reshape(-1, size, replicates)
            of_sums = float(parts.sum(axis=1).var(axis=1, ddof=1).mean())
            variance = max(variance, of_sums * replicates / count)
    return variance
