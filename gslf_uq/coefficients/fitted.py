"""`fit_mesh`: a DOLFINx mesh cut along the jumps of a sample."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import numpy.typing as npt
from dolfinx.mesh import Mesh, MeshTags

from gslf_uq.arrays import Floats, Indices
from gslf_uq.coefficients.fitting import cut_along
from gslf_uq.errors import InputError
from gslf_uq.fields.jump_field import JumpFieldPath
from gslf_uq.meshes.dolfinx_view import DolfinxView
from gslf_uq.meshes.sample import LevelSet
from gslf_uq.meshes.tagged import (
    TaggedMesh,
    as_arrays,
    inherited_tags,
    require_one_rank,
    tagged,
    with_tags,
)

type Jumps = JumpFieldPath | tuple[Callable[[Floats], Floats], npt.ArrayLike]


class FittedMesh(Mesh):
    """A DOLFINx mesh that remembers how it was cut.

    Attributes:
        background: The mesh that was cut.
        parent: For each cell, the cell of the background that holds it.
        cell_values: For each path that it follows, the value on each cell's own side of the jumps.
    """

    def __init__(self, mesh: Mesh, background: Mesh, parent: Indices) -> None:
        super().__init__(mesh._cpp_object, mesh.ufl_domain())
        self.background, self.parent = background, parent
        earlier = background.cell_values if isinstance(background, FittedMesh) else []
        self.cell_values: list[tuple[JumpFieldPath, Floats]] = [
            (path, values[parent]) for path, values in earlier
        ]


def fit_mesh(
    mesh: Mesh | TaggedMesh,
    path: Jumps | Sequence[Jumps],
    cell_tags: MeshTags | None = None,
    facet_tags: MeshTags | None = None,
    *,
    budget: int = 16,
) -> TaggedMesh:
    """Cut a mesh along the jumps of a path, so that no cell straddles one.

    A jump is a level set of a continuous function, which is interpolated linearly on each cell.
    So a curved jump is placed to O(h²), and one that encloses no vertex is missed.
    `Coefficient.assign(path)` gives each piece the value of its own side, however thin it is.

    Args:
        mesh: Intervals, triangles or tetrahedra, all on this rank.
        path: A sample of a GSLF or of a level-set field; or a pair of a function of points, shaped
            (3, n), and the levels to cut it at; or a list of those.
        cell_tags: Tags of the cells, which their pieces inherit.
        facet_tags: Tags of facets, which their pieces inherit.
        budget: How many jumps to follow, the largest first, of a process with infinitely many.

    Returns:
        The cut mesh, which is conforming, with its tags.
    """
    domain = tagged(mesh, cell_tags, facet_tags)
    require_one_rank(domain.mesh, "fit_mesh")
    is_several = isinstance(path, list | tuple) and not _is_pair(path)
    paths: dict[str, Any] = {f"path {k}": p for k, p in enumerate(path if is_several else [path])}  # type: ignore[arg-type]
    pieces = cut_along(as_arrays(domain), {n: as_level_set(p, budget) for n, p in paths.items()})
    view = DolfinxView.of_arrays(pieces.points, pieces.cells, sort=False)
    order = view.cell_order
    fitted = FittedMesh(view.mesh, domain.mesh, pieces.cell_roots[order])
    for name, each in paths.items():
        if isinstance(each, JumpFieldPath):
            fitted.cell_values.append((each, each.profile(pieces.bands[name][order])))
    return with_tags(fitted, inherited_tags(domain, pieces)[order], domain)


def _is_pair(path: Any) -> bool:
    if not (isinstance(path, list | tuple) and len(path) == 2 and callable(path[0])):
        return False
    return not (callable(path[1]) or _is_pair(path[1]))


def as_level_set(path: Jumps, budget: int = 16) -> LevelSet:
    """The level set along which a path, or a pair (function, levels), jumps."""
    if isinstance(path, JumpFieldPath):
        interfaces = partial(path.profile.interfaces, budget=budget)
        return LevelSet(lambda sites: path.gaussian(sites.x), interfaces)
    if not _is_pair(path):
        raise InputError(
            f"a {type(path).__name__} does not tell where it jumps. Give the path that a GSLF's or "
            "a LevelSetField's sampler draws, or a pair (function, levels)."
        )
    function, levels = path[0], np.unique(np.asarray(path[1], float))
    return LevelSet(lambda sites: values_at(function, sites.x), lambda low, high: levels)


def values_at(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Call a user's function of points with three coordinates, and check its shape."""
    values, count = np.asarray(function(np.pad(x, ((0, 3 - len(x)), (0, 0)))), float), x.shape[1]
    if values.shape not in ((), (count,)):
        raise InputError(f"points of shape (3, {count}) need {count} values, not {values.shape}.")
    return np.full(count, values)
