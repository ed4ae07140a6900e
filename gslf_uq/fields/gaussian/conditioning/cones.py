"""Cones around the holes, which carry a path from its grid to its value at each hole."""

import numpy as np
from scipy.spatial import KDTree

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.gaussian.points import Box

type Shares = tuple[Indices, Indices, Floats]

_MOST_BINS = 2**20


class Cones:
    """Cones that are 1 at their hole, reach at most one of the `steps`, and do not overlap.

    `holes` are the indices of the points that have one: those in the box, each place once.
    """

    def __init__(self, points: Floats, box: Box, steps: Floats) -> None:
        self._low, self._steps = box.low[:, None], steps[:, None]
        holes = np.sort(np.unique(points + 0.0, return_index=True, axis=0)[1])
        self.holes = holes[box.holds(points[holes])]
        self.rows = box.rows(points[self.holes].T)
        places = self._scaled(self.rows)
        self._tree = KDTree(places.T)
        self._radii = np.minimum(self._tree.query(places.T, k=[2])[0][:, 0] / 2, 1)
        # Most points are far from every hole, which a table tells faster than the tree.
        self._width = max((np.prod(box.size / steps) / _MOST_BINS) ** (1 / box.dimension), 1.0)
        occupied = np.zeros((box.size / steps / self._width).astype(np.intp) + 2, bool)
        occupied[self._bins(places)] = True
        from scipy import ndimage  # slow to import

        self._is_near = ndimage.maximum_filter(occupied, 3)

    def shares(self, rows: Floats) -> Shares:
        """The points that lie in a cone, which cone that is, and its height there."""
        places = self._scaled(rows)
        (near,) = self._is_near[self._bins(places)].nonzero()
        if not near.size:
            return near, near, np.empty(0)
        distances, cones = self._tree.query(places[:, near].T)
        inside = distances < self._radii[cones]
        return near[inside], cones[inside], 1 - distances[inside] / self._radii[cones[inside]]

    def _scaled(self, rows: Floats) -> Floats:
        return (rows - self._low) / self._steps

    def _bins(self, places: Floats) -> tuple[Indices, ...]:
        return tuple((places / self._width).astype(np.intp))
