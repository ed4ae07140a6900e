"""Boundary layers of leakage. The head forgets a boundary within the leakage factor √(a/c).

Cells that are wider than that are all wrong in the same way, so their levels may agree. Each level
is refined along the boundaries and the edges of leaky zones, and samples are solved on both meshes.
"""

import math
from functools import partial

import numpy as np

from gslf_uq.adaptivity.on_arrays import OnMesh
from gslf_uq.arrays import Floats, Mask
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.study.audit import refining
from gslf_uq.study.audit.findings import Details
from gslf_uq.study.audit.refining import Comparison, over_few
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import Datum, PdeSample

_WIDE, _FINE = 2.0, 0.7  # leakage factors: of a cell that is doubted, and of a refined one
_EDGE = 10.0  # the ratio of the reaction across the edge of a zone
_GROWING = 0.25  # of the whole change, in the last halving


def audit_leakage(compared: Comparison) -> Details | None:
    """The bias from boundary layers of leakage. None, if level 1 resolves them."""
    model, mesh = compared.model, compared.model.domain.mesh(1)
    found = model.equation.leaks and over_few(model, lambda sample: _widths(model, sample, mesh))
    if not found or (widths := np.max(found, axis=0)).max() <= _WIDE:
        return None
    depth = math.ceil(math.log2(widths.max() / _WIDE))
    if not (changes := compared.changes(compared.levels(depth), partial(_change, compared))):
        return None
    hidden = refining.to_all_levels(np.median(changes, axis=0), depth)
    worst = int(widths.argmax())
    factor = np.ptp(mesh.simplices.x[:, worst], axis=1).max() / widths[worst]
    cause = (
        f"Leakage confines the change of head to a layer about {factor:.2g} wide, which is less "
        f"than the cells, as near {refining.place(mesh.simplices.midpoints.x[:, worst])}."
    )
    cure = "Make level 1 finer along the boundary or the leaky zone there, as gmsh can."
    return compared.details(hidden, depth, cause, cure)


def _change(compared: Comparison, sample: PdeSample, level: int, plain: OnMesh) -> Floats:
    """The size of what resolving the layers does to each quantity."""
    steps: list[SimplexMesh] = []

    def mark(mesh: SimplexMesh) -> Mask:
        steps[:] = *steps[-1:], mesh
        return _widths(compared.model, sample, mesh) > _FINE

    mesh = refining.refined(plain.mesh.background, mark)[0]
    change = compared.change(sample, plain, detailed := compared.solve(sample, mesh))
    if (left := _widths(compared.model, sample, mesh).max()) > _FINE:
        # Under a river bed or an inflow, each halving may do twice as much as the one before.
        last = compared.change(sample, compared.solve(sample, steps[0]), detailed)
        change += last * np.where(last > _GROWING * change, left, 1)
    return change


def _widths(model: Model, sample: PdeSample, mesh: SimplexMesh) -> Floats:
    """The width in leakage factors of each cell that holds a layer, and 0 for the others."""
    pde, sites = model.pde, mesh.cell_sites("DG0")
    c = np.broadcast_to(sample.datum("reaction")(sites), len(sites))
    a = [np.broadcast_to(Datum(sample, p)(sites), len(sites)) for p in pde.coefficients.values()]
    widths = (np.ptp(mesh.simplices.x, axis=2) * np.sqrt(c / np.array(a))).max(axis=0)
    least = np.full(len(mesh.points), np.inf)
    np.minimum.at(least, mesh.cells, c[:, None])
    is_crossed = model.equation.is_open | pde.parts["boundary"].part.may_act
    least[mesh.facets[is_crossed[mesh.facet_roots]]] = 0
    return np.where(_EDGE * least[mesh.cells].min(axis=1) < c, np.nan_to_num(widths), 0)
