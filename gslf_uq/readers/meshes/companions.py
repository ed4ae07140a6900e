"""Facets that come in files of their own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.raw import Block, RawMesh


def facets_of(mesh: RawMesh, companion: RawMesh, name: str | None, several: bool) -> list[Block]:
    """The tagged facets of a second file, which may number its points differently.

    With a `name`, all of them are a group too, and if there are `several` files it goes in front
    of the file's own numbers.
    """
    dimension = _dimension(mesh) - 1
    blocks = [block for block in companion.blocks if block.shape.dimension == dimension]
    if name is not None:
        blocks = [_named(block, name, several) for block in blocks]
    if not (blocks := [block for block in blocks if block.groups]):
        raise InputError(f"it holds no tagged facets, which for this mesh are {dimension}D.")
    ours, theirs = _in_3d(mesh.points), _in_3d(companion.points)
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        raise InputError("some coordinates, here or in the mesh, are not finite numbers.")
    if not np.array_equal(ours, theirs):
        tree = KDTree(ours)
        for index, block in enumerate(blocks):
            distances, nodes = tree.query(theirs[block.nodes[:, : block.shape.corners]])
            if distances.max() > 1e-9 * np.ptp(ours, axis=0).max():
                raise InputError("its facets have points that the mesh has not.")
            blocks[index] = replace(block, nodes=nodes)
    return blocks


def with_facets(mesh: RawMesh, facets: Sequence[Block], notes: Sequence[str]) -> RawMesh:
    """With these in the place of its own."""
    others = [block for block in mesh.blocks if block.shape.dimension != _dimension(mesh) - 1]
    return replace(mesh, blocks=[*others, *facets], notes=(*mesh.notes, *notes))


def _named(block: Block, name: str, several: bool) -> Block:
    own = {
        f"{name}:{key}" if several and key[-1].isdecimal() else key: rows
        for key, rows in block.groups.items()
    }
    return replace(block, groups={name: np.arange(len(block.nodes))} | own)


def _dimension(mesh: RawMesh) -> int:
    return max((block.shape.dimension for block in mesh.blocks), default=0)


def _in_3d(points: Floats) -> Floats:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
