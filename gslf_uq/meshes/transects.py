"""Lines through a domain along an axis, divided as the meshes of every level would divide them."""

from dataclasses import dataclass

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import Simplices, Sites


@dataclass(frozen=True)
class Run:
    """A stretch of a line within one material.

    Attributes:
        point: A point of the line, relative to the mesh's origin.
        places: Where it passes from one level-1 cell to the next, along its axis.
        widths: How many widths of level-1 cells it has covered at each of these places.
    """

    axis: int
    point: Floats
    root: int
    places: Floats
    widths: Floats

    @property
    def cells(self) -> int:
        return max(round(self.widths[-1]), 1)

    def nodes(self, level: int) -> Floats:
        marks = np.linspace(0, self.widths[-1], self.cells * 2 ** (level - 1) + 1)
        return np.interp(marks, self.widths, self.places)


class Transects:
    """Draws lines through a level-1 mesh whose cells hold the materials `materials`."""

    def __init__(self, mesh: SimplexMesh, materials: Indices) -> None:
        self._mesh, self._materials = mesh, materials
        self._corners = corners = mesh.points[mesh.cells]
        self._low, self._high = corners.min(axis=1).T.copy(), corners.max(axis=1).T.copy()
        self._volumes = np.cumsum(mesh.volumes)

    def runs(self, axis: int, rng: np.random.Generator) -> list[Run]:
        """The runs of a line through a random point of the domain."""
        cell = np.searchsorted(self._volumes, rng.random() * self._volumes[-1])
        point = rng.dirichlet(np.ones(self._mesh.dimension + 1)) @ self._corners[cell]
        cells, starts, ends = self._chords(axis, point)
        widths = (self._high[axis] - self._low[axis])[cells]
        apart = starts[1:] - ends[:-1] > 1e-9 * widths[1:]
        breaks = 1 + np.flatnonzero(apart | (np.diff(self._materials[cells]) != 0))
        covered = (ends - starts) / widths
        return [
            Run(
                axis,
                point,
                int(cells[rows[0]]),
                np.append(starts[rows[0]], ends[rows]),
                np.append(0, np.cumsum(covered[rows])),
            )
            for rows in np.split(np.arange(len(cells)), breaks)
        ]

    def segments(self, runs: list[Run], nodes: list[Floats]) -> tuple[Simplices, Floats]:
        """The segments between the nodes of each run, and the nodes' places along their lines."""
        counts, places = [len(row) for row in nodes], np.concatenate(nodes)
        x = np.repeat([run.point for run in runs], counts, axis=0).T.copy()
        x[np.repeat([run.axis for run in runs], counts), np.arange(len(places))] = places
        roots = np.repeat([run.root for run in runs], counts)
        starts = np.delete(np.arange(len(places), dtype=np.int32), np.cumsum(counts) - 1)
        vertices = Sites(x + self._mesh.origin[:, None], roots)
        return Simplices(vertices, np.column_stack([starts, starts + 1]), roots[starts]), places

    def _chords(self, axis: int, point: Floats) -> tuple[Indices, Floats, Floats]:
        """The cells that the line passes in order, and where it enters and leaves each."""
        around = (self._low <= point[:, None]) & (point[:, None] <= self._high)
        cells = np.flatnonzero(np.delete(around, axis, axis=0).all(axis=0))
        corners = self._corners[cells] - point
        inverse = np.linalg.inv(np.concatenate([corners, np.ones_like(corners[..., :1])], axis=2))
        # Along the line, each barycentric coordinate is offset + slope·t.
        offset, slope = inverse[:, -1], inverse[:, axis]
        with np.errstate(divide="ignore", invalid="ignore"):
            zero = -offset / slope
        starts = np.where(slope > 0, zero, -np.inf).max(axis=1)
        ends = np.where(slope < 0, zero, np.inf).min(axis=1)
        passed = ends - starts > 1e-9 * (self._high[axis] - self._low[axis])[cells]
        order = np.flatnonzero(passed & ((slope != 0) | (offset >= 0)).all(axis=1))
        order = order[np.argsort(starts[order])]
        return cells[order], point[axis] + starts[order], point[axis] + ends[order]
