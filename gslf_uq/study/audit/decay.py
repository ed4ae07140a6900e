"""From a datum's defects on each level to the part that differences of levels would not show."""

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.bias import FASTEST, SLOWEST

# A defect that falls by less than this from level to level is of something not yet seen.
_SLOWEST_FALL = 0.7


def plateau(defects: Floats) -> Floats:
    """For each level, the height of any stretch from there on where the defect fails to fall.

    A feature that the meshes miss leaves the same defect until the cells are as small as it is,
    perhaps beneath a larger defect that does fall.
    """
    levels = np.arange(len(defects))
    steps = levels[None, :] - levels[:, None]
    excess = defects[None, :] - defects[:, None] * _SLOWEST_FALL ** np.maximum(steps, 0)
    heights = np.minimum(2 * excess, defects[None, :]) * (steps > 0)
    starting = np.maximum(heights.max(axis=1), 0)
    # Nothing finer was looked at, so what has not fallen by the last level is taken to stay.
    starting[-1] = max(heights[:-1, -1].max(initial=0), 0)
    return np.maximum.accumulate(starting[::-1])[::-1]


def unforeseen(errors: Floats) -> Floats:
    """How far the mean of signed errors, trials × levels, exceeds their own extrapolation.

    A jump at a fixed place is misplaced alike in every sample, and often alike on several levels.
    """
    mean = errors.mean(axis=0)
    noise = errors.std(axis=0) / np.sqrt(max(len(errors) - 1, 1))
    last = np.diff(mean, prepend=mean[0])
    before = np.concatenate([2 * last[:2], last[1:-1]])
    ratio = np.divide(before, last, out=np.full(len(mean), np.inf), where=before * last > 0)
    foreseen = np.abs(last) / (np.clip(ratio, 2**SLOWEST, 2**FASTEST) - 1)
    return np.maximum(np.abs(mean) - 3 * noise - foreseen, 0)
