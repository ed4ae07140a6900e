"""The level-1 mesh with its named regions and boundaries, and its uniform refinements."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

import dolfinx
import numpy as np
import scipy.sparse
from mpi4py import MPI
from scipy.sparse.csgraph import connected_components

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.errors import InputError, unknown
from gslf_uq.meshes.connectivity import Sides, match_sides, side_vertices
from gslf_uq.meshes.dolfinx_versions import cell_nodes
from gslf_uq.meshes.locating import locate
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import refine_uniformly
from gslf_uq.readers.meshes import MeshData
from gslf_uq.readers.meshes.mesh_data import BOX_SIDES, with_notes


class Domain:
    """The uniform meshes of all levels, with regions and boundaries as masks over level 1.

    The groups named `inside` also hold their facets inside the domain, as a river does.
    """

    def __init__(self, data: MeshData, inside: Collection[str] = ()) -> None:
        self.data = data
        self.box = np.array([data.points.min(axis=0), data.points.max(axis=0)])
        centre, extent = self.box.mean(axis=0), np.ptp(self.box, axis=0).max()
        self.extent = float(extent)
        origin = np.where(np.abs(centre) > 4 * extent, centre, 0.0)
        cells = np.ascontiguousarray(data.cells, dtype=np.int32)
        outer_sides = np.flatnonzero(_sides_of(cells[:0, 1:], data).across < 0)
        #: The sides of each of those groups that lie inside.
        self.inner = {name: _sides_of(data.inner_facets[name], data).of_facets for name in inside}
        sides = np.concatenate(
            [outer_sides, np.unique(np.concatenate([outer_sides[:0], *self.inner.values()]))]
        )
        facets = np.ascontiguousarray(side_vertices(cells)[sides])
        points = np.ascontiguousarray(data.points - origin)
        roots = np.arange(len(facets), dtype=np.int32)
        self._levels = [SimplexMesh(points, cells, facets, roots, origin)]

        self.regions = {"all": np.ones(len(cells), bool)}
        for name, members in data.regions.items():
            self.regions[name] = np.isin(np.arange(len(cells)), members)
        self.boundaries = {"all": np.arange(len(facets)) < len(outer_sides)}
        for name, members in data.boundaries.items():
            distinct = np.unique(np.sort(members, axis=1), axis=0)
            self.boundaries[name] = np.isin(sides, _sides_of(distinct, data).of_facets)
        for name, members in self.inner.items():
            self.boundaries[name] = np.isin(sides, members) | self.boundaries.get(name, False)

    @classmethod
    def from_box(cls, box: Sequence[Sequence[float]], cells: Sequence[int]) -> "Domain":
        comm, dimension = MPI.COMM_SELF, len(cells)
        create = {
            1: dolfinx.mesh.create_unit_interval,
            2: dolfinx.mesh.create_unit_square,
            3: dolfinx.mesh.create_unit_cube,
        }
        unit = create[dimension](comm, *cells)  # type: ignore[operator]
        x = np.round(unit.geometry.x[:, :dimension] * cells) / cells
        simplices = cell_nodes(unit)
        sides = side_vertices(simplices)
        boundaries = {
            name: sides[(x[sides, axis] == end).all(axis=1)]
            for axis, names in enumerate(BOX_SIDES[dimension])
            for end, name in enumerate(names)
        }
        low, high = np.asarray(box, dtype=float)
        points = np.where(x == 1, high, low + x * (high - low))
        return cls(MeshData(points=points, cells=simplices, boundaries=boundaries))

    @property
    def dimension(self) -> int:
        return self.box.shape[1]

    def cell_count(self, level: int) -> int:
        return len(self.data.cells) * 2 ** (self.dimension * (level - 1))

    def level_within(self, cells: int) -> int:
        """The finest level with at most so many cells, or else level 1."""
        level = 1
        while self.cell_count(level + 1) <= cells:
            level += 1
        return level

    def mesh_size(self, level: int) -> float:
        return self._levels[0].mean_size / 2 ** (level - 1)

    def mesh(self, level: int) -> SimplexMesh:
        """The uniform mesh of a level. It is built once and shared by all samples."""
        while len(self._levels) < level:
            coarse = self._levels[-1]
            fine = refine_uniformly(coarse)
            # DOLFINx's copy is several times the size of the arrays, and seldom needed again.
            fine.cache.pop("view")
            if coarse.descent is not None:
                coarse.cache.pop("view")
            self._levels.append(fine)
        return self._levels[level - 1]

    def region(self, name: str) -> Mask:
        return self._look_up("region", name, self.regions, self.data.region_numbers)

    def boundary(self, name: str) -> Mask:
        return self._look_up("boundary", name, self.boundaries, self.data.boundary_numbers)

    def position(self, point: Sequence[float]) -> Floats:
        """A point that a user names, which must lie in the domain."""
        d = self.dimension
        if not d <= len(point) <= 3 or any(point[d:]):
            raise self.refusal(
                f"the point {list(point)} must have {d} coordinates, as the domain has. Write "
                "decimals with a point, not a decimal comma."
            )
        position = np.array(point[:d], dtype=float)
        mesh, (low, high) = self.mesh(1), self.box
        cell, weights = locate(mesh, position)
        if weights.min() >= -1e-6:
            return position
        # Decimals cannot hit an oblique boundary, so a point just beyond one is moved onto it.
        if weights.min() >= -0.01 and np.all((low <= position) & (position <= high)):
            return mesh.origin + np.average(mesh.points[mesh.cells[cell]], 0, weights.clip(0))
        raise self.refusal(
            f"the point {list(point)} is outside the domain, which lies between {low.tolist()} "
            f"and {high.tolist()}."
        )

    def refusal(self, message: str) -> InputError:
        """The error for a fault that follows from the mesh, with the reader's notes on it."""
        return InputError(with_notes(message, self.data.notes))

    def region_numbers(self) -> Indices:
        """For each level-1 cell, the file's number of its smallest region, or 0."""
        numbers = np.zeros(self.cell_count(1), np.int32)
        # A group that has only a name counts by its place, and SET:NUMBER by its number.
        groups = [
            (self.regions[name], int(n[1]) if (n := re.search(r"(?:^|:)(-?\d{1,9})$", key)) else k)
            for k, (key, name) in enumerate(self.data.region_numbers.items(), 1)
        ]
        for cells, number in sorted(groups, key=lambda group: -group[0].sum()):
            numbers[cells] = number
        return numbers

    def floating_point(self, facets: Mask, cells: Mask) -> Floats | None:
        """A point of a connected part that has none of these facets and cells, if there is one."""
        mesh = self._levels[0]
        ends, size = mesh.edges.ends.T, len(mesh.points)
        graph = scipy.sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
        _, parts = connected_components(graph, directed=False)
        anchors = np.concatenate([mesh.facets[facets, 0], mesh.cells[cells, 0]])
        floating = np.flatnonzero(~np.isin(parts, parts[anchors]))
        return self.data.points[floating[0]] if len(floating) else None

    def _look_up(
        self, kind: str, name: str, groups: Mapping[str, Mask], numbers: Mapping[str, str]
    ) -> Mask:
        name = unicodedata.normalize("NFC", name)
        key = name if name in groups else numbers.get(name, name)
        if kind == "boundary" and key not in groups and {name, key} & {*self.data.interior}:
            raise self.refusal(
                f"'{name}' lies inside the domain, so it is no boundary unless [boundary] gives it "
                f"a condition. Boundaries: {', '.join(groups)}."
            )
        if key not in groups:
            raise self.refusal(unknown(kind, name, groups))
        return groups[key]


def _sides_of(facets: Indices, data: MeshData) -> Sides:
    return match_sides(data.cells.astype(np.int32), facets.astype(np.int32), len(data.points))
