"""What `gslf-uq check` tells of a valid study: its mesh, fields, audit, time and memory."""

from collections.abc import Iterator

from gslf_uq.montecarlo.running.process import limit_threads
from gslf_uq.study.file.reading import StudyFile
from gslf_uq.study.kinds.audited import AuditedPlan
from gslf_uq.study.kinds.plan import Plan
from gslf_uq.study.model import sizes
from gslf_uq.study.runner import compile_for, make_plan
from gslf_uq.study.timing import describe_time


def check(file: StudyFile) -> Iterator[str]:
    """The lines that describe a study. Its time comes from trial solves on small meshes."""
    plan = make_plan(file)
    model, domain = plan.model, plan.model.domain
    finest = domain.cell_count(plan.finest_level)
    yield f"{file.label} is a valid study of kind '{file.study.kind}'."
    yield (
        f"Domain: {domain.dimension}D, with {domain.cell_count(1):,} cells on level 1 and "
        f"{finest:,} on level {plan.finest_level}."
    )
    for title, groups, unit in (
        ("Boundaries", domain.boundaries, "facets"),
        ("Regions", domain.regions, "cells"),
    ):
        yield f"{title}:"
        yield from (f"  {name} ({mask.sum():,} {unit})" for name, mask in groups.items())
    for name, sampler in model.fields.samplers.items():
        grid = f", grid step {sampler.grid_step:.3g}" if sampler.grid_step else ""
        terms = f", {sampler.terms:,} terms" if sampler.terms else ""
        yield f"Field {name}: {sampler.method} sampler{grid}{terms}."
    yield from (f"Field {name}: {known.summary}." for name, known in model.known.items())
    for name, table in model.fields.own.items():
        yield f"Field {name}: your own, of {table.size:,} normal numbers."
    for first, *others in model.fields.entries.values():
        name = " to ".join([first, *others[-1:]])
        low, middle, high = map(model.fields.numbers[first].at, (-1.645, 0, 1.645))
        yield f"Number {name}: median {middle:.4g}, and 90% between {low:.4g} and {high:.4g}."
    yield from model.equation.summary()
    if count := len(model.observations):
        yield f"Observations: {count:,}."
    yield from _audit(plan)
    yield from (f"Note: {note}" for note in plan.notes)
    memory = sizes.memory(finest * model.equation.weight, domain.dimension)
    yield f"Memory: up to about {memory / 1e9:.1f} GB a rank."
    with limit_threads():
        compile_for(plan)
        yield describe_time(plan)


def _audit(plan: Plan) -> Iterator[str]:
    pde = plan.model.pde
    if pde.coefficient_names or plan.data.unresolved("uniform").any():
        yield "Share of the data in features that a level misses:"
        methods = dict.fromkeys([*plan.methods, "uniform", "fitted"])
        if not pde.coefficient_jumps:
            methods = dict.fromkeys(plan.methods)
        yield from plan.data.table(list(methods), max(plan.finest_level, 6))
    for load, audit in plan.loads.items():
        name = pde.loads[load].label
        rule = "so it is integrated adaptively" if audit.is_sharp else "and is used"
        yield f"On level 1 the rule of degree 2 errs by {audit.missed:.2%} of the {name}, {rule}."
    if isinstance(plan, AuditedPlan):
        findings = plan.findings
        for error in findings.fields:
            biases = ", ".join(f"{name} {bias:.2g}" for name, bias in error.bias.items())
            yield f"Bias from a field: {biases}. {error.doubt.cause}"
        if (details := findings.details) and any(map(any, details.bias.values())):
            yield f"{details.doubt.cause} Their bias, from level 1 on:"
            for name, row in details.bias.items():
                yield f"  {name}: {', '.join(f'{bias:.2g}' for bias in row[:9])}"
        if misfit := findings.misfit:
            biases = ", ".join(f"{name} {bias:.2g}" for name, bias in misfit.at(1).items())
            yield f"{misfit.doubt.cause} Their bias is up to: {biases}. {misfit.doubt.cure}"
        missed = [findings.missed] if findings.misses_data and findings.missed else []
        yield from (f"Warning: {doubt.cause} {doubt.cure}" for doubt in missed + findings.certain)
