"""What the measurements leave of each field: its mean and spread, for ParaView and the report."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from gslf_uq.arrays import Floats
from gslf_uq.fields.gaussian.field import ConditionedField
from gslf_uq.fields.gaussian.points import chunks, lattice
from gslf_uq.fields.gslf import ConditionedGSLF
from gslf_uq.fields.jump_field import JumpField
from gslf_uq.fields.seeds import Seeds
from gslf_uq.output.paraview import write_snapshot
from gslf_uq.output.snapshot import HoleMap, Snapshot
from gslf_uq.study.model.fields import COORDINATES
from gslf_uq.study.model.model import Model

_CELLS = {1: 2000, 2: 40_000, 3: 40_000}
_DRAWS = 1024
_SLICE = 80  # points along each side


def write_measured(model: Model, folder: Path, draw: bool) -> None:
    """Write the mean and standard deviation of each conditioned field, and draw their maps."""
    if not model.measured:
        return
    mesh = model.domain.mesh(model.domain.level_within(_CELLS[model.domain.dimension]))
    points, arrays, maps = mesh.points + mesh.origin, {}, list[HoleMap]()
    for name, measured in model.measured.items():
        moments = arrays[f"{name}_mean"], arrays[f"{name}_std"] = _moments(model, name, points)
        if mesh.dimension < 3:
            holes, axes = measured.holes, COORDINATES[: mesh.dimension]
            maps.append(
                HoleMap(name, axes, points, mesh.cells, *moments, holes.points, holes.values)
            )
        elif draw:
            maps += _slices(model, name)
    write_snapshot(folder / "conditioned.vtu", Snapshot(points, mesh.cells, arrays))
    if draw:
        from gslf_uq.output.hole_maps import draw_hole_maps  # slow to import

        draw_hole_maps(folder / "conditioned.png", maps)


def _moments(model: Model, name: str, points: Floats) -> tuple[Floats, Floats]:
    if jump := model.fields.jumps.get(name):
        return _of_jumps(jump.field, points)
    field = model.fields.gaussians[name]
    return field.mean_at(points), np.sqrt(field.variance(points))


def _of_jumps(field: JumpField, points: Floats) -> tuple[Floats, Floats]:
    """The mean and spread of draws that share their noise over all points, for a smooth map."""
    gaussian = field.gaussian
    assert isinstance(gaussian, ConditionedField) and gaussian.ensemble
    rng, (mean, deviation) = np.random.default_rng(0), np.empty((2, len(points)))
    particles = ((np.arange(_DRAWS) + 0.5) / _DRAWS * len(gaussian.ensemble)).astype(np.intp)
    normals = rng.permutation(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))
    seeds = Seeds(rng.integers(2**32, size=(_DRAWS, 4), dtype=np.uint32))
    profiles = field.profiles(seeds)
    if isinstance(field, ConditionedGSLF):
        profiles = field.profiles_of(particles, seeds)
    for part in chunks(len(points), 2**22 // _DRAWS):
        values, variance = gaussian.kriging.of_members(points[part], particles)
        for k, w in enumerate(values):
            w[:] = profiles.profile(k)(w + normals[k] * np.sqrt(variance))
        mean[part], deviation[part] = values.mean(axis=0), values.std(axis=0)
    return mean, deviation


def _slices(model: Model, name: str) -> Iterator[HoleMap]:
    """A plan and a section of the domain's box through a middle hole, with the holes near each."""
    holes, box = model.measured[name].holes, model.domain.box
    for across, along in ((2, [0, 1]), (1, [0, 2])):
        places = holes.points[:, across]
        cut = float(np.clip(np.sort(places)[len(places) // 2], *box[:, across]))
        flat = lattice([*np.linspace(box[0, along], box[1, along], _SLICE).T]).reshape(-1, 2)
        near = holes[np.abs(places - cut) <= 0.05 * np.ptp(box[:, across])]
        yield HoleMap(
            f"{name} at {COORDINATES[across]} = {cut:.7g}",
            [COORDINATES[axis] for axis in along],
            flat,
            None,
            *_moments(model, name, np.insert(flat, across, cut, axis=1)),
            near.points[:, along],
            near.values,
        )
