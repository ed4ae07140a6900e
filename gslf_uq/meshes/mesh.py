"""A simplex mesh as arrays, which remembers where each cell and boundary facet came from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Space
from gslf_uq.meshes import simplex
from gslf_uq.meshes.connectivity import Edges, Sides, group_by, match_sides, number_edges
from gslf_uq.meshes.dolfinx_view import DolfinxView
from gslf_uq.meshes.rules import rule
from gslf_uq.meshes.sample import Simplices, Sites
from gslf_uq.meshes.sample_ids import ALONE, PerSample, SampleIds
from gslf_uq.meshes.simplex import Geometry, kernel


@dataclass(frozen=True, eq=False)
class Descent:
    """How a mesh is nested in a coarser one: cell i lies in the coarse cell `parent[i]`."""

    how: Literal["uniform", "adaptive", "cut", "copies"]
    coarser: "SimplexMesh"
    parent: Indices
    # For a cut: the cells that differ from the coarse cell of the same number, or have none.
    pieces: Indices | None = None

    @cached_property
    def children(self) -> tuple[Indices, Indices]:
        return group_by(self.parent, len(self.coarser.cells))


@dataclass(frozen=True, eq=False)
class SimplexMesh:
    """A mesh of intervals, triangles or tetrahedra, as arrays.

    Regions and boundaries are sets of level-1 cells and facets, the "roots". Every mesh knows the
    roots of its own cells and facets, so no refinement or cut can lose a tag.

    Attributes:
        points: Vertices relative to `origin`, which keeps the digits of map coordinates.
        facets: The vertices of the boundary facets, and of those inside that have a condition.
        bands: On a fitted mesh, for each level-set function, a value in each cell's own band.
        sample_ids: On the mesh of a batch, the sample of each vertex.
        cache: For other modules to keep what depends on the mesh alone.
    """

    points: Floats
    cells: Indices
    facets: Indices
    facet_roots: Indices
    origin: Floats
    descent: Descent | None = None
    bands: Mapping[str, Floats] = field(default_factory=dict)
    sample_ids: SampleIds = ALONE
    cache: dict[Any, Any] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def lasting(self) -> bool:
        """Whether this is a uniform level, or copies of one, which all samples share."""
        return self.descent is None or self.descent.how in ("uniform", "copies")

    @property
    def original(self) -> "SimplexMesh | None":
        """The mesh that this one is copies of."""
        descent = self.descent
        return descent.coarser if descent is not None and descent.how == "copies" else None

    def copies(self, count: int) -> "SimplexMesh":
        """The mesh of a batch: this one for each sample, in the same place but not connected."""
        if ("copies", count) not in self.cache:
            numbers = np.arange(count, dtype=np.int32)
            firsts = len(self.points) * numbers[:, None, None]
            self.cache["copies", count] = SimplexMesh(
                np.tile(self.points, (count, 1)),
                np.concatenate(self.cells + firsts),
                np.concatenate(self.facets + firsts),
                np.tile(self.facet_roots, count),
                self.origin,
                Descent("copies", self, np.tile(np.arange(len(self.cells), dtype=np.int32), count)),
                sample_ids=SampleIds(numbers.repeat(len(self.points)), count),
            )
        return self.cache["copies", count]

    @cached_property
    def cell_sample_ids(self) -> SampleIds:
        return self.sample_ids[self.cells[:, 0]]

    @cached_property
    def facet_sample_ids(self) -> SampleIds:
        return self.sample_ids[self.facets[:, 0]]

    @cached_property
    def vertex_count(self) -> PerSample:
        labels = self.sample_ids.labels
        return len(self.points) if labels is None else np.bincount(labels)

    @cached_property
    def geometry(self) -> Geometry:
        return self.points, self.cells, tuple(range(self.dimension))

    @cached_property
    def cell_roots(self) -> Indices:
        if self.descent is None:
            return np.arange(len(self.cells), dtype=np.int32)
        return self.descent.coarser.cell_roots[self.descent.parent]

    @cached_property
    def volumes(self) -> Floats:
        return volumes_of(*self.geometry)

    @cached_property
    def facet_areas(self) -> Floats:
        if self.dimension == 1:
            return np.ones(len(self.facets))
        spans = self.points[self.facets[:, 1:]] - self.points[self.facets[:, :1]]
        normals = spans[:, 0] if self.dimension == 2 else np.cross(spans[:, 0], spans[:, 1]) / 2
        return np.linalg.norm(normals, axis=1)

    @property
    def mean_size(self) -> float:
        """The leg of a right-angled cell of the mean volume: the grid step, on a box."""
        mean_volume = float(self.volumes.mean())
        return (math.factorial(self.dimension) * mean_volume) ** (1 / self.dimension)

    @cached_property
    def edges(self) -> Edges:
        return number_edges(self.cells, len(self.points))

    @cached_property
    def sides(self) -> Sides:
        return match_sides(self.cells, self.facets, len(self.points))

    @property
    def root(self) -> "SimplexMesh":
        """The level-1 mesh that this one descends from."""
        return self if self.descent is None else self.descent.coarser.root

    @property
    def background(self) -> "SimplexMesh":
        """The mesh that this one was cut from, or itself."""
        descent = self.descent
        return descent.coarser if descent is not None and descent.how == "cut" else self

    def view(self) -> DolfinxView:
        """This mesh in DOLFINx, relative to `origin`."""
        if "view" not in self.cache:
            self.cache["view"] = DolfinxView.of_arrays(self.points, self.cells)
        return self.cache["view"]

    @cached_property
    def vertex_sites(self) -> Sites:
        roots = np.empty(len(self.points), np.int32)
        roots[self.cells] = self.cell_roots[:, None]
        x = np.ascontiguousarray((self.points + self.origin).T)
        original = self.original.vertex_sites if self.original else None
        return Sites(x, roots, self.lasting, sample_ids=self.sample_ids, original=original)

    @cached_property
    def simplices(self) -> Simplices:
        return Simplices(self.vertex_sites, self.cells, self.cell_roots)

    def facet_simplices(self, facets: Indices) -> Simplices:
        return Simplices(self.vertex_sites, self.facets[facets], self.facet_roots[facets])

    def cell_sites(self, space: Space) -> Sites:
        """The points of a rule on every cell, cell by cell."""
        return self.sites_at(rule(space, self.dimension))

    def sites_at(self, weights: Floats) -> Sites:
        """The points with these barycentric coordinates in every cell, cell by cell."""
        if (key := ("sites", weights.tobytes())) not in self.cache:
            count = len(weights)
            base = moved = None
            if self.descent is not None and self.descent.pieces is not None:
                base = self.descent.coarser.sites_at(weights)
                moved = (count * self.descent.pieces[:, None] + np.arange(count)).ravel()
            self.cache[key] = Sites(
                _rule_points(self.points, self.cells, weights, self.origin),
                _repeat(self.cell_roots, count),
                self.lasting,
                {name: _repeat(values, count) for name, values in self.bands.items()},
                base,
                moved,
                self.cell_sample_ids.repeat(count),
                self.original.sites_at(weights) if self.original else None,
            )
        return self.cache[key]

    def facet_sites(self, facets: Indices, space: Space) -> Sites:
        """The points of a rule on some boundary facets, facet by facet."""
        weights = rule(space, self.dimension - 1)
        x = _rule_points(self.points, self.facets[facets], weights, self.origin)
        sample_ids = self.facet_sample_ids[facets].repeat(len(weights))
        return Sites(x, _repeat(self.facet_roots[facets], len(weights)), sample_ids=sample_ids)

    def gradients(self, values: Floats) -> Floats:
        """The gradient of a P1 function on each cell."""
        return _gradients(*self.geometry, values)


def _repeat(values: np.ndarray, count: int) -> np.ndarray:
    return values if count == 1 else np.repeat(values, count)


@kernel
def volumes_of(points: Floats, cells: Indices, axes: simplex.Axes) -> Floats:
    volumes = np.empty(len(cells))
    for cell in range(len(cells)):
        volumes[cell] = simplex.shape(simplex.corners(points, cells, cell, axes), axes)[0]
    return volumes


@kernel
def _gradients(points: Floats, cells: Indices, axes: simplex.Axes, values: Floats) -> Floats:
    gradients = np.empty((len(cells), len(axes)))
    for cell in range(len(cells)):
        _, basis = simplex.shape(simplex.corners(points, cells, cell, axes), axes)
        gradient = simplex.gradient(values, cells, cell, basis, axes)
        for axis in range(len(axes)):
            gradients[cell, axis] = gradient[axis]
    return gradients


@kernel
def _rule_points(points: Floats, simplices: Indices, weights: Floats, origin: Floats) -> Floats:
    x = np.empty((len(origin), len(simplices) * len(weights)))
    for k in range(len(simplices)):
        for q in range(len(weights)):
            for axis in range(len(origin)):
                total = 0.0
                for i in range(simplices.shape[1]):
                    total += weights[q, i] * points[simplices[k, i], axis]
                x[axis, k * len(weights) + q] = total + origin[axis]
    return x
