"""The doctor and the refusal of an unfit stack, against stand-ins for what is broken."""

import os
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

import launch
import pytest

COMPLEX_PETSC = """
class ScalarType: pass
ScalarType.__name__ = "complex128"
class Sys:
    getVersion = lambda: (3, 25, 0)
    hasExternalPackage = lambda name: False
"""
COMPLEX = {
    "dolfinx/__init__.py": "__version__ = '0.11.0'",
    "petsc4py/__init__.py": "",
    "petsc4py/PETSc.py": COMPLEX_PETSC,
}
OLD = {"dolfinx/__init__.py": "__version__ = '0.8.0'"}
MISMATCHED = {"dolfinx/__init__.py": "raise ValueError('numpy.dtype size changed')"}
DOCTOR = [sys.executable, "-m", "gslf_uq", "doctor"]


def stand_in(folder, files):
    """Write the files, and return the environment in which they hide the real ones."""
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    return {
        "PYTHONPATH": os.pathsep.join([str(folder), *filter(None, sys.path)]),
        "PATH": os.pathsep.join([str(folder / "bin"), os.environ["PATH"]]),
    }


def findings(output):
    """By title: the verdict, the finding and the cure, as one line."""
    entries = output.replace("\n ", " ").splitlines()[:-1]
    return {entry[:15].strip(): " ".join(entry[15:].split()) for entry in entries}


def test_the_installed_stack_is_sound():
    path = os.pathsep.join([str(Path(launch.mpirun()).parent), os.environ["PATH"]])
    result = launch.run(DOCTOR, env={"PATH": path})
    found = findings(result.stdout)
    assert result.returncode == 0, result.stdout
    assert found["DOLFINx"].startswith("ok 0.")
    assert found["PETSc"].endswith("float64 scalars")
    assert found["mpirun"].endswith("belongs to this MPI")
    assert found["Compiler"].startswith("ok")


def test_each_broken_piece_is_named_with_its_cure(tmp_path):
    broken = {
        "gmsh.py": "import os; os.abort()",
        "vtkmodules/__init__.py": "raise ImportError",
        "numba.py": "raise ImportError('no numba')",
        "bin/mpirun": '#!/bin/sh\nshift 2; "$@"; "$@"\n',  # as one of another MPI does
    }
    settings = stand_in(tmp_path, COMPLEX | OLD | broken) | {
        "CC": "absent-cc",
        "GSLF_UQ_FORM_CACHE": tmp_path / "gmsh.py" / "forms",
    }
    result = launch.run(DOCTOR, env=settings)
    found = findings(result.stdout)
    assert (result.returncode, result.stderr) == (1, "")
    for title, verdict, cause, cure in [
        ("Python", "FAILED", "no numba", "pip"),
        ("DOLFINx", "FAILED", "0.8.0", "[binary]"),
        ("PETSc", "FAILED", "complex128", "real"),
        ("MUMPS", "warning", "without it", "Load a PETSc"),
        ("mpirun", "warning", "another MPI", "first on PATH"),
        ("Compiler", "warning", "no absent-cc", "apt install gcc"),
        ("gmsh", "warning", "crashes", "libglu1-mesa"),
        ("Renderer", "warning", "no OpenGL", "libosmesa6"),
        ("Form cache", "warning", "cannot be written", "GSLF_UQ_FORM_CACHE"),
    ]:
        assert found[title].startswith(verdict), found[title]
        assert cause in found[title] and cure in found[title], found[title]


def test_an_older_library_in_front_of_pips_is_noticed(tmp_path):
    own = metadata.distributions(name="pyvista", path=[sysconfig.get_path("purelib")])
    if not any(own):
        pytest.skip("pip did not install pyvista")
    probe = [sys.executable, "-m", "gslf_uq.cli.doctor", "libraries"]
    assert launch.run(probe).returncode == 0
    result = launch.run(probe, env=stand_in(tmp_path, {"pyvista.py": "__version__ = '0.30'"}))
    assert result.returncode == 1 and f"pyvista 0.30 in {tmp_path} hides" in result.stdout


def test_what_follows_from_a_fault_is_not_reported_as_another(tmp_path):
    broken = {"mpi4py.py": "raise RuntimeError('no libmpi')", "vtkmodules.py": "1 / 0"}
    result = launch.run(DOCTOR, env=stand_in(tmp_path, broken))
    found = findings(result.stdout)
    assert result.returncode == 1
    assert found["MPI"].startswith("FAILED MPI cannot be loaded: no libmpi")
    assert not {"DOLFINx", "PETSc", "MUMPS"} & found.keys()


@pytest.mark.parametrize(
    ("files", "cause"),
    [(COMPLEX, "complex128"), (OLD, "DOLFINx 0.8.0 is not"), (MISMATCHED, "dtype size changed")],
    ids=["complex", "old", "mismatched"],
)
def test_an_unfit_stack_is_refused_by_the_command_and_in_python(files, cause, tmp_path):
    where = {"cwd": tmp_path, "env": stand_in(tmp_path, files)}
    command = launch.run([sys.executable, "-m", "gslf_uq", "run", "study.toml"], **where)
    assert command.returncode == 2
    (message,) = command.stderr.splitlines()
    assert cause in message and "[binary]" in message

    script = "from mpi4py import MPI; import gslf_uq; gslf_uq.run('study.toml')"
    last_line = launch.run([sys.executable, "-c", script], **where).stderr.splitlines()[-1]
    assert last_line == f"gslf_uq.errors.InputError: {message.removeprefix('gslf-uq: ')}"


@pytest.mark.skipif(
    not any(metadata.distributions(name="dolfinx-solver-real")), reason="about the extra's MPICH"
)
def test_a_pmix_launcher_is_refused_unless_it_only_carries_the_right_one():
    settings = {"PMIX_NAMESPACE": "job", "PMIX_RANK": 0}
    foreign = launch.run([sys.executable, "-m", "gslf_uq", "run", "study.toml"], env=settings)
    assert foreign.returncode == 2
    assert "srun --mpi=pmi2" in foreign.stderr

    script = "import gslf_uq.meshes; from mpi4py import MPI; assert MPI.COMM_WORLD.size == 2"
    carried = launch.run([sys.executable, "-c", script], 2, env=settings)
    assert carried.returncode == 0, carried.stderr
