"""Boundaries for files that cannot name facets: from marked nodes, and from the mesh's box."""

from collections.abc import Mapping

import numpy as np

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.readers.meshes.geometry import coincidence

#: The names of the low and the high side along each axis, by dimension.
BOX_SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def box_sides(points: Floats) -> dict[str, Mask]:
    """The nodes on each side of the box around the points."""
    # Coordinates are often stored in single precision.
    slack = 1e-6 * np.ptp(points, axis=0) + coincidence(points)
    ends = points.min(axis=0), points.max(axis=0)
    return {
        name: abs(points[:, axis] - ends[end][axis]) <= slack[axis]
        for axis, names in enumerate(BOX_SIDES[points.shape[1]])
        for end, name in enumerate(names)
    }


def facets_between(exterior: Indices, marks: Mapping[str, Mask]) -> dict[str, Indices]:
    """For each set of nodes, the exterior facets that have no other, if there are any."""
    found = {name: exterior[marked[exterior].all(axis=1)] for name, marked in marks.items()}
    return {name: facets for name, facets in found.items() if len(facets)}
