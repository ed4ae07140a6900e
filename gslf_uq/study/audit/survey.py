"""The audit of an estimate before it samples: its method, the levels to trust, and all findings."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gslf_uq.adaptivity.on_arrays import OnMesh
from gslf_uq.choices import Method
from gslf_uq.study.audit.details import audit_details, feel_narrow_loads
from gslf_uq.study.audit.dirichlet import infinite_fluxes
from gslf_uq.study.audit.extremes import audit_extremes
from gslf_uq.study.audit.findings import MOST_HIDDEN, Doubt, Findings
from gslf_uq.study.audit.levels import DataAudit
from gslf_uq.study.audit.loads import LoadAudit, tracing_level
from gslf_uq.study.audit.misfit import audit_misfit
from gslf_uq.study.audit.paths import misplaces_paths, settling_level
from gslf_uq.study.audit.probes import Probes
from gslf_uq.study.audit.rarity import audit_rarity, has_random_branches
from gslf_uq.study.audit.refining import Comparison
from gslf_uq.study.audit.resolution import Resolution
from gslf_uq.study.audit.starts import audit_starts
from gslf_uq.study.audit.trials import over_trials
from gslf_uq.study.audit.wells import audit_wells
from gslf_uq.study.model.model import Model

# Plain Monte Carlo claims nothing of the mesh, so it can stand by a level that misses more.
_MOST_MISSED = 0.25
_BLIND = 0.5  # a level that misses more is of no use even as the coarsest
_THIN = 0.3  # of the data, that level 2 misses where features are thin
_NOTABLE = 0.02
_CHEAP_CELLS = 10_000
_SOLVER_SLACK = 100


class Survey(NamedTuple):
    """The audit's outcome. Differences of levels tell of the bias from `regular_level` on."""

    method: Method
    regular_level: int
    findings: Findings
    notes: list[str]


def wants_fitting(model: Model, data: DataAudit, finest: int, has_samples: bool) -> bool:
    """Whether uniform meshes should give way to fitted ones, where a study names neither.

    A run that `has_samples` goes on with them as long as cheap levels can resolve its data.
    """
    if _has_uncertain_jumps(model):
        return not has_samples
    uniform, fitted = data.trusted_level("uniform"), data.trusted_level("fitted")
    is_thin = not has_samples and data.unresolved("uniform")[1] > _THIN
    is_dear = uniform > min(model.domain.level_within(_CHEAP_CELLS), finest)
    if fitted < uniform and fitted <= finest and (is_thin or is_dear):
        return True
    if not has_samples and misplaces_paths(model, finest):
        return True
    # A jump at a fixed place is misplaced alike in all samples, however many there are.
    unfitted, left = (data.hidden(method)[2] for method in ("uniform", "fitted"))
    is_fixed = model.pde.follows_formulas(model.domain.mesh(1))
    return is_fixed and not has_samples and bool(unfitted > max(_NOTABLE, 4 * left))


def _has_uncertain_jumps(model: Model) -> bool:
    """Whether an uncertain number may move a formula's jump, or give it to few samples."""
    pde, mesh = model.pde, model.domain.mesh(1)
    level_functions = (name for name in pde.coefficient_jumps if name not in model.fields.jumps)
    places = [name for name in level_functions if pde.interfaces.varies_in_space(name)]
    numbers = model.fields.numbers_of(pde.coefficient_names)
    return bool(numbers) and any(pde.interfaces.may_cut(name, mesh.simplices) for name in places)


def survey(
    model: Model,
    data: DataAudit,
    loads: Mapping[str, LoadAudit],
    fields: Resolution,
    probes: Probes,
    method: Method,
    finest: int,
) -> Survey:
    table, equation = model.study.sampling, model.equation
    assert table is not None
    is_plain, trusted = not table.is_multilevel, data.trusted_level(method)
    sizes, heads, head_range = equation.scales(lambda: _coarse_solutions(model))
    error = _SOLVER_SLACK * equation.tolerance + sum(audit.error for audit in loads.values())
    hidden = data.hidden(method)[:finest]
    keys = model.study.level_key, f"{model.study.kind}.method"
    most_missed = _MOST_MISSED if is_plain else MOST_HIDDEN
    misses_data = bool(data.unresolved(method)[finest - 1] > most_missed)
    # Level 0, beneath fitted meshes, is the uniform level 1.
    coarsest = 0.0 if misses_data else data.unresolved("uniform")[0]
    parted, near_wells = audit_wells(model, method, finest)
    findings = Findings(
        hidden=hidden.tolist(),
        missed=data.doubt(method, finest, *keys) if hidden[-1] else None,
        misses_data=misses_data,
        first_useful_level=data.trusted_level(method, _BLIND) if coarsest > _BLIND else 0,
        first_sound_level=trusted if coarsest > MOST_HIDDEN else 0,
        rounding={name: error * size for name, size in sizes.items()},
        head_range=head_range,
        heads=[*heads],
        opaque=_opaque(model),
        fields=fields.errors,
        rare=audit_rarity(model, data.coefficients, loads),
        extremes=[*audit_extremes(model, probes)],
        details=audit_details(Comparison(model, probes, method, finest)),
        misfit=audit_misfit(model, probes, method, finest),
        certain=[
            *infinite_fluxes(model),
            *_erratic(model),
            *audit_starts(model),
            *near_wells,
            *fields.certain,
        ],
    )
    notes = []
    if method != table.method:
        level = min(max(data.trusted_level(table.method) - 1, 1), 4)
        cause = data.cause(table.method, level)
        if _has_uncertain_jumps(model):
            cause = "Uniform meshes may misplace the jumps of a formula with uncertain numbers."
        elif equation.ends and data.hidden(table.method)[level - 1] < _NOTABLE:
            cause = "Uniform meshes misplace jumps that a particle meets."
        notes.append(
            f"{cause} The cure is "
            f'estimate.method = "{method}", which is used, since the study names no method.'
        )
    elif not is_plain and 2 < trusted <= finest:
        fitting = data.trusted_level("fitted")
        cure = f' With estimate.method = "fitted" it would be from level {max(fitting, 2)} on.'
        notes.append(
            f"{data.cause(method, trusted - 1)} The bias is judged from level {trusted} on."
            + cure * (fitting < trusted)
        )
    local, narrow = feel_narrow_loads(model), [model.pde.loads[name] for name in model.pde.sharp]
    tracing = max((tracing_level(model, load) for load in narrow if local), default=1)
    if is_plain and tracing > finest:
        cause = f"Sources and sinks cancel within the cells of level {finest}, hiding their heads."
        findings.certain.append(Doubt.cured_by(cause, {keys[0]: tracing + 1}).about(*local))
    # One sample a level is cheap, and more levels show erratic convergence.
    cheap = 1 if model.is_random else min(model.domain.level_within(_CHEAP_CELLS), finest - 1)
    settled = settling_level(model, method, finest) if model.is_random and not is_plain else 1
    return Survey(method, max(2, trusted, tracing, cheap, parted, settled), findings, notes)


def _coarse_solutions(model: Model) -> list[OnMesh]:
    is_cheap = model.pde.is_random and model.domain.cell_count(1) < _CHEAP_CELLS
    level, solution = model.trial_level(100), model.discretisation.solution
    return over_trials(model, 5 if is_cheap else 1, lambda s: solution(s, "uniform", level))


def _opaque(model: Model) -> list[str]:
    """The quantities that may hide a comparison: in a function, or in a load that is mostly 0."""
    pde, equation, names = model.pde, model.equation, []
    if equation.is_black_box or not pde.is_random:
        return equation.quantities if pde.is_random else []
    loads = *(load.part for load in pde.loads.values()), *pde.rates.values()
    is_sparse = any(has_random_branches(model, part) for part in loads)
    for name, table in model.study.quantities.items():
        is_given = table.flux and not equation.is_open[model.domain.boundary(table.flux)].any()
        if not (table.formula or is_given) and (table.function or is_sparse):
            names.append(name)
    return names


def _erratic(model: Model) -> Iterator[Doubt]:
    if names := model.equation.erratic:
        yield Doubt(
            cause=f"Solving one sample twice gave two values of {', '.join(names)}, so the samples "
            "may not be independent.",
            cure="Take all random numbers from [fields], and keep nothing from call to call.",
            quantities=[*names],
        )
