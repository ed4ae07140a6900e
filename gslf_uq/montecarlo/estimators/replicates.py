"""The error of a mean of samples that take turns between independent scramblings.

The points of one scrambling are spread evenly and so depend on each other. Only the scramblings'
sums are independent. With no `replicates`, all samples are. They lie along the last axis.
"""

from typing import Any

import numpy as np

from gslf_uq.arrays import Floats

_HALVINGS = 3


def deviations(values: Floats, replicates: int) -> Floats:
    """Independent summands of the departure of the samples' sum from its mean."""
    centred, (*rows, count) = values - values.mean(-1, keepdims=True), values.shape
    if not 0 < replicates < count:
        return centred
    padded = np.concatenate([centred, np.zeros((*rows, -count % replicates))], -1)
    return padded.reshape(*rows, -1, replicates).sum(-2)


def effective_variance(values: Floats, replicates: int) -> Any:
    """The variance of independent samples whose mean would be as accurate.

    All scramblings may agree by accident, as on how many of their points pass a limit. So the error
    is not believed to have fallen faster than 1/n from that of their halves, quarters and eighths.
    """
    sums, (*rows, count) = deviations(values, replicates), values.shape
    variance = (sums**2).sum(-1) * sums.shape[-1] / max(sums.shape[-1] - 1, 1) / count
    points = count // replicates if replicates else 0
    for halvings in range(1, _HALVINGS + 1):
        if size := 1 << points.bit_length() >> halvings + 1:
            whole = values[..., : points // size * size * replicates]
            of_sums = whole.reshape(*rows, -1, size, replicates).sum(-2).var(-1, ddof=1).mean(-1)
            variance = np.maximum(variance, of_sums * replicates / count)
    return variance
