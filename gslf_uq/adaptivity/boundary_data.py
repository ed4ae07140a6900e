"""The error of interpolating Dirichlet data, recovered from their values on neighbouring facets.

A condition holds only the interpolant. A polynomial of one degree more, fitted to its values on a
facet and on the neighbours in the same plane, shows what that misses.
"""

import basix
import numpy as np
import scipy.sparse
from dolfinx import fem, la

from gslf_uq.adaptivity.weak_form import scalar_spaces
from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.meshes.dolfinx_versions import cell_nodes


def interpolation_error(
    uh: fem.Function, richer: fem.FunctionSpace, is_fixed: Mask
) -> fem.Function:
    """The data less their interpolant on the fixed facets of each component, and 0 elsewhere."""
    error, counts, mesh = fem.Function(richer), fem.Function(richer), richer.mesh
    numbering, block = uh.x.index_map, uh.x.block_size
    nodes = numbering.local_to_global(np.arange(len(uh.x.array) // block, dtype=np.int32))
    global_dofs = np.add.outer(nodes * block, range(block)).ravel()
    pairs = zip(scalar_spaces(uh.function_space), scalar_spaces(richer), strict=True)
    for (space, rich), mask in zip(pairs, is_fixed, strict=True):
        if space.ufl_element().discontinuous or mesh.topology.dim == 1:
            continue
        (dofs, own_x), (rich_dofs, rich_x) = _nodes(space, mask), _nodes(rich, mask)
        # A facet's neighbours may be on other ranks, and are no ghosts if they only share a corner.
        parts = mesh.comm.allgather((global_dofs[dofs], own_x, uh.x.array[dofs]))
        numbers, x, values = map(np.concatenate, zip(*parts, strict=True))
        rows, degree = np.indices(numbers.shape)[0].ravel(), space.ufl_element().degree
        shape = len(numbers), numbers.max(initial=0) + 1
        incidence = scipy.sparse.csr_array((np.ones(len(rows)), (rows, numbers.ravel())), shape)
        own = incidence[sum(len(part[0]) for part in parts[: mesh.comm.rank]) :][: len(dofs)]
        for facet, near in enumerate((own @ incidence.T).tolil().rows):
            if np.ptp(values[near]):
                missed = _surplus(own_x[facet], x[near], values[near], rich_x[facet], degree)
                error.x.array[rich_dofs[facet]] += missed
                counts.x.array[rich_dofs[facet]] += 1
    for function in (error, counts):
        function.x.scatter_reverse(la.InsertMode.add)
        function.x.scatter_forward()
    error.x.array[:] /= np.maximum(counts.x.array, 1)
    return error


def _nodes(space: fem.FunctionSpace, facets: Mask) -> tuple[Indices, Floats]:
    """The degrees of freedom on each owned one of some facets, and their points, corners first."""
    mesh, d = space.mesh, space.mesh.topology.dim
    of_cells = mesh.topology.connectivity(d, d - 1).array.reshape(-1, d + 1)
    is_owned = of_cells < mesh.topology.index_map(d - 1).size_local
    cells, sides = np.nonzero(facets[of_cells] & is_owned)
    layout, points = space.dofmap.dof_layout, space.ufl_element().basix_element.points
    local = np.array([layout.entity_closure_dofs(d - 1, k) for k in range(d + 1)])[sides]
    barycentric = np.column_stack([1 - points.sum(axis=1), points])[local]
    corners = mesh.geometry.x[cell_nodes(mesh)[cells]]
    return space.dofmap.list[cells[:, None], local], barycentric @ corners


def _surplus(own: Floats, near: Floats, values: Floats, wanted: Floats, degree: int) -> Floats:
    """The fit less its own interpolant on a facet with the nodes `own`, at the points `wanted`."""
    cell = basix.CellType.interval if len(own) == degree + 1 else basix.CellType.triangle
    edges = own[1 : len(basix.geometry(cell))] - own[0]
    to_facet = np.linalg.pinv(edges)

    def basis(x: Floats, order: int) -> Floats:
        local = (x.reshape(-1, 3) - own[0]) @ to_facet
        return np.asarray(
            basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, order, local)
        ).T

    heights = (near - own[0]) @ (np.eye(3) - to_facet @ edges)
    is_flush = np.abs(heights).max(axis=(1, 2)) < 1e-6 * np.abs(edges).max()
    fit, _, rank, _ = np.linalg.lstsq(
        basis(near[is_flush], degree + 1), values[is_flush].ravel(), 1e-9
    )
    if rank < len(fit):
        return np.zeros(len(wanted))
    interpolant = np.linalg.solve(basis(own, degree), basis(own, degree + 1) @ fit)
    return basis(wanted, degree + 1) @ fit - basis(wanted, degree) @ interpolant
