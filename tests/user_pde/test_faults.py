"""A function that fails, is edited, or would compile or communicate without end."""

import json
import os
import shlex
import subprocess
import sys
import textwrap

import basix.ufl
import dolfinx.jit
import launch
import numpy as np
import pytest
import ufl
from cases import ROOT, numbers, run
from dolfinx import fem
from dolfinx.nls.petsc import NewtonSolver
from equations import converging, flow_through, jumping_flow, own
from mpi4py import MPI
from petsc4py import PETSc

import gslf_uq
from gslf_uq import InputError, SampleError
from gslf_uq.meshes.dolfinx_versions import variational_solver
from gslf_uq.montecarlo.store import SampleStore

COMMAND = [sys.executable, "-m", "gslf_uq"]
NUMBER = {"k": {"distribution": "uniform", "low": 1, "high": 2}}
STUDY = """kind = "estimate"
samples = 12
domain = { box = [[0, 0], [1, 1]], cells = [2, 2] }
fields.k = { distribution = "uniform", low = 1, high = 2 }
pde.python = "mine.py:solve"
estimate = { estimator = "mc", level = 2, method = "fitted" }
"""


def written(folder, body, top=""):
    code = f"{top}\ndef solve(sample):\n{textwrap.indent(textwrap.dedent(body), '    ')}\n"
    (folder / "mine.py").write_text(code)
    (folder / "mine.toml").write_text(STUDY)
    return folder / "mine.toml"


def test_an_error_shows_the_users_traceback_and_a_command_that_debugs_it(tmp_path):
    body = 'k = sample.value("k")\nreturn {"q": 1 / (k < LIMIT)}'
    model = gslf_uq.load(written(tmp_path, body, "LIMIT = 9"))
    values = [model.realisation(index).numbers["k"] for index in range(12)]
    worst = int(np.argmax(values))
    assert worst > 0
    written(tmp_path, body, f"LIMIT = {values[worst]!r}")
    done = launch.run([*COMMAND, "run", "mine.toml"], 2, cwd=tmp_path)
    assert done.returncode == 1 and f"sample {worst} failed: ZeroDivisionError" in done.stderr
    assert 'mine.py", line 4, in solve' in done.stderr and "gslf_uq/" not in done.stderr
    assert {*range(worst)} <= {*SampleStore(tmp_path / "out/mine").indices()}
    replay = shlex.split(done.stderr.partition("Replay this one with: gslf-uq")[2])
    debugged = subprocess.run(
        [*COMMAND, *replay],
        input="p k\n",
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert f"(Pdb) {values[worst]!r}" in debugged.stdout


def test_ranks_compile_each_form_once_and_give_the_same_numbers(tmp_path):
    top = "from mpi4py import MPI\nfrom equations import flow_through\nWORLD = MPI.COMM_WORLD"
    body = """
        a = sample.coefficient("1 + 9*(x + y/3 > k/2)")
        uh, flow = flow_through(sample, a if sample.level < 2 else a**2)
        return {"flow": flow, "ranks": WORLD.allreduce(1) * MPI.COMM_WORLD.size, "solution": uh}
    """
    written(tmp_path, body, top)
    cache, results = tmp_path / "forms", []
    env = {
        "GSLF_UQ_FORM_CACHE": cache,
        "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), *sys.path]),
    }
    for ranks in (3, 1):
        command = [*COMMAND, "run", "mine.toml", "--no-pictures", "--out", ranks]
        done = launch.run(command, ranks, cwd=tmp_path, env=env, timeout=300)
        assert done.returncode == 0, done.stderr
        results.append(numbers(json.loads((tmp_path / f"{ranks}/results.json").read_text())))
        # A matrix and a flow for each of the two branches, and one load.
        assert len([*cache.rglob("*.so")]) == len([*cache.iterdir()]) == 5
    assert results[0] == results[1] and results[0]["quantities"]["ranks"]["mean"] == 1


@pytest.mark.parametrize(
    ("function", "place"),
    [
        (lambda s: {"q": s.value("k") * s.dx}, "the integral 'q'"),
        (lambda s: {"q": flow_through(s, s.value("k"))[1]}, "in flow_through"),
    ],
)
def test_a_number_written_into_a_form_is_refused_with_the_cure(function, place):
    with pytest.raises(InputError, match=r"compiles anew.*fem\.Constant") as refusal:
        gslf_uq.load(own(function, 1, fields=NUMBER))
    assert place in str(refusal.value)


def test_meshes_in_reference_cycles_do_not_use_up_the_communicators():
    def careless(sample):
        sample.coefficient("x > k/3")
        cycle = [sample.mesh, fem.functionspace(sample.mesh, ("Lagrange", 1))]
        cycle.append(cycle)
        most.append(len(sample.mesh.geometry.x))
        handles.add(sample.mesh.comm.py2f())
        return {"q": 1}

    most, handles = [], set()
    model = gslf_uq.load(own(careless, 1, fields=NUMBER))
    for index in range(1000):
        model.solve(index, 1, "fitted")
    assert most[-1] == 4 and len(handles) < 600


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}, "DIVERGED_(MAX_IT|ITS)"),
        ({"ksp_type": "preonly", "pc_type": "ilu"}, "preonly with ilu.*residual"),
    ],
)
def test_a_linear_solver_that_falls_short_stops_the_run(options, cause, tmp_path):
    def solve(sample):
        return {"flow": flow_through(sample, sample.coefficient("1e-9*k"), **options)[1]}

    with pytest.raises(SampleError, match=f"sample 0 failed: the linear solver.*{cause}"):
        run(own(solve, cells=6, fields=NUMBER), tmp_path)


def test_newton_and_raw_solvers_that_fail_stop_the_run(tmp_path):
    def rootless(sample):
        u = fem.Function(fem.functionspace(sample.mesh, ("DG", 0)))
        u.x.array[:] = 0.3
        sample.solve((u**2 + 1) * ufl.TestFunction(u.function_space) * sample.dx == 0, u)
        return {"q": u * sample.dx}

    def singular(sample):
        matrix = PETSc.Mat().createDense((2, 2), array=np.ones((2, 2))).convert("aij")
        x, b = matrix.createVecs()
        b.array[:], ksp = (1, 2), PETSc.KSP().create()
        ksp.setOperators(matrix)
        ksp.solve(b, x)
        return {"q": 1.0}

    for function in (rootless, singular):
        with pytest.raises(SampleError, match="did not converge"):
            run(own(function, 1, fields=NUMBER), tmp_path)


@pytest.mark.parametrize("is_raw", [False, True])
def test_a_condition_on_an_equal_space_is_refused(is_raw):
    def twin(sample):
        V = fem.functionspace(sample.mesh, ("Lagrange", 1))
        u, v, uh = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
        dofs = fem.locate_dofs_topological(V, 0, sample.facets("left"))
        bcs = [fem.dirichletbc(sample.coefficient("k", "P1"), dofs)]
        a, L = (u.dx(0) * v.dx(0) + u * v) * sample.dx, v * sample.dx
        if is_raw:
            variational_solver(a == L, uh, bcs, {})()
        else:
            sample.solve(a == L, uh, bcs)
        return {"q": uh * sample.dx}

    with pytest.raises(SampleError, match=r"g\.interpolate"):
        gslf_uq.load(own(twin, 1, fields=NUMBER))


@pytest.mark.skipif(dolfinx.__version__.startswith("0.9"), reason="it has no SNES problem")
def test_newton_resolves_a_small_field_beside_a_large_one():
    def mixed(sample):
        constants = basix.ufl.element("DG", sample.mesh.basix_cell(), 0, shape=(2,))
        w = fem.Function(fem.functionspace(sample.mesh, constants))
        (p, c), (r, v) = w, ufl.TestFunction(w.function_space)
        w.x.array.reshape(-1, 2)[:] = 1e7, 1e-3
        sample.solve(((p - 2e7) * r + (c**2 - 1e-8) * v) * sample.dx == 0, w)
        return {"c": c * sample.dx}

    assert gslf_uq.load(own(mixed, 1)).solve(0, 1).numbers["c"] == pytest.approx(1e-4, rel=1e-5)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_older_newton_solver_does_not_stop_at_a_small_residual():
    def clay(sample):
        u = fem.Function(fem.functionspace(sample.mesh, ("DG", 0)))
        u.x.array[:] = 1
        residual = 1e-12 * (u**2 - 4) * ufl.TestFunction(u.function_space) * sample.dx
        problem = getattr(fem.petsc, "NewtonSolverNonlinearProblem", fem.petsc.NonlinearProblem)
        NewtonSolver(MPI.COMM_WORLD, problem(residual, u)).solve(u)
        return {"u": u * sample.dx}

    assert gslf_uq.load(own(clay, 1)).solve(0, 1).numbers["u"] == pytest.approx(2)


def test_nothing_stays_replaced_after_a_call():
    before = PETSc.KSP, PETSc.COMM_WORLD, MPI.COMM_WORLD, dolfinx.jit.ffcx_jit
    with pytest.raises(SampleError, match="SystemExit"):
        gslf_uq.load(own(lambda sample: sys.exit(0)))
    after = PETSc.KSP, PETSc.COMM_WORLD, MPI.COMM_WORLD, dolfinx.jit.ffcx_jit
    assert all(a is b for a, b in zip(before, after, strict=True))


def not_finite(sample):
    function = sample.coefficient(1)
    function.x.array[0] = np.inf
    return {"q": 1, "u": function}


def moved(sample):
    sample.mesh.geometry.x[:] *= 2
    return {"q": sample.evaluate(sample.coefficient("x"), 0.7)}


def elsewhere(sample):
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)
    return {"q": 1, "u": gslf_uq.Coefficient(mesh)}


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda s: {"q": np.nan if s.value("k") > 1.8 else 1}, "quantity 'q' is nan"),
        (lambda s: {"q": 1} | ({"r": 1} if s.value("k") > 1.5 else {}), "some samples only"),
        (lambda s: {"q": s.coefficient(f"x + {s.value('k')}").x.array[0]}, "by its name"),
        (not_finite, "function 'u' is not finite"),
        (moved, "has been moved"),
        (elsewhere, "not on sample.mesh"),
        (lambda s: 0.3, "must return a dict"),
        (lambda s: {"q": np.ones(2)}, r"array of shape \(2,\)"),
        (lambda s: {"q": 1j}, "of type complex"),
        (lambda s: {"q": 2 * s.coefficient("x")}, "a UFL expression"),
        (lambda s: {"q": s.value("K")}, "Did you mean 'k'"),
        (lambda s: {"q": 1 * s.ds("rihgt")}, "Did you mean 'right'"),
        (lambda s: {"q": s.coefficient("log(x - 2)")}, r"'log\(x - 2\)' must be finite"),
        (lambda s: {"q": s.evaluate(s.coefficient("x"), 3)}, "outside the domain"),
    ],
)
def test_a_bad_answer_never_reaches_a_mean(function, cause, tmp_path):
    with pytest.raises(SampleError, match=rf"sample \d+ failed: .*{cause}"):
        run(own(function, 1, fields=NUMBER, samples=40), tmp_path)
    assert not (tmp_path / "results.json").exists()


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        (own("mine.py"), "must name a file and a function"),
        (own("absent.py:solve"), "cannot read .*absent.py"),
        (own(f"{ROOT}/studies/paper.py:slove"), "Did you mean 'solve'"),
        (own(lambda: {}), "one argument"),
        (own(lambda s: {}), "returns no number"),
        (own(jumping_flow) | {"boundary": {"all": {"dirichlet": 0}}}, r"\[boundary\] belongs"),
        (own(jumping_flow) | {"quantities": {"h": {"point": [0, 0]}}}, "formulas only"),
        (own(jumping_flow) | {"quantities": {"outflow": {"formula": "1"}}}, "that name too"),
        (own(lambda sample: {"q": 1}, method="adaptive"), "DG0 function 'indicator'"),
        (converging(own(lambda s: {"q": 1}), 1, 2), "function 'solution'"),
    ],
)
def test_a_study_that_cannot_work_is_refused(study, cause):
    with pytest.raises(InputError, match=cause):
        gslf_uq.load(study)


def test_edits_are_noticed_on_resuming_and_the_report_runs_nothing(tmp_path):
    out, helper, data = tmp_path / "out", tmp_path / "helper_of_mine.py", tmp_path / "data.txt"
    top = f"from pathlib import Path\nfrom helper_of_mine import c\nd = Path({str(data)!r})"
    body = 'return {"q": c * sample.value("k") + int(d.read_text())}'
    helper.write_text("c = 2")
    data.write_text("0")
    study = written(tmp_path, body, top)
    first = numbers(run(study, out))
    assert numbers(run(written(tmp_path, f"{body}  # a comment", top), out)) == first

    for file, old, new, cause in (
        (tmp_path / "mine.py", " + ", " - ", "code.mine.py was"),
        (helper, "2", "3", "code.helper_of_mine.py was"),
        (data, "0", "1", "data.txt, which .* has changed"),
    ):
        text = file.read_text()
        file.write_text(text.replace(old, new))
        with pytest.raises(InputError, match=f"different study.*{cause}"):
            run(study, out)
        file.write_text(text)
    (tmp_path / "mine.py").write_text("raise SystemExit")
    assert numbers(gslf_uq.report(out)) == first
