"""Which holes tell of a box."""

import numpy as np

from gslf_uq.arrays import Mask
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.gaussian.conditioning.kriging import between
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.points import Box, lattice

_LEAST_CORRELATION = 1e-4


def within_reach(model: Covariance, holes: Holes, box: Box) -> Mask:
    """The holes in the box, and those outside that are correlated with any of it."""
    near = box.holds(holes.points)
    if not near.all():
        outer = holes.points[~near]
        axes = [np.linspace(low, high, 3) for low, high in box.corners.T]
        probes = np.vstack([lattice(axes).reshape(-1, box.dimension), box.scattered(256)])
        nearest = np.abs(model.covariance(outer, np.clip(outer, box.low, box.high)))
        largest = np.maximum(nearest, np.abs(between(model, outer, probes)).max(axis=1))
        near[~near] = largest > _LEAST_CORRELATION * model.variance(outer)
    if not near.any():
        raise InputError(
            f"no measurement is near enough to the box {box.corners.tolist()} to tell of it: "
            f"{extent_of(holes)}. Check the units and the order of the coordinates."
        )
    return near


def extent_of(holes: Holes) -> str:
    low, high = holes.points.min(axis=0), holes.points.max(axis=0)
    return f"they lie between {low.tolist()} and {high.tolist()}"
