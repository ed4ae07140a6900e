"""ParaView files and pictures: of one replayed sample, and of the mean fields."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gslf_uq.adaptivity.on_arrays import OnMesh
from gslf_uq.choices import is_adaptive
from gslf_uq.errors import SampleError
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.montecarlo.sequential.particles import NOISE
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.output import pictures
from gslf_uq.output.paraview import write_series, write_snapshot
from gslf_uq.output.snapshot import Snapshot
from gslf_uq.study.kinds.audited import AuditedPlan
from gslf_uq.study.kinds.plan import Solve
from gslf_uq.study.kinds.stored import StoredRun
from gslf_uq.study.model.equation import MeshArrays
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.pathlines import write_bundle, write_tracks

type Arrays = dict[str, np.ndarray]

_MOST_PANELS = 12


def write_sample(model: Model, solves: Sequence[Solve], index: int, out: Path, draw: bool) -> Path:
    """Solve again, and write a file for each solve and a series for each adaptive loop."""
    folder = out / f"sample-{index}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    snapshots: dict[str, Snapshot] = {}
    for solve in solves:
        try:
            snapshots[solve.title], solution = _replay(model, solve, folder)
            if solve is solves[0]:
                write_tracks(model, {index: model.equation.travel.tracks(solution)}, folder, draw)
            del solution
        except SampleError as error:
            path = _write_data(model, solve, folder / "failed.vtu")
            end = "\n" if "\n" in str(error) else ". "
            error.args = (f"{str(error).rstrip('.')}{end}Its fields and coefficient are in {path}",)
            raise
        write_snapshot(folder / f"{solve.title}.vtu", snapshots[solve.title])
    if draw:
        best = snapshots[solves[0].title]
        meshes = {title: mesh for title, mesh in snapshots.items() if title != "reference"}
        pictures.draw_meshes(folder / "meshes.png", best, meshes)
        # The reference would take seconds more to draw, and look the same.
        shown = next(iter(meshes.values()))
        if model.equation.is_black_box:
            given = {*model.study.fields, "coefficient", "region"}
            own = [name for name in (*shown.point_data, *shown.cell_data) if name not in given]
            pictures.draw_arrays(folder / "functions.png", shown, own[:_MOST_PANELS])
        else:
            pictures.draw_flow(folder / "flow.png", shown)
        names = [name for name in model.study.fields if name not in model.fields.entries]
        pictures.draw_arrays(folder / "fields.png", shown, names)
    return folder


def write_statistics(plan: AuditedPlan, store: SampleStore, folder: Path, draw: bool) -> None:
    """Write the mean and spread of the stored fields, and the paths of the first samples."""
    model, indices, metadata = plan.model, StoredRun(store).field_samples, store.metadata
    write_bundle(
        model, plan.shown_samples(store), plan.field_method, plan.field_level, folder, draw
    )
    if not indices:
        return
    # Welford's running mean and sum of squares.
    moments: dict[str, tuple[Any, Any]] = {}
    for count, arrays in enumerate(store.arrays(indices), start=1):
        arrays.pop(NOISE, None)
        for name, values in arrays.items():
            before, squares = moments.get(name, (np.zeros(values.shape), 0))
            mean = before + (values - before) / count
            moments[name] = mean, squares + (values - before) * (values - mean)
    statistics, on_cells = MeshArrays({}, {}), {*model.equation.cell_fields, *model.fields.on_cells}
    for name, (mean, squares) in moments.items():
        deviation = np.sqrt(np.abs(squares) / max(count - 1, 1))
        found = statistics[name in on_cells]
        found[f"{name}_mean"], found[f"{name}_std"] = mean, deviation
        found[f"{name}_standard_error"] = deviation / np.sqrt(count)
    snapshot = _snapshot(model.domain.mesh(metadata["field_level"]), *statistics)
    write_snapshot(folder / "statistics.vtu", snapshot)
    if draw and len(indices) > 1:
        names = [f"{name}_{moment}" for name in moments for moment in ("mean", "std")]
        pictures.draw_arrays(folder / "statistics.png", snapshot, names[:_MOST_PANELS])


def _replay(model: Model, solve: Solve, folder: Path) -> tuple[Snapshot, OnMesh]:
    discretisation = model.discretisation
    if not is_adaptive(solve.method) or solve.level == 0:
        solution = discretisation.solution(solve.sample, solve.method, solve.level)
        return _of_solution(model, solve.sample, solution), solution
    latest: list[tuple[Snapshot, OnMesh]] = []

    def steps() -> Iterator[Snapshot]:
        for solution in discretisation.adaptive_steps(solve.sample, solve.method):
            latest[:] = [(_of_solution(model, solve.sample, solution), solution)]
            yield latest[0][0]
            if discretisation.reaches(solution, solve.level):
                return

    write_series(folder / f"{solve.title}-steps.pvd", steps())
    return latest[0]


def _of_solution(model: Model, sample: PdeSample, solution: OnMesh) -> Snapshot:
    own = model.equation.shown(sample, solution)
    taken = {*own.on_points, *own.on_cells}
    on_points, on_cells = (
        {name: values for name, values in arrays.items() if name not in taken}
        for arrays in _fields(model, sample, solution.mesh)
    )
    return _snapshot(solution.mesh, own.on_points | on_points, on_cells | own.on_cells)


def _write_data(model: Model, solve: Solve, path: Path) -> Path:
    """Write the fields and the coefficient of a sample that cannot be solved."""
    mesh = model.domain.mesh(max(solve.level, 1))
    on_points, on_cells = _fields(model, solve.sample, mesh)
    on_cells |= solve.sample.leading_coefficient(mesh)
    return write_snapshot(path, _snapshot(mesh, on_points, on_cells))


def _fields(model: Model, sample: PdeSample, mesh: SimplexMesh) -> tuple[Arrays, Arrays]:
    values, fields = sample.realisation.values, model.fields
    on_points = {name: values(name, mesh.vertex_sites) for name in fields.samplers}
    on_cells: Arrays = {name: values(name, mesh.cell_sites("DG0")) for name in fields.on_cells}
    for name, known in fields.known.items():
        if known.is_continuous:
            on_points[name] = known(mesh.vertex_sites)
        else:
            on_cells[name] = known(mesh.cell_sites("DG0"))
    if model.domain.data.regions:
        on_cells["region"] = model.domain.region_numbers()[mesh.cell_roots]
    return on_points, on_cells


def _snapshot(mesh: SimplexMesh, on_points: Arrays, on_cells: Arrays) -> Snapshot:
    return Snapshot(mesh.points + mesh.origin, mesh.cells, on_points, on_cells)
