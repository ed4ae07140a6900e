"""Features of rasters that are smaller than the cells: a short wall, a gap in a long one.

The audit's lines meet only those that reach far. Here every pixel is looked at. Each level is
refined around the features that change a coefficient, and samples are solved on both meshes.
"""

import math
from typing import NamedTuple

import numpy as np

from gslf_uq.adaptivity.on_arrays import OnMesh
from gslf_uq.arrays import Floats
from gslf_uq.choices import is_adaptive
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import refine_marked
from gslf_uq.meshes.sample import Simplices
from gslf_uq.study.audit import refining
from gslf_uq.study.audit.decay import from_here_on
from gslf_uq.study.audit.findings import Details
from gslf_uq.study.audit.refining import Comparison, over_few, with_fitting
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.known.raster import RasterField
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample

_LEVEL_CELLS = 20_000
# Features by the logarithm of their contrast, the strongest first, with the cells they may add.
_STAGES = (math.log(100), 80_000), (math.log(1.5), 30_000)
# The refined mesh has two cells across a pixel, and the corners of pixels are singular.
_MARGIN = 2.0


class _Features(NamedTuple):
    """The strength of what each cell does not resolve, and the halvings that would."""

    strength: Floats
    halvings: Floats
    #: Whether a raster that fitted meshes do not follow has a part in it.
    is_unfollowed: np.ndarray


def audit_rasters(compared: Comparison) -> Details | None:
    """The bias from small features of rasters. None, if level 1 has no such feature."""
    model, method, meshes = compared.model, compared.method, dict[int, tuple[SimplexMesh, bool]]()
    cells, lines = model.domain.mesh(1).simplices, model.pde.interfaces.lines
    if not any(isinstance(known, RasterField) for known in model.known.values()):
        return None
    found = over_few(model, lambda sample: _features(model, sample, cells))
    strength = np.max([np.zeros(len(cells)), *(each.strength for each in found)], axis=0)
    if not (strength > _STAGES[-1][0]).any():
        return None

    def change(sample: PdeSample, level: int, plain: OnMesh) -> Floats:
        background = plain.mesh.background
        if is_adaptive(method) or level not in meshes or meshes[level][0] is background:
            meshes[level] = _refined(model, sample, background)
        mesh, is_resolved = meshes[level]
        # If strong features are too many to resolve, nothing limits what they do.
        least = 0 if is_resolved else abs(compared.probes.measure(sample, plain)) / _MARGIN
        return np.maximum(
            compared.change(sample, plain, compared.solve(sample, mesh, lines)), least
        )

    depth = math.ceil(max(each.halvings[strength > _STAGES[-1][0]].max() for each in found) - 1e-3)
    looked = min(model.domain.level_within(_LEVEL_CELLS), depth, compared.finest)
    if not (changes := compared.changes(looked, change)):
        return None
    sizes = np.max(changes, axis=0)
    # What has fallen so far tells nothing of a feature that no level has met yet.
    further = sizes[:, -1:] * (looked + np.arange(1, MAX_LEVEL + 1) <= depth)
    hidden = _MARGIN * from_here_on(np.hstack([sizes, further]))
    near = refining.place(cells.midpoints.x[:, strength.argmax()])
    cause = f"A raster has features that are smaller than the cells, as near {near}."
    cure = "Make level 1 as fine as they are around them, or coarsen the raster."
    return compared.details(hidden, depth, cause, cure, with_fitting(method) if lines else None)


def _refined(model: Model, sample: PdeSample, mesh: SimplexMesh) -> tuple[SimplexMesh, bool]:
    """Refine around features, and tell whether the fitted mesh then has all the strongest."""
    is_resolved, found = True, _features(model, sample, mesh.simplices)
    for least, room in _STAGES:
        most = len(mesh.cells) + room
        while (marked := found.strength > least).any():
            if len(mesh.cells) + (2**mesh.dimension - 1) * marked.sum() > most:
                is_resolved &= least < _STAGES[0][0] or not found.is_unfollowed[marked].any()
                break
            mesh = refine_marked(mesh, marked)
            found = _features(model, sample, mesh.simplices)
    return mesh, is_resolved


def _features(model: Model, sample: PdeSample, cells: Simplices) -> _Features:
    interfaces = model.pde.interfaces
    strength, halvings = np.zeros((2, len(cells)))
    is_unfollowed = np.zeros(len(cells), bool)
    for part in model.pde.coefficients.values():
        for name in interfaces.known_beneath(part.names):
            if not isinstance(raster := model.known[name], RasterField):
                continue
            texture = raster.texture(cells)
            for k, formula in part.written.items():
                low, high, _ = interfaces.range_by_one_field(
                    formula, name, texture.values, sample.realisation, cells.midpoints
                )
                contrast = np.nan_to_num(np.log(high / np.maximum(low, 0))).clip(0, 100)
                own = contrast * texture.thin * (part.choice[cells.roots] == k)
                counts = (own > _STAGES[-1][0]) & (texture.halvings > 1e-3)
                strength = np.maximum(strength, own * counts)
                halvings = np.maximum(halvings, texture.halvings * counts)
                is_unfollowed |= counts & (not raster.is_followed)
    return _Features(strength, halvings, is_unfollowed)
