"""Points on a simplex at which data are sampled, as rows of barycentric coordinates.

The mean over a rule's points is the mean over the simplex, for polynomials up to its degree.
"""

from functools import cache

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.choices import Space


@cache
def rule(space: Space, dimension: int) -> Floats:
    """The midpoint (degree 1), the corners (degree 1), or d + 1 inner points (degree 2)."""
    corners = dimension + 1
    if space == "DG0":
        return np.full((1, corners), 1 / corners)
    if space == "P1":
        return np.eye(corners)
    far = (1 - (dimension + 2) ** -0.5) / corners
    return far + (1 - corners * far) * np.eye(corners)


def at_corners(values: Floats, space: Space, dimension: int) -> Floats:
    """Corner values of the linear functions that take `values` at the points of a rule."""
    if values.shape[1] == 1:
        return np.repeat(values, dimension + 1, axis=1)
    return values @ np.linalg.inv(rule(space, dimension)).T
