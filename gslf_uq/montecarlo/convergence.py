"""`rmse_convergence`: a random solution's error on a sequence of meshes, and its rate."""

import gc
import math
import os
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from shutil import rmtree
from typing import Any

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from gslf_uq.arrays import Floats
from gslf_uq.choices import Norm
from gslf_uq.errors import InputError, SampleError
from gslf_uq.meshes.dolfinx_view import DolfinxView
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.norms.polynomial import Polynomials, norm_weights
from gslf_uq.meshes.refinement import refine_uniformly
from gslf_uq.meshes.tagged import (
    TaggedMesh,
    as_arrays,
    inherited_tags,
    require_one_rank,
    tagged,
    with_tags,
)
from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.estimators.rates import (
    GAP_KEYS,
    method_errors,
    reference_error,
    reference_notes,
)
from gslf_uq.montecarlo.running.collective import on_root
from gslf_uq.montecarlo.running.identity import digest
from gslf_uq.montecarlo.running.inputs import InputFiles, UserCode
from gslf_uq.montecarlo.running.process import limit_threads

type Solver = Callable[[Any, int], dolfinx.fem.Function]


@dataclass(frozen=True)
class Convergence:
    """The errors of levels 1, 2, ... against a reference. Printing it gives a table.

    Intervals hold 95% and cover the sampling error. They need four samples, and are None or NaN
    with fewer.

    Attributes:
        cells: The mean number of cells of each level's solution.
        rmse: The root mean square error of each level.
        rmse_ci: Its interval, as a row for each level.
        rate: The least-squares slope of −log rmse against log cells^(1/d).
        rate_ci: Its interval.
        reference_error: The reference's own error, extrapolated from the levels beneath it.
        notes: What may bend the rate or its interval.
    """

    cells: Floats
    rmse: Floats
    rmse_ci: Floats
    rate: float | None
    rate_ci: tuple[float, float] | None
    reference_error: float
    notes: list[str]

    def __str__(self) -> str:
        lines = [f"level {'cells':>10} {'RMSE':>10}  95% interval"]
        for k, (low, high) in enumerate(self.rmse_ci):
            row = f"{k + 1:5} {self.cells[k]:10,.0f} {self.rmse[k]:#10.3g}"
            lines.append(f"{row}  [{low:#.3g}, {high:#.3g}]" if math.isfinite(low) else row)
        if self.rate is not None:
            interval = " [{:.2f}, {:.2f}]".format(*self.rate_ci) if self.rate_ci else ""
            lines.append(f"rate {self.rate:.2f}{interval}")
        return "\n".join(lines + self.notes)


def rmse_convergence(
    sample: Solver,
    mesh: Mesh | TaggedMesh,
    *,
    levels: int,
    reference_level: int,
    samples: int,
    norm: Norm = "H1",
    reference: Solver | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    out: str | os.PathLike[str] | None = None,
    quiet: bool = False,
) -> Convergence:
    """Measure the root mean square error of a random solution on ever finer meshes.

    Each seed is solved on every level and on the reference level. The errors are integrated exactly
    on the overlaps of the two meshes, which need not be nested. All ranks of `comm` call this,
    share the seeds, and get the same result however many they are.

    Args:
        sample: `sample(mesh, seed)` returns the solution for a seed 0, 1, 2, ... It may solve on
            another mesh of the same domain, such as one from `fit_mesh` or `adapt`.
        mesh: Level 1, whole on each rank. Each further level halves h. If it is a `TaggedMesh`,
            `sample` gets each level as one.
        levels: How many levels to measure.
        reference_level: The level whose solution stands for the exact one.
        samples: How many seeds.
        norm: "H1", which is taken cell by cell and includes the L² part, or "L2".
        reference: A function like `sample` for the reference; by default `sample` itself.
        comm: The ranks that share the work.
        out: A folder that keeps the samples, so that the same call resumes or extends the run. It
            is refused if seed 0 gives other errors now, or a file that `sample` read has changed.
        quiet: Whether to hide the progress.

    Returns:
        The errors and their rate.
    """
    for name, value in (("levels", levels), ("samples", samples)):
        if not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"{name} must be an integer of at least 1, not {value!r}.")
    if not isinstance(reference_level, int | np.integer) or reference_level <= levels:
        raise InputError(f"reference_level ({reference_level}) must exceed levels ({levels}).")
    weights, domain = norm_weights(norm), tagged(mesh)
    require_one_rank(domain.mesh, "rmse_convergence")
    meshes = [m.mesh if isinstance(mesh, Mesh) else m for m in _levels(domain, reference_level)]
    measure = _Measurement(sample, reference or sample, meshes, levels, weights)
    first = as_arrays(domain)
    settings = {"levels": int(levels), "reference_level": int(reference_level), "norm": norm}
    identity = {"kind": "rmse_convergence", "mesh": digest(first.points, first.cells), **settings}
    metadata = {
        "dimension": first.dimension,
        "h": first.mean_size,
        "cells": len(first.cells),
        "deterministic": False,
    }
    with (
        _folder(out, comm) as folder,
        limit_threads(),
        InputFiles(folder, Path.cwd()).watching() as files,
        Driver(
            folder, identity, metadata, comm, quiet=quiet, user_code=UserCode(files, measure)
        ) as driver,
    ):
        if comm.size > 1:  # so that the other ranks find the forms compiled
            driver.on_root(measure.warm_up)
        driver.run(range(samples), measure)
        columns = driver.on_root(lambda: driver.store.scalars(range(samples)))
    errors, floor = method_errors(columns, "sample", levels, metadata), reference_error(columns)
    notes = reference_notes(floor, "given", {"level's": errors})
    if samples > 1 and not np.ptp(columns[f"sample/{levels}/squared_error"]):
        notes.append("All seeds gave the same error, so the intervals allow for no rarer sample.")
    return Convergence(
        np.array([row["cells"] for row in errors["levels"]]),
        np.array([row["rmse"] for row in errors["levels"]]),
        np.array([row["rmse_ci"] or (math.nan, math.nan) for row in errors["levels"]]),
        errors["rate"],
        errors["rate_ci"],
        floor,
        notes,
    )


@dataclass(frozen=True)
class _Measurement:
    """The record of one seed: its errors on each level, and the reference's gaps."""

    sample: Solver
    reference: Solver
    meshes: list[Any]
    levels: int
    weights: tuple[float, float]

    def __call__(self, seed: int) -> dict[str, float]:
        top = len(self.meshes)
        finest, _ = self._solve(self.reference, top, seed)

        def measured(solver: Solver, level: int) -> dict[str, float]:
            solution, sizes = self._solve(solver, level, seed)
            if not _same_domain(solution.mesh, finest.mesh):
                raise SampleError(f"level {level} and the reference cover different domains")
            return sizes | {"squared_error": finest.squared_distance(solution, self.weights)}

        record = {
            f"sample/{level}/{key}": value
            for level in range(1, self.levels + 1)
            for key, value in measured(self.sample, level).items()
        }
        for key, level in zip(GAP_KEYS, range(top - 1, 0, -1), strict=False):
            if self.reference is self.sample and level <= self.levels:
                record[key] = record[f"sample/{level}/squared_error"]
            else:
                record[key] = measured(self.reference, level)["squared_error"]
        gc.collect(1)  # meshes in reference cycles would use up MPI's communicators
        return record

    def warm_up(self) -> None:
        for solver in (self.sample, self.reference):
            self._solve(solver, 1, 0)

    def _solve(self, solver: Solver, level: int, seed: int) -> tuple[Polynomials, dict[str, float]]:
        start = time.perf_counter()
        uh = solver(self.meshes[level - 1], seed)
        seconds = time.perf_counter() - start
        if not isinstance(uh, dolfinx.fem.Function):
            raise SampleError(f"sample must return a dolfinx.fem.Function, not {type(uh).__name__}")
        if not np.isfinite(uh.x.array).all():
            raise SampleError(f"the solution on level {level} is not finite")
        require_one_rank(uh.function_space.mesh, "rmse_convergence")
        mesh = as_arrays(TaggedMesh(uh.function_space.mesh))
        sizes = {"cells": len(mesh.cells), "dofs": uh.x.array.size, "seconds": seconds}
        return Polynomials.of(uh, mesh, np.arange(len(mesh.cells))), sizes


def _same_domain(*meshes: SimplexMesh) -> bool:
    """Whether two meshes have the same volume and bounding box."""
    box, other = (np.array([mesh.points.min(0), mesh.points.max(0)]) for mesh in meshes)
    is_moved = (np.abs(box - other) > 1e-6 * np.ptp(box, axis=0)).any()
    return not is_moved and math.isclose(*(mesh.volumes.sum() for mesh in meshes), rel_tol=1e-6)


def _levels(domain: TaggedMesh, count: int) -> Iterator[TaggedMesh]:
    yield domain
    mesh = as_arrays(domain)
    for _ in range(count - 1):
        mesh = refine_uniformly(mesh)
        view = DolfinxView.of_arrays(mesh.points, mesh.cells, sort=False)
        yield with_tags(view.mesh, inherited_tags(domain, mesh)[view.cell_order], domain)


@contextmanager
def _folder(out: str | os.PathLike[str] | None, comm: MPI.Intracomm) -> Iterator[Path]:
    """`out`, or else a scratch folder that all ranks see."""
    if out is not None:
        yield Path(out)
        return
    parent = None if len({*comm.allgather(socket.gethostname())}) == 1 else Path.cwd()
    folder = on_root(comm, lambda: tempfile.mkdtemp(prefix="gslf-uq-", dir=parent))
    try:
        yield Path(folder)
    finally:
        if comm.rank == 0:
            rmtree(folder, ignore_errors=True)
