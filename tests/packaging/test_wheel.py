import sys
import zipfile
from email import message_from_bytes
from pathlib import Path

import launch
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    builders = pytest.importorskip("hatchling.builders.wheel")
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = builders.WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


@pytest.fixture(scope="module")
def requirements(unpacked):
    (metadata,) = unpacked.glob("*.dist-info/METADATA")
    lines = message_from_bytes(metadata.read_bytes()).get_all("Requires-Dist")
    return [Requirement(line) for line in lines]


def test_the_wheel_holds_one_package_with_its_data(unpacked):
    assert [path.name for path in unpacked.iterdir() if path.suffix != ".dist-info"] == ["gslf_uq"]
    assert (unpacked / "gslf_uq/py.typed").exists()
    assert (unpacked / "gslf_uq/output/report.html.jinja").exists()
    for table in ROOT.glob("studies/*/*.csv"):
        assert (unpacked / "gslf_uq/shipped" / table.relative_to(ROOT)).exists()
    assert list(unpacked.glob("*.dist-info/licenses/LICENSE"))


def test_examples_are_copied_from_the_wheel(unpacked, tmp_path):
    (mesh,) = unpacked.rglob("dam.geo")
    mesh.write_text("// the wheel's, not the checkout's")
    command = [sys.executable, "-m", "gslf_uq", "new", "dam"]
    result = launch.run(command, cwd=tmp_path, env={"PYTHONPATH": unpacked})
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "dam.geo").read_text() == mesh.read_text()


def test_only_the_extra_brings_dolfinx_petsc_or_mpi(requirements):
    stack = ("dolfinx", "fenics", "petsc", "mpich", "openmpi")
    markers = [str(r.marker) for r in requirements if r.name.startswith(stack)]
    assert set(markers) == {'extra == "binary"'}


def test_every_requirement_is_pinned_within_its_bounds(requirements):
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pairs}
    for requirement in requirements:
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
