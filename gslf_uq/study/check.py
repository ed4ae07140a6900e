"""What `gslf-uq check` tells of a valid study: its mesh, fields, time and memory."""

from collections.abc import Iterator

from gslf_uq.montecarlo.threads import limit_threads
from gslf_uq.study import sizes
from gslf_uq.study.reading import StudyFile
from gslf_uq.study.runner import compile_for, make_plan
from gslf_uq.study.timing import describe_time


def check(file: StudyFile) -> Iterator[str]:
    """Lines for the user. The time comes from solving sample 0 on small meshes."""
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
    yield from (f"Note: {note}" for note in plan.notes)
    yield f"Memory: up to about {sizes.memory(finest, domain.dimension) / 1e9:.1f} GB a rank."
    with limit_threads():
        compile_for(plan)
        yield describe_time(plan)
