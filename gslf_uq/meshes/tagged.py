"""A DOLFINx mesh with its tags, and its conversion to and from mesh arrays."""

from typing import Any, NamedTuple

import dolfinx
import numpy as np
import ufl
from dolfinx.mesh import Mesh, MeshTags

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.meshes import dolfinx_versions
from gslf_uq.meshes.dolfinx_view import DolfinxView, facets_of_sides
from gslf_uq.meshes.mesh import SimplexMesh


class TaggedMesh(NamedTuple):
    """A DOLFINx mesh with its tags, named as DOLFINx's gmsh reader names them.

    Attributes:
        mesh: The mesh.
        cell_tags: The tags of its cells, or None.
        facet_tags: The tags of its facets, on the boundary or inside, or None.
    """

    mesh: Mesh
    cell_tags: MeshTags | None = None
    facet_tags: MeshTags | None = None


def tagged(
    mesh: Any, cell_tags: MeshTags | None = None, facet_tags: MeshTags | None = None
) -> TaggedMesh:
    """Check a caller's mesh and tags. `mesh` may bring its own, as a `TaggedMesh` does."""
    if hasattr(mesh, "facet_tags"):
        cell_tags = mesh.cell_tags if cell_tags is None else cell_tags
        facet_tags = mesh.facet_tags if facet_tags is None else facet_tags
        mesh = mesh.mesh
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a DOLFINx mesh, not a {type(mesh).__name__}.")
    d = mesh.topology.dim
    for name, tags, dimension in (("cell_tags", cell_tags, d), ("facet_tags", facet_tags, d - 1)):
        if tags is not None and getattr(tags, "dim", None) != dimension:
            raise InputError(f"{name} must be MeshTags of dimension {dimension}.")
        if tags is not None and tags.topology.index_map(d) is not mesh.topology.index_map(d):
            raise InputError(f"{name} belong to another mesh. Pass those that came with this one.")
    return TaggedMesh(mesh, cell_tags, facet_tags)


def require_one_rank(mesh: Mesh, user: str) -> None:
    if mesh.comm.size > 1:
        raise InputError(
            f"{user} needs a whole mesh on each rank, and this one is spread over "
            f"{mesh.comm.size}. Create it on MPI.COMM_SELF."
        )


def tag_values(mesh: Mesh, dimension: int, tags: MeshTags | None) -> Floats:
    """The tag of each entity of this rank, ghosts included, and NaN where it has none."""
    mesh.topology.create_entities(dimension)
    values = dolfinx.la.vector(mesh.topology.index_map(dimension))
    values.array[:] = np.nan
    if tags is not None:
        values.array[tags.indices] = tags.values
        values.scatter_forward()
    return values.array.copy()


def as_arrays(domain: TaggedMesh) -> SimplexMesh:
    """This rank's cells as arrays, in DOLFINx's order. A tagged facet's root is its number."""
    mesh, d = domain.mesh, domain.mesh.topology.dim
    if not mesh.ufl_domain().is_piecewise_linear_simplex_domain():  # type: ignore[union-attr]
        raise InputError(
            "the mesh must be of intervals, triangles or tetrahedra with straight sides."
        )
    # `uniform_refine` pads the geometry to three coordinates, so its own count does not tell.
    if ufl.SpatialCoordinate(mesh).ufl_shape != (d,) or mesh.geometry.x.dtype != np.float64:
        raise InputError(
            f"the mesh must have {d} coordinates, like its cells, in double precision. "
            f"Read a gmsh file with gdim={d}."
        )
    cells = dolfinx_versions.cell_nodes(mesh)
    facets, roots = np.empty((0, d), np.int32), np.empty(0, np.int32)
    if domain.facet_tags is not None:
        is_tagged = np.isfinite(tag_values(mesh, d - 1, domain.facet_tags))
        roots = np.flatnonzero(is_tagged).astype(np.int32)
        mesh.topology.create_connectivity(d - 1, d)
    if len(roots):  # DOLFINx 0.9 divides by their number
        facets = dolfinx.mesh.entities_to_geometry(mesh, d - 1, roots).astype(np.int32)
    points = np.array(mesh.geometry.x[:, :d], order="C")
    arrays = SimplexMesh(points, cells, facets, roots, np.zeros(d))
    arrays.cache["view"] = DolfinxView(mesh, np.arange(len(cells)), cells)
    return arrays


def inherited_tags(domain: TaggedMesh, child: SimplexMesh) -> Floats:
    """A row for each cell of a descendant of `as_arrays(domain)`: its tag, then its sides'."""
    mesh, d = domain.mesh, child.dimension
    sides = np.full(child.cells.shape, np.nan)
    if domain.facet_tags is not None:
        values = tag_values(mesh, d - 1, domain.facet_tags)
        sides.flat[child.sides.of_facets] = values[child.facet_roots]
    return np.column_stack([tag_values(mesh, d, domain.cell_tags)[child.cell_roots], sides])


def with_tags(mesh: Mesh, rows: Floats, like: TaggedMesh) -> TaggedMesh:
    """Give a mesh the tags in rows from `inherited_tags`, of the kinds that `like` has."""

    def tags(entities: np.ndarray, values: Floats, model: MeshTags) -> MeshTags:
        is_tagged = np.isfinite(values)
        entities, first = np.unique(entities[is_tagged].astype(np.int32), return_index=True)
        values = values[is_tagged][first].astype(model.values.dtype)
        result = dolfinx.mesh.meshtags(mesh, model.dim, entities, values)
        result.name = model.name
        return result

    cell_tags = facet_tags = None
    if like.cell_tags is not None:
        cell_tags = tags(np.arange(len(rows)), rows[:, 0], like.cell_tags)
    if like.facet_tags is not None:
        facet_tags = tags(facets_of_sides(mesh), rows[:, 1:], like.facet_tags)
    return TaggedMesh(mesh, cell_tags, facet_tags)
