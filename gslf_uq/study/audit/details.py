"""Details of the formulas that are smaller than the cells: a hole in a wall, a well, a ripple.

No line is likely to meet one, and whether it matters depends on the flow. So interval arithmetic
finds them, each level is refined around them, and a few samples are solved on both meshes.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gslf_uq.adaptivity.on_arrays import OnMesh
from gslf_uq.arrays import Floats, Mask
from gslf_uq.choices import Method, is_adaptive, is_fitted
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.sample import Simplices
from gslf_uq.study.audit import refining
from gslf_uq.study.audit.findings import Details
from gslf_uq.study.audit.leakage import audit_leakage
from gslf_uq.study.audit.paths import audit_paths
from gslf_uq.study.audit.rasters import audit_rasters
from gslf_uq.study.audit.refining import Comparison
from gslf_uq.study.audit.trials import over_trials
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import OPERATOR_LOADS, Datum, PdeSample
from gslf_uq.study.model.piecewise import Piecewise, Placed

_CURVED = 0.05  # a level-set function's bulge in a cell, as a share of its range at the corners
_CONCENTRATED = 0.05  # of a narrow load, in one cell
_RIPPLE = 0.05  # of the range of the Dirichlet data, beyond their values at a facet's corners


def audit_details(compared: Comparison) -> Details | None:
    """The bias from small details of all kinds together. None, if level 1 has no such detail."""
    audits = _of_formulas, audit_rasters, audit_leakage, audit_paths
    if not (found := [each for audit in audits if (each := audit(compared))]):
        return None
    bias = {n: np.sum([each.bias[n] for each in found], axis=0).tolist() for n in found[0].bias}
    largest = max(found, key=lambda each: sum(map(sum, each.bias.values())))
    return Details(doubt=largest.doubt, bias=bias)


def _of_formulas(compared: Comparison) -> Details | None:
    model, method, meshes = compared.model, compared.method, dict[int, SimplexMesh]()
    found = over_trials(model, 1, lambda sample: _refined(model, sample, model.domain.mesh(1)))
    if not found or not (depth := found[0][1]):
        return None

    def change(sample: PdeSample, level: int, plain: OnMesh) -> Floats:
        if is_adaptive(method) or sample.realisation.numbers or level not in meshes:
            meshes[level] = _refined(model, sample, plain.mesh.background)[0]
        return compared.change(sample, plain, compared.solve(sample, meshes[level]))

    if not (changes := compared.changes(compared.levels(depth), change)):
        return None
    hidden, mesh = refining.to_all_levels(np.max(changes, axis=0), depth), found[0][0]
    place = refining.place(mesh.simplices.midpoints.x[:, mesh.volumes.argmin()])
    cause = f"The data have details that are smaller than the cells, as near {place}."
    cure = "Make level 1 as fine as they are around them, as with a mesh from gmsh."
    better: Method = "fitted-adaptive" if is_fitted(method) else "adaptive"
    return compared.details(
        hidden, depth, cause, cure, better if "source" in model.pde.sharp else None
    )


def _refined(model: Model, sample: PdeSample, mesh: SimplexMesh) -> tuple[SimplexMesh, int]:
    return refining.refined(mesh, lambda m: np.any([*_holding_details(model, sample, m)], axis=0))


def _holding_details(model: Model, sample: PdeSample, mesh: SimplexMesh) -> Iterator[Mask]:
    pde = model.pde
    yield np.zeros(len(mesh.cells), bool)
    for part in pde.coefficients.values():
        yield _with_small_shapes(model, part, sample, mesh.simplices)
    # Narrow loads are integrated accurately, so only heads feel how the mesh spreads them.
    # Through leakage and river beds, the heads decide the fluxes too.
    for name, size in pde.sharp.items():
        simplices, measures = (load := pde.loads[name]).support(mesh)
        is_felt = feel_narrow_loads(model) or name in OPERATOR_LOADS
        if is_felt and simplices.corners.shape[1] > 1:
            peaks = np.abs(Datum(sample, load.part).bounds(simplices)).max(axis=0)
            yield load.cells_at(mesh, peaks * measures > _CONCENTRATED * size)
    for data in pde.interpolated:
        # On all cells, the roughness of a field is no detail: the levels show it.
        is_rough = data.facets is None and data.names & pde.field_names
        if data.names and not is_rough and (mesh.dimension > 1 or data.facets is None):
            yield data.cells_at(mesh, _with_ripples(data, sample, mesh))


def feel_narrow_loads(model: Model) -> list[str]:
    """The measured quantities but for fluxes, which balance a load however it is spread."""
    tables = model.study.quantities
    return [n for n in model.equation.quantities if not (n in tables and tables[n].flux)]


def _with_ripples(data: Placed, sample: PdeSample, mesh: SimplexMesh) -> Mask:
    """The simplices within which the data may go well beyond their values at the corners."""
    (simplices, _), datum = data.support(mesh), Datum(sample, data.part)
    low, high = datum.bounds(simplices)
    corners = datum(data.sites(mesh, "P1")).reshape(len(simplices), -1)
    beyond = np.maximum(corners.min(axis=1) - low, high - corners.max(axis=1))
    return beyond > _RIPPLE * np.ptp(corners) + 1e-9 * np.abs(corners).max(axis=1)


def _with_small_shapes(model: Model, part: Piecewise, sample: PdeSample, cells: Simplices) -> Mask:
    """The cells in which a fixed interface is sharply curved, or a thin band ends."""
    interfaces = model.pde.interfaces
    is_curved, is_thin, interfaces_met = np.zeros((3, len(cells)), int)
    fixed = [name for name in part.level_sets if interfaces.is_fixed(name)]
    reach = part.reach(cells) if fixed else {}
    for name in fixed:
        level_function = interfaces.board.level_functions[name]
        low, high, _ = level_function.bounds(
            interfaces.ranges(level_function, cells, None, sample.realisation.numbers)
        )
        values = partial(interfaces.evaluate, level_function, sample.realisation)
        corners, middle = values(cells.vertices)[cells.corners], values(cells.midpoints)
        finite = np.concatenate([bound[np.isfinite(bound)] for bound in (low, high, middle)])
        levels, span = interfaces.board.levels(name, finite.min(), finite.max()), np.ptp(corners, 1)
        touched, near = (
            levels.searchsorted(high + margin) - levels.searchsorted(low - margin)
            for margin in (1e-9 * span, 2 * span)
        )
        met = (touched > 0) & reach[name]
        is_curved |= met & (np.abs(middle - corners.mean(axis=1)) > _CURVED * span)
        is_thin |= met & (near > 1)
        interfaces_met += met
    return (is_curved | is_thin & (interfaces_met > 1) & (cells.corners.shape[1] > 2)) > 0
