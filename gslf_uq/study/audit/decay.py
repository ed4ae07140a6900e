"""The part of a datum's defects on each level that differences of levels would not show."""

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.estimators.bias import FASTEST, SLOWEST
from gslf_uq.study.file.schema import MAX_LEVEL

_FALL = 0.55  # a defect that falls by less from level to level is partly of something not yet seen
_WEIGHT = 3  # on the part that has not fallen, which a short stretch shows only in part
_CLEAR = 3  # standard errors


def continued(defects: Floats) -> Floats:
    """Extrapolate defects to all levels, along the last axis, at the rate of the last three."""
    last, earlier = defects[..., -1:], defects[..., -3:-2]
    fall = np.sqrt(np.divide(last, earlier, out=np.ones_like(last), where=earlier > last))
    further = last * np.maximum(fall, 0.25) ** np.arange(1, MAX_LEVEL + 1)
    return np.concatenate([defects, further], axis=-1)[..., :MAX_LEVEL]


def plateau(defects: Floats) -> Floats:
    """The height, for each level, of any stretch from there on where the defect fails to fall.

    A feature that the meshes miss leaves the same defect until the cells are as small as it is,
    perhaps beneath a larger defect that does fall.
    """
    levels = np.arange(defects.shape[-1])
    steps = levels - levels[:, None]
    start, end = defects[..., :, None], defects[..., None, :]
    heights = np.minimum(_WEIGHT * (end - start * _FALL ** np.maximum(steps, 0)), end)
    heights = np.maximum(heights * (steps > 0), 0).max(axis=-1)
    heights[..., -1] = heights[..., -2]
    return from_here_on(heights)


def from_here_on(shares: Floats) -> Floats:
    """The largest share of each level and all finer ones."""
    return np.maximum.accumulate(shares[..., ::-1], axis=-1)[..., ::-1]


def systematic(errors: Floats) -> Floats:
    """The size of each level's mean of signed errors, trials × levels, where it is clear."""
    mean, noise = _mean_and_noise(errors)
    return _halving_on((np.abs(mean) + noise) * (np.abs(mean) > _CLEAR * noise))


def beyond_extrapolation(errors: Floats) -> Floats:
    """How far the mean of signed errors exceeds its extrapolation from the levels beneath.

    A jump at a fixed place is misplaced alike in every sample, and often alike on several levels.
    """
    mean, noise = _mean_and_noise(errors)
    last = np.diff(mean, prepend=mean[0])
    before = np.concatenate([2 * last[:2], last[1:-1]])
    ratio = np.divide(before, last, out=np.full(len(mean), np.inf), where=before * last > 0)
    foreseen = np.abs(last) / (np.clip(ratio, 2**SLOWEST, 2**FASTEST) - 1)
    return _halving_on(np.maximum(np.abs(mean) - _CLEAR * noise - foreseen, 0))


def _mean_and_noise(errors: Floats) -> tuple[Floats, Floats]:
    return errors.mean(axis=0), errors.std(axis=0) / np.sqrt(max(len(errors) - 1, 1))


def _halving_on(shares: Floats) -> Floats:
    return np.append(shares, shares[-1] / 2.0 ** np.arange(1, MAX_LEVEL + 1))[:MAX_LEVEL]
