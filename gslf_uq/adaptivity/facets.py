"""Which facets carry a residual: where the unknown is free, and which facet integrals apply."""

from collections.abc import Sequence

import basix
import dolfinx
import numpy as np
import ufl

from gslf_uq.adaptivity.weak_form import WeakForm
from gslf_uq.arrays import Indices, Mask
from gslf_uq.errors import InputError
from gslf_uq.meshes.tagged import tag_values


def lacks_ghost_cells(mesh: dolfinx.mesh.Mesh) -> bool:
    """Whether some facet between two ranks has only one of its cells on a rank. Collective."""
    topology, d = mesh.topology, mesh.topology.dim
    topology.create_connectivity(d - 1, d)
    here, sides = np.diff(topology.connectivity(d - 1, d).offsets), topology.connectivity(d, d - 1)
    # `interprocess_facets` is empty in 1D, so the cells at each facet are counted over all ranks.
    own = sides.array[: sides.offsets[topology.index_map(d).size_local]]
    everywhere = dolfinx.la.vector(topology.index_map(d - 1))
    np.add.at(everywhere.array, own, 1)
    everywhere.scatter_reverse(dolfinx.la.InsertMode.add)
    everywhere.scatter_forward()
    return bool(mesh.comm.allreduce(np.count_nonzero(here[own] < everywhere.array[own])))


def exterior_facets(mesh: dolfinx.mesh.Mesh) -> Mask:
    """Whether each facet is one that this rank owns on the boundary."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    is_exterior = np.zeros(topology.connectivity(topology.dim - 1, topology.dim).num_nodes, bool)
    is_exterior[dolfinx.mesh.exterior_facet_indices(topology)] = True
    return is_exterior


def dirichlet_facets(form: WeakForm, bcs: Sequence[dolfinx.fem.DirichletBC]) -> Mask:
    """Whether the conditions fix each component on each facet, shaped (components, facets)."""
    space = form.uh.function_space
    is_exterior, is_fixed = exterior_facets(space.mesh), _fixed_dofs(form.uh, bcs)
    dofs = [_closure_dofs(component, space.mesh.topology.dim - 1) for component in form.components]
    on_boundary = dolfinx.fem.Function(space).x
    for each in dofs:
        on_boundary.array[each[is_exterior]] = 1
    on_boundary.scatter_reverse(dolfinx.la.InsertMode.add)
    on_boundary.scatter_forward()
    # An inner edge may join two fixed vertices of the boundary, and yet be free.
    is_inside = on_boundary.array == 0
    return np.array([is_fixed[k].all(1) & (is_exterior | is_inside[k].any(1)) for k in dofs])


def fixed_vertices(form: WeakForm, bcs: Sequence[dolfinx.fem.DirichletBC]) -> Mask:
    """Whether the conditions fix each component at each vertex, shaped (components, vertices)."""
    is_fixed = _fixed_dofs(form.uh, bcs)
    return np.array([is_fixed[_closure_dofs(each, 0)].any(axis=1) for each in form.components])


def facets_of(integral: ufl.Integral, mesh: dolfinx.mesh.Mesh) -> Mask:
    """Whether each facet is in the subdomain of a facet integral."""
    ids, tags = integral.subdomain_id(), integral.subdomain_data()
    is_everywhere = ids in ("everywhere", "otherwise")
    if not (is_everywhere or isinstance(tags, dolfinx.mesh.MeshTags)):
        raise InputError("a measure with a subdomain id needs MeshTags as its subdomain_data.")
    values = tag_values(mesh, mesh.topology.dim - 1, None if is_everywhere else tags)
    return np.full(len(values), True) if is_everywhere else np.isin(values, ids)


def classes_of(
    flags: Mask, chosen: Mask, mesh: dolfinx.mesh.Mesh
) -> tuple[dolfinx.mesh.MeshTags, Mask]:
    """Tag the chosen facets by their column of flags, alike on all ranks.

    Returns the tags, and the flags of each tag as a row.
    """
    d = mesh.topology.dim
    facets = np.flatnonzero(chosen[: mesh.topology.index_map(d - 1).size_local]).astype(np.int32)
    packed = np.ascontiguousarray(np.packbits(flags[:, facets], axis=0).T)
    keys = packed.view(f"S{packed.shape[1]}").ravel()
    classes = np.unique(np.concatenate(mesh.comm.allgather(np.unique(keys))))
    tags = dolfinx.mesh.meshtags(mesh, d - 1, facets, classes.searchsorted(keys).astype(np.int32))
    rows = classes.view(np.uint8).reshape(len(classes), packed.shape[1])
    return tags, np.unpackbits(rows, axis=1, count=len(flags)).astype(bool)


def _fixed_dofs(uh: dolfinx.fem.Function, bcs: Sequence[dolfinx.fem.DirichletBC]) -> Mask:
    is_fixed = np.zeros(uh.x.array.size, bool)
    for bc in [bcs] if isinstance(bcs, dolfinx.fem.DirichletBC) else bcs or ():
        if not uh.function_space._cpp_object.contains(bc._cpp_object.function_space):
            raise InputError("bcs must be on the space of uh, or on parts of it.")
        is_fixed[bc._cpp_object.dof_indices()[0]] = True
    return is_fixed


def _closure_dofs(space: dolfinx.fem.FunctionSpace, dimension: int) -> Indices:
    """The degrees of freedom on the closure of each entity of a dimension."""
    topology, d, layout = space.mesh.topology, space.mesh.topology.dim, space.dofmap.dof_layout
    topology.create_connectivity(d, dimension)
    topology.create_connectivity(dimension, d)
    count = len(basix.topology(space.mesh.basix_cell())[dimension])
    closures = np.array([layout.entity_closure_dofs(dimension, k) for k in range(count)], int)
    dofs = np.empty((topology.connectivity(dimension, d).num_nodes, closures.shape[1]), np.int32)
    dofs[topology.connectivity(d, dimension).array.reshape(-1, count)] = space.dofmap.list[
        :, closures
    ]
    return dofs
