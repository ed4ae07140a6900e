"""Living beside a site's DOLFINx, MPI, Slurm and Python."""

import os
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import dolfinx
import launch
import numpy as np
import pytest
import scipy.sparse
from cases import ROOT, deterministic, run
from mpi4py import MPI
from packaging.requirements import Requirement
from petsc4py import PETSc

from gslf_uq.flow.solvers import ksp
from gslf_uq.meshes import dolfinx_versions
from gslf_uq.meshes.domain import Domain

has_wheel = any(metadata.distributions(name="dolfinx-solver-real"))


def python(code, ranks=None, **where):
    done = launch.run([sys.executable, "-c", code], ranks, timeout=300, **where)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("cells", "checksums"),
    [
        ([5], [143.5, 10470]),
        ([4, 3], [47406.375, 96185629]),
        ([3, 2, 2], [2506959.625, 112825948826]),
    ],
)
def test_every_stack_numbers_the_meshes_as_the_stored_fields_expect(cells, checksums):
    """The checksums come from the first release, on DOLFINx 0.11."""
    mesh = Domain.from_box([[0] * len(cells), [1] * len(cells)], cells).mesh(3)
    sums = [np.arange(array.size) @ array.ravel() for array in (mesh.points, mesh.cells)]
    assert sums == pytest.approx(checksums, rel=1e-12)


@pytest.mark.skipif(not hasattr(dolfinx.mesh, "uniform_refine"), reason="needs the original")
def test_triangles_are_quartered_as_dolfinx_does_it():
    ours = theirs = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 5, 3)
    for _ in range(3):
        for mesh in (ours, theirs):
            mesh.topology.create_entities(1)
        ours, theirs = dolfinx_versions.quarter_by_arrays(ours), dolfinx.mesh.uniform_refine(theirs)
        np.testing.assert_array_equal(ours.geometry.x, theirs.geometry.x)
        np.testing.assert_array_equal(
            dolfinx_versions.cell_nodes(ours), dolfinx_versions.cell_nodes(theirs)
        )


def test_a_newer_dolfinx_gets_a_note(tmp_path, monkeypatch):
    monkeypatch.setattr(dolfinx, "__version__", "1.0.0.dev0")
    assert any("1.0.0.dev0 is newer" in note for note in run(deterministic(), tmp_path)["notes"])


def test_a_run_killed_while_compiling_holds_up_no_other(tmp_path):
    code = "from gslf_uq.flow.forms import compile_forms; compile_forms(1)"
    settings = {"GSLF_UQ_FORM_CACHE": tmp_path}
    with launch.start([sys.executable, "-c", code], env=settings) as process:
        launch.wait_until(lambda: list(tmp_path.rglob("*.c")), 300)
        launch.kill(process)
    assert len(list(tmp_path.rglob("*.c.cached"))) < 2
    python(code, env=settings)
    python(code, env=settings | {"CC": "false"})


def test_dolfinx_can_be_imported_after_the_package_which_loads_no_mpi():
    code = "import sys, gslf_uq; print('mpi4py' in sys.modules); import dolfinx\n"
    assert python(code + "print(dolfinx.has_petsc4py)") == "False\nTrue\n"


@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit_counts_as_a_limit_on_memory(limit):
    code = f"import resource as r; r.setrlimit(r.{limit}, (2 * 10**9,) * 2)\n"
    code += "from gslf_uq.fields.checks import memory_limit; print(memory_limit())"
    assert float(python(code)) == 5e8


def test_h5py_loads_after_a_study(tmp_path):
    code = "import gslf_uq; gslf_uq.load; import dolfinx.fem.petsc, h5py\n"
    code += "with h5py.File('a.h5', 'w') as f: f['a'] = [7]; print(f['a'][0])"
    assert python(code, cwd=tmp_path) == "7\n"


@pytest.mark.skipif(not has_wheel, reason="about the extra's MPICH")
def test_check_works_in_an_interactive_slurm_shell_with_pmix():
    shell = {"SLURM_PTY_PORT": 4000, "SLURM_STEP_NUM_TASKS": 8, "SLURM_PROCID": 0}
    shell |= {"PMIX_NAMESPACE": "slurm.pmix.7.0", "PMIX_RANK": 0}
    command = [sys.executable, "-m", "gslf_uq", "check", ROOT / "tests/faults/narrow_inlet.toml"]
    done = launch.run([*command, "--set", "estimate.max_level=3"], env=shell, timeout=300)
    assert done.returncode == 0 and "is a valid study" in done.stdout, done.stderr


def test_without_mumps_a_large_matrix_is_ordered_by_nested_dissection(monkeypatch):
    class NoMumps:
        Sys = type("Sys", (), {"hasExternalPackage": staticmethod(lambda name: False)})

    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(150, 150))
    matrix = scipy.sparse.kronsum(line, line)
    with ksp.Workspace() as work:
        solver = work.ksp(work.operator(ksp.csr_of(matrix)))
        monkeypatch.setattr(ksp, "PETSc", NoMumps)
        ksp.use_cholesky(solver, matrix.shape[0])
        solver.setUp()
        assert solver.pc.getFactorSolverType() == PETSc.Mat.SolverType.PETSC
        # A band, as of `rcm`, has 150³ · 2/3 entries.
        assert solver.pc.getFactorMatrix().getInfo()["nz_used"] < 150**3 / 4


@pytest.mark.parametrize(
    ("platform", "machine", "has_a_wheel"),
    [("linux", "x86_64", True), ("darwin", "arm64", True), ("linux", "aarch64", False)],
)
def test_gmsh_is_required_where_it_has_a_wheel(platform, machine, has_a_wheel):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (gmsh,) = (Requirement(line) for line in listed if line.startswith("gmsh"))
    where = {"sys_platform": platform, "platform_machine": machine}
    assert gmsh.marker.evaluate(where) == has_a_wheel


def test_the_manuals_environment_sees_a_dolfinx_in_another_one(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = ["sh", ROOT / "scripts/site-venv.sh", tmp_path / "own"]
    assert launch.run(script, env={"PATH": path}).returncode == 0
    code = "import importlib.util as u; print(u.find_spec('dolfinx').origin)"
    found = launch.run([tmp_path / "own/bin/python", "-c", code], env={"PYTHONPATH": None})
    assert found.stdout.strip() == dolfinx.__file__


def test_the_manuals_git_address_suits_every_pip():
    manual = (ROOT / "docs/how-to/install.md").read_text()
    assert "git+file://localhost/" in manual and "git+file:///" not in manual


def test_no_module_opens_a_port():
    pattern = r"socket\.(socket|create_server|create_connection)|socketserver|http\.server"
    search = ["grep", "-rlE", "--include=*.py", pattern, ROOT / "gslf_uq"]
    assert subprocess.run(search, capture_output=True).returncode == 1
