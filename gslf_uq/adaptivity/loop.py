"""`adapt`: the loop of solve, estimate, mark and refine."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags
from mpi4py import MPI

from gslf_uq.adaptivity.dual_weighted import dual_weighted_residual
from gslf_uq.adaptivity.estimators import ESTIMATORS
from gslf_uq.adaptivity.facets import lacks_ghost_cells
from gslf_uq.adaptivity.marking import SMALLEST_CELL, cell_values, check_marking, mark
from gslf_uq.adaptivity.refinement import refine, with_ghost_cells
from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Estimator, Marking
from gslf_uq.coefficients.fitted import FittedMesh
from gslf_uq.errors import InputError, SampleError, unknown
from gslf_uq.meshes.tagged import TaggedMesh, tagged

type Solve = Callable[[TaggedMesh], tuple[ufl.Form, fem.Function, Sequence[fem.DirichletBC]]]
type Goal = Callable[[TaggedMesh, fem.Function], ufl.Form]


@dataclass(frozen=True)
class Step:
    """One pass of the adaptive loop.

    Attributes:
        domain: The mesh and the tags that `solve` was given.
        solution: The function that it returned.
        indicators: η on the cells of the solution's mesh.
        estimate: The root of Σ η², which is proportional to the error. With a goal, the exact value
            less `value`, with its sign. Neither is a bound, or sees the error of sampling a
            coefficient.
        value: The goal's value for this solution, or None without a goal.
    """

    domain: TaggedMesh
    solution: fem.Function
    indicators: fem.Function
    estimate: float
    value: float | None = None


def adapt(
    solve: Solve,
    mesh: Mesh | TaggedMesh,
    *,
    goal: Goal | None = None,
    max_cells: int = 1_000_000,
    tolerance: float | None = None,
    marking: Marking = "doerfler",
    fraction: float = 0.5,
    estimator: Estimator = "residual",
    cell_tags: MeshTags | None = None,
    facet_tags: MeshTags | None = None,
) -> Iterator[Step]:
    """Solve a problem on ever finer meshes, each refined where the last one's error was largest.

    If `solve` calls `fit_mesh` and solves on the cut mesh, the uncut one is refined, so that every
    step follows the jumps more closely.

    Args:
        solve: Takes a `TaggedMesh`, solves on it, and returns `F, uh, bcs` as
            `residual_indicators` takes them.
        mesh: The first mesh, on one rank or distributed.
        goal: `goal(domain, uh)` returns an integral of the solution. The loop then refines for that
            number's error, by the dual-weighted residual. Each step solves the adjoint problem
            directly, with one degree more.
        max_cells: Stop before a mesh with more cells than this, on all ranks together.
        tolerance: Stop after the first step whose estimate is at most this. With a goal, `value`
            plus `estimate` must also be that near the step before, since terms may cancel. If
            `max_cells` comes first, a warning says so.
        marking: As in `mark`.
        fraction: As in `mark`.
        estimator: As in `residual_indicators`.
        cell_tags: Tags of the cells, which every mesh inherits.
        facet_tags: Tags of facets, which every mesh inherits.

    Returns:
        An iterator of the steps. Keep only those that you need: each holds its mesh.
    """
    check_marking(marking, fraction)
    if estimator not in ESTIMATORS:
        raise InputError(unknown("estimator", str(estimator), ESTIMATORS))
    if tolerance is not None and not tolerance > 0:
        raise InputError(f"tolerance must be positive, not {tolerance}.")
    first = tagged(mesh, cell_tags, facet_tags)

    def steps(domain: TaggedMesh) -> Iterator[Step]:
        corrected = math.inf
        while True:
            step = _step(solve, domain, estimator, goal)
            yield step
            error = abs(step.estimate)
            if step.value is not None:
                earlier, corrected = corrected, step.value + step.estimate
                error = max(error, abs(corrected - earlier))
            if tolerance is not None and error <= tolerance:
                return
            domain = refine(domain, _cells_to_refine(step, marking, fraction))
            topology = domain.mesh.topology
            if topology.index_map(topology.dim).size_global > max_cells:
                break
        if tolerance is not None:
            warnings.warn(
                f"max_cells = {max_cells:,} ended the refinement at an estimate of "
                f"{error:.3g}, above the tolerance of {tolerance:.3g}.",
                stacklevel=2,
            )

    return steps(with_ghost_cells(first) if lacks_ghost_cells(first.mesh) else first)


def _step(solve: Solve, domain: TaggedMesh, estimator: Estimator, goal: Goal | None) -> Step:
    returned = solve(domain)
    if not (isinstance(returned, tuple | list) and len(returned) == 3):
        raise InputError("solve must return F, uh, bcs: the form, its solution and its conditions.")
    (F, uh, bcs), total, value = returned, domain.mesh.comm.allreduce, None
    if goal is None:
        eta = ESTIMATORS[estimator](F, uh, bcs)()
        estimate = math.sqrt(total(_squares_on(domain.mesh, eta).sum()))
    else:
        estimate, eta = dual_weighted_residual(F, uh, bcs, functional := goal(domain, uh))
        value = total(fem.assemble_scalar(fem.form(functional)).real)
    if not math.isfinite(estimate):
        raise SampleError("the solution or its residual is not finite. Did the solver converge?")
    return Step(domain, uh, eta, estimate, value)


def _squares_on(mesh: Mesh, eta: fem.Function) -> Floats:
    """η² on the cells of a mesh, from η on that mesh or on one that was cut from it."""
    squares, own = np.square(cell_values(eta)), eta.function_space.mesh
    while own is not mesh:
        if not isinstance(own, FittedMesh):
            raise InputError("solve must build its spaces on domain.mesh, or on a fit_mesh of it.")
        squares, own = np.bincount(own.parent, squares), own.background
    return squares


def _cells_to_refine(step: Step, marking: Marking, fraction: float) -> Indices:
    mesh = step.domain.mesh
    squares = _squares_on(mesh, step.indicators)
    cells = np.arange(len(squares), dtype=np.int32)
    extent = mesh.comm.allreduce(np.abs(mesh.geometry.x).max(initial=0), MPI.MAX)
    is_large = mesh.h(mesh.topology.dim, cells) >= SMALLEST_CELL * extent
    eta = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    eta.x.array[eta.function_space.dofmap.list[cells, 0]] = np.sqrt(squares * is_large)
    chosen = mark(eta, marking, fraction)
    # An estimator that has no advice may yet be blind to data between its points.
    return chosen if mesh.comm.allreduce(len(chosen)) else cells[is_large]
