"""Refinement by DOLFINx, with the ancestry of cells and boundary facets carried over."""

import dolfinx
import numpy as np
import scipy.sparse

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.meshes import dolfinx_versions, half_squares, simplex
from gslf_uq.meshes.dolfinx_view import DolfinxView
from gslf_uq.meshes.mesh import Descent, SimplexMesh
from gslf_uq.meshes.simplex import kernel


def refine_uniformly(coarse: SimplexMesh) -> SimplexMesh:
    """Split every edge, which halves h."""
    view = coarse.view()
    if coarse.dimension == 2:
        fine = dolfinx_versions.quarter(view.mesh)
        parent = _unsorted_cells(fine) // 4
    else:
        # `uniform_refine` lets tetrahedra flatten from level to level; bisection does not.
        fine, parent = _bisect(view, None)
    parent = view.cell_order[parent].astype(np.int32)
    return _adopt(fine, coarse, parent, Descent("uniform", coarse, parent))


def refine_marked(coarse: SimplexMesh, marked: Mask) -> SimplexMesh:
    """Split all edges of the marked cells, and as many others as keep the mesh conforming."""
    if not half_squares.has_half_squares(coarse.root):
        return refine_marked_in_dolfinx(coarse, marked)
    points, cells, parent = half_squares.split(coarse, marked)
    return _nested(points, cells, coarse, parent, _adaptive_descent(coarse, parent))


def refine_marked_in_dolfinx(coarse: SimplexMesh, marked: Mask) -> SimplexMesh:
    """Refine by DOLFINx's routine, which also serves a rank's part of a mesh."""
    view = coarse.view()
    fine, parent = _bisect(view, marked[view.cell_order])
    parent = view.cell_order[parent].astype(np.int32)
    return _adopt(fine, coarse, parent, _adaptive_descent(coarse, parent))


def _adaptive_descent(coarse: SimplexMesh, parent: Indices) -> Descent:
    # The steps between are forgotten, as each DOLFINx mesh holds some of MPI's few communicators.
    return Descent("adaptive", coarse.root, coarse.cell_roots[parent])


def _bisect(view: DolfinxView, marked: Mask | None) -> tuple[dolfinx.mesh.Mesh, Indices]:
    topology = view.mesh.topology
    topology.create_entities(1)
    edges = None
    if marked is not None:
        topology.create_connectivity(topology.dim, 1)
        cells = np.flatnonzero(marked).astype(np.int32)
        edges = dolfinx.mesh.compute_incident_entities(topology, cells, topology.dim, 1)
    fine, parent = dolfinx_versions.bisect(view.mesh, edges)
    return fine, parent[_unsorted_cells(fine)]


def _unsorted_cells(mesh: dolfinx.mesh.Mesh) -> Indices:
    """The place that each cell had on this rank before DOLFINx sorted them for locality."""
    first = mesh.topology.index_map(mesh.topology.dim).local_range[0]
    return mesh.topology.original_cell_index - first


def _adopt(
    fine: dolfinx.mesh.Mesh, coarse: SimplexMesh, parent: Indices, descent: Descent
) -> SimplexMesh:
    points = np.array(fine.geometry.x[:, : coarse.dimension], order="C")
    mesh = _nested(points, dolfinx_versions.cell_nodes(fine), coarse, parent, descent)
    mesh.cache["view"] = DolfinxView(fine, np.arange(len(mesh.cells)), mesh.cells)
    return mesh


def _nested(
    points: Floats, cells: Indices, coarse: SimplexMesh, parent: Indices, descent: Descent
) -> SimplexMesh:
    facets, facet_parent = _split_facets(
        *coarse.geometry, coarse.sides.of_facets, points, cells, parent
    )
    roots = coarse.facet_roots[facet_parent]
    return SimplexMesh(points, cells, facets, roots, coarse.origin, descent)


@kernel
def _split_facets(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    boundary_sides: Indices,
    fine_points: Floats,
    fine_cells: Indices,
    parent: Indices,
) -> tuple[Indices, Indices]:
    """The sides of fine cells that lie in coarse boundary facets, and those facets."""
    d = len(axes)
    facet_of_side = np.full(cells.size, -1, np.int32)
    for facet, side in enumerate(boundary_sides):
        facet_of_side[side] = facet
    facets = np.empty((len(boundary_sides) * 2 ** (d - 1) + 1, d + 1), np.int32)
    facet_parent = np.empty(len(facets), np.int32)
    count = 0
    for cell in range(len(fine_cells)):
        for side in range(d + 1):
            facet = facet_of_side[parent[cell] * (d + 1) + side]
            if facet < 0:
                continue
            x = simplex.corners(points, cells, parent[cell], axes)
            _, basis = simplex.shape(x, axes)
            found = 0
            for i in range(d + 1):
                position = simplex.point(fine_points, fine_cells[cell, i], axes)
                # New vertices are midpoints, so the coordinate is 0, 1/2 or 1.
                if simplex.barycentric(x, basis, side, position) < 0.25:
                    facets[count, found] = fine_cells[cell, i]
                    found += 1
            if found == d:
                facet_parent[count] = facet
                count += 1
    return facets[:count, :d].copy(), facet_parent[:count]


def prolongation(fine: SimplexMesh) -> scipy.sparse.csr_array:
    """The matrix that takes P1 functions on the next coarser mesh to the same on this one."""
    assert fine.descent is not None
    coarse = fine.descent.coarser
    arrays = _vertex_weights(*coarse.geometry, fine.points, fine.cells, fine.descent.parent)
    return scipy.sparse.csr_array(arrays, shape=(len(fine.points), len(coarse.points)))


@kernel
def _vertex_weights(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    fine_points: Floats,
    fine_cells: Indices,
    parent: Indices,
) -> tuple[Floats, Indices, Indices]:
    corners = len(axes) + 1
    holder = np.empty(len(fine_points), np.int32)
    for cell in range(len(fine_cells)):
        for i in range(corners):
            holder[fine_cells[cell, i]] = parent[cell]
    starts = np.zeros(len(fine_points) + 1, np.int32)
    columns = np.empty(corners * len(fine_points), np.int32)
    weights = np.empty(len(columns))
    count = 0
    for vertex in range(len(holder)):
        cell = holder[vertex]
        x = simplex.corners(points, cells, cell, axes)
        _, basis = simplex.shape(x, axes)
        for i in range(corners):
            weight = simplex.barycentric(x, basis, i, simplex.point(fine_points, vertex, axes))
            if weight > 1e-10:
                columns[count], weights[count] = cells[cell, i], weight
                count += 1
        starts[vertex + 1] = count
    return weights[:count].copy(), columns[:count].copy(), starts
