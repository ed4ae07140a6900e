"""Regions and boundaries as UFL measures.

DOLFINx gives a cell one tag, and wants the same tags throughout a form. So the tags number the
sets that lie in the same groups, and a group is a tuple of them.
"""

from collections.abc import Callable, Collection
from typing import Any

import dolfinx
import numpy as np
import ufl

from gslf_uq.arrays import Indices, Mask
from gslf_uq.user_pde.user_mesh import UserMesh


def tags_of(groups: Collection[Mask]) -> Indices:
    """For each level-1 cell or facet, the number of its combination of groups."""
    packed = np.packbits(np.transpose([*groups]), axis=1)
    return np.unique(packed, axis=0, return_inverse=True)[1].ravel().astype(np.int32)


class NamedMeasure(ufl.Measure):
    """`dx` or `ds` on the whole of a mesh. Called with a group's name, it is that on the group."""

    def __init__(
        self, kind: str, user_mesh: UserMesh, tags: Indices, group: Callable[[str], Mask]
    ) -> None:
        super().__init__(kind, domain=user_mesh.mesh)
        self._user_mesh, self._tags, self._group = user_mesh, tags, group

    def __call__(self, *names: Any, **options: Any) -> ufl.Measure:
        measure = self.reconstruct()
        if names:
            members = np.logical_or.reduce([self._group(str(name)) for name in names])
            numbers = tuple(np.unique(self._tags[members]).tolist()) or (len(self._tags),)
            measure = self.reconstruct(subdomain_id=numbers, subdomain_data=self._mesh_tags())
        return measure(**options) if options else measure

    def _mesh_tags(self) -> dolfinx.mesh.MeshTags:
        user_mesh, ours, key = (
            self._user_mesh,
            self._user_mesh.ours,
            ("user tags", self.integral_type()),
        )
        if key not in ours.cache:
            if self.integral_type() == "cell":
                dimension, entities = ours.dimension, np.arange(len(ours.cells), dtype=np.int32)
                roots = user_mesh.in_its_order(ours.cell_roots)
            else:
                order = np.argsort(numbers := user_mesh.facet_numbers())
                dimension, entities = ours.dimension - 1, numbers[order]
                roots = ours.facet_roots[order]
            tags = self._tags[roots]
            ours.cache[key] = dolfinx.mesh.meshtags(user_mesh.mesh, dimension, entities, tags)
        return ours.cache[key]
