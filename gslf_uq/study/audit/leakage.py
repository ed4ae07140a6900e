"""Boundary layers of leakage. The head forgets a boundary within the leakage factor √(a/c).

Cells that are wider than that are all wrong in the same way, so their levels may agree. Each level
is refined along the boundaries and the edges of leaky zones, and samples are solved on both meshes.
"""

import math
from functools import partial

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.choices import Method, is_fitted
from gslf_uq.coefficients.fitting import fitted_to
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.study.audit import refining
from gslf_uq.study.audit.findings import Details
from gslf_uq.study.audit.probes import Probes
from gslf_uq.study.audit.trials import over_trials
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import Datum, PdeSample

_WIDE, _FINE = 2.0, 0.7  # leakage factors: of a cell that is doubted, and of a refined one
_EDGE = 10.0  # the ratio of the reaction across the edge of a zone
_GROWING = 0.25  # of the whole change, in the last halving


def audit_leakage(model: Model, probes: Probes, method: Method, finest: int) -> Details | None:
    """None, if level 1 resolves the layers."""
    if not model.equation.leaks:
        return None
    count, mesh = refining.TRIALS if model.pde.is_random else 1, model.domain.mesh(1)
    found = over_trials(model, count, lambda _, sample: _widths(model, sample, mesh))
    if not found or (widths := np.max(found, axis=0)).max() <= _WIDE:
        return None
    depth = math.ceil(math.log2(widths.max() / _WIDE))
    trial = partial(_changes, model, probes, method, refining.levels_to_try(model, depth))
    if not (changes := over_trials(model, count, trial)):
        return None
    hidden = refining.to_all_levels(np.median(changes, axis=0).T, depth)
    worst = int(widths.argmax())
    factor = np.ptp(mesh.simplices.x[:, worst], axis=1).max() / widths[worst]
    cause = (
        f"Leakage confines the change of head to a layer about {factor:.2g} wide, which is less "
        f"than the cells, as near {refining.place(mesh.simplices.midpoints.x[:, worst])}."
    )
    cure = "Make level 1 finer along the boundary or the leaky zone there, as gmsh can."
    doubt = refining.doubt_below(model, depth + 2, cause, cure, None)
    bias = dict(zip(probes.names, hidden[:, :finest].tolist(), strict=True))
    return Details(doubt=doubt, bias=bias)


def _changes(
    model: Model, probes: Probes, method: Method, levels: range, _: int, sample: PdeSample
) -> Floats:
    """The size of what resolving the layers does to each quantity, as levels × quantities."""
    rows, discretisation, steps = [], model.discretisation, list[SimplexMesh]()

    def mark(mesh: SimplexMesh) -> Mask:
        steps[:] = *steps[-1:], mesh
        return _widths(model, sample, mesh) > _FINE

    def measured(mesh: SimplexMesh) -> Floats:
        mesh = fitted_to(mesh, sample) if is_fitted(method) else mesh
        return probes.measure(sample, discretisation.problem.solve(sample, mesh))

    for plain in discretisation.solutions(sample, method, levels):
        steps.clear()
        mesh = refining.refined(plain.mesh.background, mark)[0]
        change = abs((values := measured(mesh)) - probes.measure(sample, plain))
        if (left := _widths(model, sample, mesh).max()) > _FINE:
            # Under a river bed or an inflow, each halving may do twice as much as the one before.
            last = abs(values - measured(steps[0]))
            change += last * np.where(last > _GROWING * change, left, 1)
        rows.append(change)
    return np.array(rows)


def _widths(model: Model, sample: PdeSample, mesh: SimplexMesh) -> Floats:
    """Of the cells that hold a layer, in leakage factors. The others have 0."""
    pde, sites = model.pde, mesh.cell_sites("DG0")
    c = np.broadcast_to(sample.datum("reaction")(sites), len(sites))
    a = [np.broadcast_to(Datum(sample, p)(sites), len(sites)) for p in pde.coefficients.values()]
    widths = (np.ptp(mesh.simplices.x, axis=2) * np.sqrt(c / np.array(a))).max(axis=0)
    least = np.full(len(mesh.points), np.inf)
    np.minimum.at(least, mesh.cells, c[:, None])
    is_crossed = model.equation.is_open | pde.parts["boundary"].part.may_act
    least[mesh.facets[is_crossed[mesh.facet_roots]]] = 0
    return np.where(_EDGE * least[mesh.cells].min(axis=1) < c, np.nan_to_num(widths), 0)
