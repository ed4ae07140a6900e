"""Running a study on all ranks, and replaying one of its samples."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from gslf_uq.compat import stored_runs
from gslf_uq.compat.corrections import refuse_to_mix
from gslf_uq.environment import versions
from gslf_uq.errors import InputError
from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.running.collective import agreed, on_root, sample_groups
from gslf_uq.montecarlo.running.identity import describe, holds_objects
from gslf_uq.montecarlo.running.inputs import InputFiles, UserCode
from gslf_uq.montecarlo.running.launcher import check_launcher
from gslf_uq.montecarlo.running.manifest import check_folder, stored_identity
from gslf_uq.montecarlo.running.process import keep_freed_memory, limit_threads
from gslf_uq.study.audit.trials import forget_trials
from gslf_uq.study.file.reading import Source, StudyFile, blaming, read_study
from gslf_uq.study.kinds.audited import AuditedPlan
from gslf_uq.study.kinds.convergence.plan import ConvergencePlan
from gslf_uq.study.kinds.estimate.plan import EstimatePlan
from gslf_uq.study.kinds.plan import Plan
from gslf_uq.study.kinds.sequential.plan import PosteriorPlan, SubsetPlan
from gslf_uq.study.kinds.stored import StoredRun
from gslf_uq.study.measured_maps import write_measured
from gslf_uq.study.model.model import Model
from gslf_uq.study.results import write_report
from gslf_uq.study.snapshots import write_sample, write_statistics

type Folder = str | os.PathLike[str]


def load(study: Source, overrides: Mapping[str, Any] | None = None) -> Model:
    """Read and check a study, to solve single samples of it on this rank.

    Args:
        study: A study file, or a dict of its tables.
        overrides: Values by dotted key, as `--set` gives them.

    Returns:
        The model, whose samples are those of a run of the study.
    """
    file = read_study(study, overrides)
    with blaming(file.label):
        plan = _plan_of(Model.of(file, MPI.COMM_SELF), MPI.COMM_SELF, None)
        with limit_threads():
            plan.correct(MPI.COMM_SELF, None)
    forget_trials()
    return plan.model


def run(
    study: Source,
    out: Folder | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    ranks_per_sample: int = 1,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    pictures: bool = True,
    quiet: bool = False,
) -> dict[str, Any]:
    """Run or resume a study on all ranks of `comm`.

    Args:
        study: A study file, or a dict of its tables.
        out: The output folder; by default out/NAME, after the study file.
        overrides: Values by dotted key, as `--set` gives them.
        ranks_per_sample: The size of the groups of ranks that solve one problem together.
        comm: The ranks that share the work.
        pictures: Whether to draw the fields and meshes.
        quiet: Whether to hide the progress.

    Returns:
        The content of results.json.
    """
    check_launcher(MPI.COMM_WORLD)
    file = agreed(comm, lambda: read_study(study, overrides))
    folder = output_folder(file, out)
    group = sample_groups(comm, ranks_per_sample)
    keep_freed_memory()
    files = agreed(comm, lambda: InputFiles(folder, file.folder))
    has_code = file.study.names_code or holds_objects(file.study)
    try:
        with limit_threads(), files.watching() if has_code else nullcontext():
            plan = agreed(comm, lambda: make_plan(file, comm, group, folder))
            slack = stored_runs.CUT_SLACK * plan.is_fitted
            code = UserCode(files, plan.record, plan.rounding, slack) if has_code else None
            arguments = folder, plan.identity(), _metadata(plan, comm.size), comm, ranks_per_sample
            with Driver(*arguments, quiet=quiet, user_code=code) as driver:
                # One rank compiles, and the others load what it has cached.
                on_root(comm, lambda: compile_for(plan, group.size > 1))
                agreed(comm, lambda: compile_for(plan, group.size > 1))
                plan.run(driver)
                return driver.interruptibly(lambda: _finish(plan, driver, pictures, group.size > 1))
    finally:
        if group.size > 1:
            group.Free()


def replay(file: StudyFile, index: int, out: Folder | None, pictures: bool) -> Path:
    """Write one sample's ParaView files and pictures, and return their folder."""
    folder = output_folder(file, out)
    plan = make_plan(file, folder=folder)
    if (folder / "samples").exists():
        check_folder(folder, plan.identity())
    with limit_threads():
        folder = write_sample(plan.model, plan.solves(index), index, folder / "paraview", pictures)
        # The run solved more than is shown, and a failure may have been in any of it.
        plan.record(index)
    return folder


def output_folder(file: StudyFile, out: Folder | None) -> Path:
    """The folder `out`, or else the study's default one."""
    return Path("out", file.name) if out is None else Path(out)


def make_plan(
    file: StudyFile,
    comm: MPI.Intracomm = MPI.COMM_SELF,
    group: MPI.Intracomm = MPI.COMM_SELF,
    folder: Path | None = None,
) -> Plan:
    """Check and audit a study, which is to go on with any run of it in `folder`. Collective."""
    study = file.study
    stored = on_root(comm, lambda: stored_identity(folder) if folder else None)
    with blaming(file.label):
        if group.size > 1 and (
            study.estimate is None
            or (study.kind, study.estimate.method) != ("estimate", "uniform")
            or study.estimate.estimator == "subset"
            or any(q.function or q.travel_time for q in study.quantities.values())
        ):
            raise InputError(
                "--ranks-per-sample is offered only for studies of kind 'estimate' with method "
                "'uniform' and no Python functions, travel times or subsets. Leave it out."
            )
        model = agreed(comm, lambda: Model.of(file, comm, stored))
        plan = agreed(comm, lambda: _plan_of(model, group, folder))
        with limit_threads():
            plan.prepare(comm, stored)
    forget_trials()
    if folder and stored:
        refuse_to_mix(folder, stored, plan.identity())
    return plan


def _plan_of(model: Model, group: MPI.Intracomm, folder: Path | None) -> Plan:
    if (table := model.study.sampling) is None:
        return ConvergencePlan(model)
    if model.study.kind == "posterior":
        return PosteriorPlan(model, folder)
    if table.estimator == "subset":
        return SubsetPlan(model, folder)
    return EstimatePlan(model, group)


def compile_for(plan: Plan, distributed: bool = False) -> None:
    """Compile the forms that a plan's methods need."""
    plan.model.equation.prepare([*dict.fromkeys(plan.methods)], distributed)


def _metadata(plan: Plan, ranks: int) -> dict[str, Any]:
    model = plan.model
    study = describe(model.file.study)
    for name, sampler in model.fields.samplers.items():
        steps = sampler.grid_steps
        step = sampler.grid_step if np.allclose(steps, steps[0], atol=0) else steps.tolist()
        chosen = {"sampler": sampler.method, "grid_step": step, "terms": sampler.terms}
        study["fields"][name] |= {key: value for key, value in chosen.items() if value is not None}
    for name, jump in model.fields.jumps.items():
        if jump.step:
            study["fields"][name]["levy"]["step"] = jump.step
    if isinstance(plan, AuditedPlan):
        study[model.study.kind]["method"] = plan.table.method
    provenance = {"name": model.file.name, "study": study, "versions": versions(), "ranks": ranks}
    return plan.settings() | {
        "dimension": model.domain.dimension,
        "deterministic": not model.is_random,
        "notes": plan.notes,
        "provenance": provenance,
    }


def _finish(plan: Plan, driver: Driver, pictures: bool, distributed: bool) -> dict[str, Any]:
    folder, index = driver.folder / "paraview", StoredRun(driver.store).shown_sample
    solves = plan.solves(index)
    if isinstance(plan, AuditedPlan):
        write_statistics(plan, driver.store, folder, pictures)
        if distributed:
            solves = [replace(solve, level=plan.field_level) for solve in solves]
    write_measured(plan.model, folder, pictures)
    write_sample(plan.model, solves, index, folder, pictures)
    return write_report(driver.store)
