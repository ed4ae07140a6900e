"""Which cells of two meshes overlap, found by descending the refinements that led to one."""

from collections.abc import Collection

import numpy as np
from dolfinx.geometry import bb_tree, compute_collisions_trees

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.meshes import simplex
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.simplex import inlined, kernel

OUTSIDE, INSIDE, STRADDLING = range(3)
_ON_SIDE = 1e-11


def shared_ancestor(
    mesh: SimplexMesh, lineage: Collection[SimplexMesh]
) -> tuple[SimplexMesh, Indices]:
    """The finest of those meshes that this one lies in, and the cell that holds each of its own."""
    nodes = np.arange(len(mesh.cells), dtype=np.int32)
    while mesh not in lineage:
        assert mesh.descent is not None
        nodes, mesh = mesh.descent.parent[nodes], mesh.descent.coarser
    return mesh, nodes


def overlaps(mesh: SimplexMesh, other: SimplexMesh) -> tuple[Indices, Indices]:
    """Pairs of cells, one of each mesh, among which are all that overlap."""
    if mesh.root is not other.root:
        return _colliding(mesh, other)
    lineage = [other]
    while lineage[0].descent is not None:
        lineage.insert(0, lineage[0].descent.coarser)
    ancestor, nodes = shared_ancestor(mesh, lineage)
    hosts = np.arange(len(mesh.cells), dtype=np.int32)
    for tree in lineage[lineage.index(ancestor) :]:
        if tree is not ancestor:
            assert tree.descent is not None
            hosts, nodes = children_of(hosts, nodes, *tree.descent.children)
        if mesh is not ancestor:
            near = _may_overlap(*mesh.geometry, tree.points, tree.cells, hosts, nodes)
            hosts, nodes = hosts[near], nodes[near]
    return hosts, nodes


def _colliding(mesh: SimplexMesh, other: SimplexMesh) -> tuple[Indices, Indices]:
    """The pairs of cells that may overlap, found by their bounding boxes."""
    for each in (mesh, other):
        if "box tree" not in each.cache:
            each.cache["box tree"] = bb_tree(each.view().mesh, each.dimension)
    pairs = compute_collisions_trees(mesh.cache["box tree"], other.cache["box tree"]).T
    hosts, nodes = (m.view().cell_order[k] for m, k in zip((mesh, other), pairs, strict=True))
    hosts, nodes = hosts.astype(np.int32), nodes.astype(np.int32)
    near = _may_overlap(*mesh.geometry, other.points, other.cells, hosts, nodes)
    return hosts[near], nodes[near]


@kernel
def children_of(
    hosts: Indices, nodes: Indices, starts: Indices, children: Indices
) -> tuple[Indices, Indices]:
    count = 0
    for node in nodes:
        count += starts[node + 1] - starts[node]
    child_hosts, child_nodes = np.empty(count, np.int32), np.empty(count, np.int32)
    count = 0
    for pair, node in enumerate(nodes):
        for k in range(starts[node], starts[node + 1]):
            child_hosts[count], child_nodes[count] = hosts[pair], children[k]
            count += 1
    return child_hosts, child_nodes


@inlined
def relation_of(
    x: simplex.Vectors, basis: simplex.Vectors, y: simplex.Vectors, axes: simplex.Axes
) -> int:
    """Where the simplex y lies with respect to x. It may be called straddling though outside."""
    lowest = 0.0
    for i in range(len(axes) + 1):
        highest = -1.0
        for j in range(len(axes) + 1):
            coordinate = simplex.barycentric(x, basis, i, y[j])
            lowest, highest = min(lowest, coordinate), max(highest, coordinate)
        if highest <= _ON_SIDE:
            return OUTSIDE
    if lowest >= -_ON_SIDE:
        return INSIDE
    # A corner well inside settles it. Else a side of y may yet lie between the two.
    for j in range(len(axes) + 1):
        depth = 1.0
        for i in range(len(axes) + 1):
            depth = min(depth, simplex.barycentric(x, basis, i, y[j]))
        if depth > _ON_SIDE:
            return STRADDLING
    _, other = simplex.shape(y, axes)
    for i in range(len(axes) + 1):
        highest = -1.0
        for j in range(len(axes) + 1):
            highest = max(highest, simplex.barycentric(y, other, i, x[j]))
        if highest <= _ON_SIDE:
            return OUTSIDE
    return STRADDLING


@kernel
def _may_overlap(
    points: Floats,
    cells: Indices,
    axes: simplex.Axes,
    node_points: Floats,
    node_cells: Indices,
    hosts: Indices,
    nodes: Indices,
) -> Mask:
    near = np.empty(len(hosts), np.bool_)
    for pair, cell in enumerate(hosts):
        x = simplex.corners(points, cells, cell, axes)
        y = simplex.corners(node_points, node_cells, nodes[pair], axes)
        near[pair] = relation_of(x, simplex.shape(x, axes)[1], y, axes) != OUTSIDE
    return near
