"""Heads near a well. Cells that are larger than the distance smear the cone of depression."""

from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.choices import Method, is_adaptive
from gslf_uq.flow.wells import distances
from gslf_uq.meshes.locating import locate
from gslf_uq.study.audit.findings import Doubt, advice, grouped
from gslf_uq.study.audit.refining import MOST_ADVISED_CELLS
from gslf_uq.study.model.model import Model


def audit_wells(model: Model, method: Method, finest: int) -> tuple[int, list[Doubt]]:
    """The first level that parts every point from the wells, and doubts where none does."""
    table, needed, doubts = model.study.sampling, 1, []
    assert table is not None
    for quantity, well, gap, level in sorted(_parting_levels(model), key=itemgetter(2)):
        level += table.is_multilevel
        if level <= finest:
            needed = max(needed, 1 if is_adaptive(method) else level)
            continue
        key = model.study.level_key
        is_in_reach = model.domain.cell_count(level) <= MOST_ADVISED_CELLS
        cure = (
            f"Make level 1 finer around the well, with cells of about {4 * gap:.2g}, as gmsh can."
        )
        doubt = Doubt(
            cause=f"The head {quantity} is {gap:.3g} from the well '{well}', which the cells of "
            f"level {finest} are too large to resolve.",
            cure=f"{advice({key: level})} Or else: {cure}" if is_in_reach else cure,
            settings={key: level} if is_in_reach else {},
            topic="head near a well",
        )
        doubts.append(doubt.about(quantity))
    return needed, grouped(doubts)


def _parting_levels(model: Model) -> Iterator[tuple[str, str, float, int]]:
    """Yield each point and well, their distance, and the first level with cells that small."""
    if model.domain.dimension == 1:
        return
    for name, table in model.study.quantities.items():
        for well, ends in model.equation.wells.items() if table.point else ():
            position = model.domain.position(table.point or ())
            gap = float(distances(position, ends))
            size = max(_size_at(model, place, ends) for place in (position, ends.mean(axis=0)))
            yield name, well, gap, max(1 + int(np.ceil(np.log2(size / gap))), 1)


def _size_at(model: Model, position: Floats, ends: Floats) -> float:
    """The size of the level-1 cell at a position, across the well's screen."""
    mesh = model.domain.mesh(1)
    corners, along = mesh.points[mesh.cells[locate(mesh, position)[0]]], ends[-1] - ends[0]
    edges = corners[:, None] - corners
    edges -= (edges @ along / (along @ along or 1))[..., None] * along
    return float(np.linalg.norm(edges, axis=-1).max())
