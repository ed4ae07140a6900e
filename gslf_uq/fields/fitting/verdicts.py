"""What a fit must say in words: the parameters that the data leave open, and signs of a misfit."""

import math
from typing import Any

import numpy as np
from scipy import stats

from gslf_uq.arrays import Floats
from gslf_uq.fields.fitting.parameters import NU_RANGE, Parameters
from gslf_uq.fields.fitting.profiles import RISE

_ROUGH, _VAGUE = 5, 30  # ratios of an interval's ends; beyond the second it settles nothing
_ORDINALS = ("first", "second", "third")


def undetermined(
    intervals: dict[str, Any], parameters: Parameters, uncorrelated: bool, too_smooth: bool
) -> dict[str, str]:
    reasons = {}
    if uncorrelated:
        reasons["correlation_length"] = "values with no correlation in space fit them as well"
    elif parameters.anisotropic:
        parts = [
            f"along the {_ORDINALS[axis]} axis, "
            + ("the places have no extent, so it is copied" if axis in parameters.unseen else doubt)
            for axis, interval in enumerate(intervals["correlation_length"])
            if (doubt := _doubt(interval))
        ]
        reasons["correlation_length"] = "; ".join(parts)
    else:
        reasons["correlation_length"] = _doubt(intervals["correlation_length"])
    reasons["sigma"] = _doubt(intervals["sigma"])
    if too_smooth:
        reasons["sigma"] = reasons["correlation_length"] = (
            "the values follow from their neighbours almost to rounding, so its interval cannot be "
            "trusted. Fit fewer of them, further apart"
        )
    if math.isinf(intervals["mean"][1]):
        reasons["mean"] = (
            "the field may also vary over far more than the site, which then shows only its local "
            "level. This matters little between the measurements, and much away from them"
        )
    if intervals["noise"][0] == 0 and intervals["noise"][1] > intervals["sigma"][0] / 2:
        reasons["noise"] = (
            f"anything from 0 to {intervals['noise'][1]:.3g} fits. Measurements close together "
            "would tell noise from variation over short distances"
        )
    if "nu" in intervals and (doubt := _doubt(intervals["nu"])):
        reasons["nu"] = (
            f"{doubt}, of the {NU_RANGE[0]:g} to {NU_RANGE[1]:g} that were tried. Give nu "
            "yourself, and see whether your result depends on it"
        )
    if math.isinf(intervals.get("angle", [0])[0]):
        reasons["angle"] = "they show no clear direction"
    return {
        name: f"The data do not determine {name}: {reason}."
        for name, reason in reasons.items()
        if reason
    }


def _doubt(interval: list[float]) -> str:
    low, high = interval
    if math.isinf(high):
        return f"any value above {low:.3g} fits" if low else "any value fits"
    if low == 0:
        return f"any value below {high:.3g} fits"
    return f"any value from {low:.3g} to {high:.3g} fits" if high > _VAGUE * low else ""


def rough(intervals: dict[str, Any], undetermined: dict[str, str]) -> list[str]:
    ratios = {
        name: max(high / low for low, high in np.reshape(intervals[name], (-1, 2)))
        for name in ("sigma", "correlation_length")
        if name not in undetermined
    }
    return [
        f"The data determine {name} only within a factor of {ratio:.0f}."
        for name, ratio in ratios.items()
        if ratio > _ROUGH
    ]


def notes(
    points: Floats, values: Floats, given: int, scores: Floats, parameters: Parameters
) -> list[str]:
    """List the signs of a misfit. `scores` are the standardised leave-one-out errors."""
    count, said = len(values), []
    if given > count:
        said.append(
            f"Values that repeat another at the same place count once: {given - count:,} "
            f"of the {given:,}."
        )
    if repeated := int((np.unique(points, axis=0, return_counts=True)[1] > 1).sum()):
        said.append(
            f"Places with several different values: {repeated:,}. All of these are used, and "
            "their differences count as noise."
        )
    if count < 30:
        said.append(f"With only {count} values, the intervals themselves are rough.")
    if values.min() > 0 and stats.skew(values) > max(1.5, 2 * abs(stats.skew(np.log(values)))):
        said.append(
            "The values are positive and strongly skewed, which those of a Gaussian field are "
            "not. Fit their logarithm."
        )
    if (kurtosis := stats.kurtosis(scores)) > max(1, 4 * math.sqrt(24 / count)):
        said.append(
            f"Large errors of prediction are more common than in a Gaussian field (their excess "
            f"kurtosis is {kurtosis:.1f}), so the intervals of the parameters are too narrow."
        )
    if stats.binomtest(int((scores**2 <= RISE).sum()), count, 0.95).pvalue < 0.005:
        said.append(
            "The 95% intervals of the predictions do not hold 95% of the values, so the model "
            "describes them poorly."
        )
    if len(parameters.extents) == 3 and parameters.extents[2] > 0 and not parameters.anisotropic:
        said.append(
            "One correlation length serves for all directions. Layered ground needs an "
            "anisotropic fit."
        )
    return said
