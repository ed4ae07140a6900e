"""The covariance of the paths that a conditioned sampler really draws."""

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.gaussian.conditioning.cones import Cones
from gslf_uq.fields.gaussian.conditioning.kriging import Kriging, between
from gslf_uq.fields.gaussian.conditioning.links import Link, SeriesLink
from gslf_uq.fields.gaussian.covariance import Covariance
from gslf_uq.fields.gaussian.grid import corner_weights
from gslf_uq.fields.gaussian.points import at_pairs
from gslf_uq.fields.gaussian.sampler import GaussianSampler
from gslf_uq.fields.gaussian.series import SeriesSampler


class DrawnCovariance(Covariance):
    """The covariance of U(x) + s·(W(h) − U(h)), for an inner path U and a cone s at the hole h."""

    def __init__(self, inner: GaussianSampler, kriging: Kriging, link: Link, cones: Cones) -> None:
        self._inner, self._kriging, self._link, self._cones = inner, kriging, link, cones

    def covariance(self, p: Floats, q: Floats) -> Floats:
        return at_pairs(self._of_points, p, q, 2**18 // len(self._kriging.holes))

    def _of_points(self, p: Floats, q: Floats) -> Floats:
        drawn, pairs = self._inner._covariance.covariance, np.arange(len(p))
        at_p = s, g, tip_p, inner_p = self._parts(p.T)
        t, h, tip_q, inner_q = at_p if np.array_equal(p, q) else self._parts(q.T)
        whole_p = inner_p + s[:, None] * self._kriging.prior[g]
        whole_q = inner_q + t[:, None] * self._kriging.prior[h]
        prior = drawn(p, q) - s * drawn(tip_p.T, q) - t * drawn(p, tip_q.T)
        prior += s * t * drawn(tip_p.T, tip_q.T) + s * whole_q[pairs, g] + t * inner_p[pairs, h]
        return prior - self._kriging.removed(whole_p, whole_q)

    def _parts(self, rows: Floats) -> tuple[Floats, np.ndarray, Floats, Floats]:
        """Find s, the index and place of h, and the covariances of U(x) − s·U(h) with all holes."""
        points, cones, heights = self._cones.shares(rows)
        shares, holes, tips = np.zeros(rows.shape[1]), np.zeros(rows.shape[1], np.intp), rows.copy()
        shares[points], holes[points] = heights, self._cones.holes[cones]
        tips[:, points] = self._cones.rows[:, cones]
        covariances = self._with_holes(rows)
        if points.size:
            covariances[points] -= heights[:, None] * self._with_holes(tips[:, points])
        return shares, holes, tips, covariances

    def _with_holes(self, rows: Floats) -> Floats:
        if not (grid := self._inner._grid):
            return self._of_nodes(rows.T)
        cell, place = grid.find(rows)
        return sum(
            weights[:, None] * self._of_nodes(grid.box.low + (cell.T + corner) * grid.steps)
            for weights, corner in zip(corner_weights(place), grid.corners, strict=True)
        )  # type: ignore[return-value]

    def _of_nodes(self, points: Floats) -> Floats:
        inner, link = self._inner, self._link
        if isinstance(inner, SeriesSampler) and isinstance(link, SeriesLink):
            return inner._basis.extended(slice(0, inner.terms), points.T).T @ link.covariances
        return between(self._kriging.model, points, self._kriging.holes.points)
