"""`refine`: local refinement that keeps the tags, the ghost cells and the load balance."""

import numpy as np
import numpy.typing as npt
import ufl
from dolfinx.mesh import Mesh, MeshTags

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.meshes import dolfinx_versions
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import refine_marked_in_dolfinx
from gslf_uq.meshes.tagged import TaggedMesh, as_arrays, inherited_tags, tagged, with_tags


def refine(
    mesh: Mesh | TaggedMesh,
    cells: npt.ArrayLike,
    cell_tags: MeshTags | None = None,
    facet_tags: MeshTags | None = None,
) -> TaggedMesh:
    """Split every edge of some cells, and as many other edges as keep the mesh conforming.

    A distributed mesh is partitioned afresh, with a layer of ghost cells. All its ranks call this.

    Args:
        mesh: Intervals, triangles or tetrahedra.
        cells: The local numbers of the cells to refine, as `mark` gives them.
        cell_tags: Tags of the cells, which their children inherit.
        facet_tags: Tags of facets, which their children inherit.

    Returns:
        The refined mesh with its tags.
    """
    domain = tagged(mesh, cell_tags, facet_tags)
    coarse, cells = as_arrays(domain), np.ravel(cells)
    count = len(coarse.cells)
    is_bad = cells.size and (
        cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= count
    )
    if domain.mesh.comm.allreduce(int(is_bad)):
        raise InputError(f"cells must be local numbers of the mesh's cells, from 0 to {count - 1}.")
    is_marked = np.zeros(count, bool)
    is_marked[cells.astype(int)] = True
    return _with_inherited_tags(domain, refine_marked_in_dolfinx(coarse, is_marked))


def with_ghost_cells(domain: TaggedMesh) -> TaggedMesh:
    """The same mesh, in which each rank also has the neighbours of its cells."""
    return _with_inherited_tags(domain, as_arrays(domain))


def _with_inherited_tags(domain: TaggedMesh, child: SimplexMesh) -> TaggedMesh:
    mesh, rows = child.view().mesh, inherited_tags(domain, child)
    return with_tags(*(_partitioned(mesh, rows) if mesh.comm.size > 1 else (mesh, rows)), domain)


def _partitioned(mesh: Mesh, rows: Floats) -> tuple[Mesh, Floats]:
    """A mesh without ghost cells, balanced and ghosted, with a row of data for each cell."""
    comm, nodes, cells = mesh.comm, mesh.geometry.index_map(), dolfinx_versions.cell_nodes(mesh)
    new = dolfinx_versions.create_ghosted_mesh(
        comm,
        nodes.local_to_global(cells.ravel()).reshape(cells.shape),
        ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()),  # type: ignore[union-attr]
        mesh.geometry.x[: nodes.size_local, : mesh.topology.dim],
    )
    starts, wanted = np.cumsum([0, *comm.allgather(len(cells))]), new.topology.original_cell_index
    holders = starts.searchsorted(wanted, "right") - 1
    asked = comm.alltoall([wanted[holders == rank] - starts[rank] for rank in range(comm.size)])
    moved = np.empty((len(wanted), rows.shape[1]))
    moved[holders.argsort(kind="stable")] = np.vstack(comm.alltoall([rows[k] for k in asked]))
    return new, moved
