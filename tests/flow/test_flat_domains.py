"""Stretched cells take as few iterations as round ones, and give the direct solver's answer."""

import json
import sys

import flat_domains
import launch
import numpy as np
import pytest
from cases import ROOT, unaudited

from gslf_uq.flow.quantities import flux
from gslf_uq.flow.solvers import solver
from gslf_uq.meshes import stretch
from gslf_uq.study.audit.locking import audit_locking

MOST_ITERATIONS = 15
DIRECT = {"solver": {"petsc_options": {"ksp_type": "preonly", "pc_type": "cholesky"}}}
LAYERED = [
    *(("box", (1, 1 / ratio)) for ratio in (2, 3, 4.5, 10, 1000, 1e-3)),
    *(("box", (1, 1, 1 / ratio)) for ratio in (2, 2.5, 3, 30, 1000)),
    *(("box", (1, 1 / ratio, 1 / ratio)) for ratio in (2, 3, 30, 1000)),
    ("box", (1e-3, 1, 1)),
    ("box", (1, 1e-3, 1)),
    ("box", (1e-3, 1, 1e-3)),
    ("box", (1, 0.03, 1e-3)),
    *(("layers", (1, 1, 1 / ratio)) for ratio in (3, 4, 30, 1000, 1 / 3, 1e-3)),
    ("folded", (1, 1, 0.05)),
    ("folded", (1, 1, 1e-3)),
]


def solve_and_compare(study, level, method="uniform"):
    """Returns the iterations of a pass. A sample of high contrast takes a second pass."""
    model = unaudited(study)
    solution = model.solve(0, level, method)
    assert model.equation.solver.tally["rescues"] == 0
    direct = unaudited(study | DIRECT).solve(0, level, method)
    np.testing.assert_allclose(solution.values, direct.values, atol=1e-6)
    right = model.domain.boundary("right")
    assert flux(solution, right) == pytest.approx(flux(direct, right), rel=1e-6)
    return flat_domains.iterations_of_a_pass(model)


@pytest.mark.parametrize("method", ["uniform", "fitted"])
@pytest.mark.parametrize(("kind", "sides"), LAYERED, ids=str)
def test_layered_cells_take_few_iterations(kind, sides, method, tmp_path):
    level = 6 if len(sides) == 2 else 3
    study = flat_domains.study(tmp_path, kind, sides)
    assert 1 < solve_and_compare(study, level, method) <= MOST_ITERATIONS


def test_columns_that_bisection_breaks_are_joined(tmp_path):
    # Equilateral triangles have no longest edge, so the faces of a prism can be split unlike.
    study = flat_domains.study(tmp_path, "layers", (1, 1, 1e-3), cells=7)
    assert np.bincount(stretch.blocks(unaudited(study).domain.mesh(2))).max() > 15
    assert 1 < solve_and_compare(study, 2) <= MOST_ITERATIONS


@pytest.mark.parametrize(("dimension", "cells", "level"), [(2, 60, 2), (3, 6, 3)])
def test_one_thin_layer_among_round_cells(dimension, cells, level, tmp_path):
    box = unaudited(flat_domains.study(tmp_path, "box", (1,) * dimension, cells)).domain.data
    points = box.points.copy()
    points[points[:, -1] > 0.501, -1] -= 0.999 / cells
    flat_domains.write_mesh(tmp_path / "seam.msh", points, box.cells)
    study = flat_domains.study(tmp_path, "box", (1,) * dimension)
    study["domain"] = {"mesh": str(tmp_path / "seam.msh")}
    assert 1 < solve_and_compare(study, level) <= MOST_ITERATIONS


@pytest.mark.parametrize(("level", "method"), [(1, "uniform"), (1, "fitted"), (2, "uniform")])
@pytest.mark.parametrize(
    ("kind", "sides"),
    [
        ("box", (1, 1e-3)),
        ("box", (1, 0.1)),
        ("box", (1, 1, 0.2)),
        ("box", (1, 0.2, 0.2)),
        ("box", (1, 1e-3, 1e-3)),
        ("folded", (1, 1, 0.1)),
        ("folded", (1, 1, 1e-3)),
    ],
    ids=str,
)
def test_large_meshes_without_levels(kind, sides, level, method, tmp_path, monkeypatch):
    dimension = len(sides)
    study = flat_domains.study(tmp_path, kind, sides, cells=60 if dimension == 2 else 12)
    monkeypatch.setitem(solver._CHOLESKY_UP_TO, dimension, 1500)
    monkeypatch.setitem(solver._MULTIGRID_FROM, dimension, 100)
    model = unaudited(study)
    values = model.solve(0, level, method).values
    assert 1 < flat_domains.iterations_of_a_pass(model) <= MOST_ITERATIONS
    monkeypatch.setitem(solver._CHOLESKY_UP_TO, dimension, np.inf)
    np.testing.assert_allclose(values, unaudited(study).solve(0, level, method).values, atol=1e-6)


@pytest.mark.parametrize("sides", [(1, 1e-3), (1, 1, 1e-3), (1, 1e-3, 1e-3)], ids=str)
def test_thin_cells_in_no_layers_go_straight_to_the_direct_solver(sides, tmp_path):
    study = flat_domains.study(tmp_path, "unstructured", sides)
    assert solve_and_compare(study, 5 if len(sides) == 2 else 3) == 1


@pytest.mark.parametrize("method", ["adaptive", "fitted-adaptive"])
def test_large_adaptive_meshes_need_no_rescue(method, tmp_path, monkeypatch):
    monkeypatch.setitem(solver._CHOLESKY_UP_TO, 3, 1000)
    model = unaudited(flat_domains.study(tmp_path, "box", (1, 1, 1e-3)))
    for step in model.discretisation.adaptive_steps(model.sample(0), method):
        tally = model.equation.solver.tally
        assert tally["rescues"] == 0
        assert 1 <= tally["iterations"] <= MOST_ITERATIONS
        tally.clear()
        if len(step.mesh.background.points) > 3000:
            break


@pytest.mark.parametrize(("name", "level"), [("flat_section", 5), ("flat_aquifer", 3)])
def test_aquifers_in_metres(name, level):
    model = unaudited(ROOT / f"tests/faults/{name}.toml")
    model.solve(0, level)
    assert model.equation.solver.tally["rescues"] == 0
    assert 1 < model.equation.solver.tally["iterations"] <= MOST_ITERATIONS


ON_RANKS = """
import json, sys
from mpi4py import MPI
from gslf_uq.flow.distributed import Group
from gslf_uq.flow.quantities import flux
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.model.model import Model

results = []
for study, level in json.loads(sys.argv[1]):
    model = Model.of(read_study(study))
    group = Group(model.domain, model.discretisation.problem, MPI.COMM_WORLD)
    outflow = flux(group.solution(model.sample(0), level), model.domain.boundary("right"))
    results.append({"outflow": outflow, "rescues": 0, **model.equation.solver.tally})
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(results))
"""


def test_groups_of_ranks_take_few_iterations(tmp_path):
    shapes = [
        ("box", (1, 1e-3), 5),
        ("box", (1, 1e-3, 1e-3), 3),
        ("box", (1, 1, 1e-3), 1),
        ("folded", (1, 1, 1e-3), 3),
        ("unstructured", (1, 1e-3), 4),
    ]
    cases = [(flat_domains.study(tmp_path, kind, sides), level) for kind, sides, level in shapes]
    done = launch.run([sys.executable, "-c", ON_RANKS, json.dumps(cases)], ranks=2, timeout=300)
    assert done.returncode == 0, done.stderr
    for (study, level), shared in zip(cases, json.loads(done.stdout), strict=True):
        model = unaudited(study)
        alone = flux(model.solve(0, level), model.domain.boundary("right"))
        assert shared["outflow"] == pytest.approx(alone, rel=1e-6)
        assert shared["rescues"] == 0
        assert 1 <= shared["iterations"] <= MOST_ITERATIONS


def outflows(model, sides, levels):
    right, scale = model.domain.boundary("right"), np.prod(sides[1:])
    return np.array([flux(model.solve(0, level), right) / scale for level in levels])


def with_smooth_coefficient(folder, kind, sides):
    coefficient = f"exp(2*sin(5*x)*cos(4*y) + sin(3*z/{sides[2]} + 2*x))"
    study = flat_domains.study(folder, kind, sides)
    return unaudited(study | {"fields": {}, "pde": {"coefficient": coefficient}})


def test_flat_layers_converge_and_squashed_tetrahedra_are_found_to_lock(tmp_path):
    sides = 1, 1, 1e-3
    box, layers, squashed = (
        with_smooth_coefficient(tmp_path, kind, sides) for kind in ("box", "layers", "unstructured")
    )
    coarse, fine = outflows(box, sides, [3, 4])
    limit = fine + (fine - coarse) / 3
    errors = outflows(layers, sides, [2, 3, 4]) - limit
    assert (errors[:-1] / errors[1:] > 3).all()
    assert not audit_locking(layers).any()

    stalled = outflows(squashed, sides, [2, 3])
    assert stalled[1] - limit > 5 * abs(stalled[1] - stalled[0])
    assert audit_locking(squashed)[2] > 0.9


@pytest.mark.parametrize("name", ["aquifer", "dam", "lshape", "mixed"])
def test_shipped_meshes_keep_the_point_smoother(name):
    model = unaudited(ROOT / f"studies/{name}.toml")
    assert not solver.smoothers.needs_blocks(stretch.measure(model.domain.mesh(1)))
    assert not audit_locking(model).any()
