"""Scripts meshed through gmsh, the shipped ones included."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import geo_worker, read_mesh

SHIPPED = Path(__file__).parents[2] / "meshes"
WELL_FLOOR = 6 * math.sqrt(3)


@pytest.fixture
def geo(tmp_path):
    def write(script, name="model.geo", **how):
        (tmp_path / name).write_text(script, **{"encoding": "utf-8"} | how)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("lshape", (24, 50), {"domain": 3, "corner": 2, "outer": 6}),
        (
            "dam",
            (250, 350),
            {"sand": 1200 - 90 - 7, "silt": 1200 - 6, "gravel": 1200, "bedrock": 120}
            | {"upstream": 45, "downstream": 45, "dam base": 30 + 2 * 3 + 2 * 13},
        ),
        (
            "aquifer",
            (1500, 2500),
            {"upper": 160 * 120 * 24 - 16 * WELL_FLOOR, "lower": 160 * 120 * 16}
            | {"well": 12 * 16 + WELL_FLOOR, "river": 4800, "inland": 4800},
        ),
    ],
)
def test_shipped(measures, name, cells, expected):
    mesh = read_mesh(SHIPPED / f"{name}.geo")
    assert measures(mesh) == pytest.approx(expected)
    assert cells[0] <= len(mesh.cells) <= cells[1]
    assert not [note for note in mesh.notes if "no Netgen" not in note]


def test_repeats_and_leaves_the_caller_alone(geo, gmsh, two_squares, tmp_path, monkeypatch, capfd):
    path = geo(two_squares)
    first = read_mesh(path)
    for name in ".gmshrc", ".gmsh-options", "model.geo.opt":
        geo("Mesh.MeshSizeFactor = 0.3;\n", name)
    monkeypatch.setenv("GMSH_HOME", str(tmp_path))
    gmsh.model.add("mine")
    handler = signal.getsignal(signal.SIGINT)
    second = read_mesh(path)
    assert np.array_equal(first.points, second.points)
    assert np.array_equal(first.cells, second.cells)
    assert gmsh.model.getCurrent() == "mine"
    assert signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_include_saved_on_windows(geo, two_squares, measures, encoding):
    geo(two_squares, "outline.geo")
    script = 'Include "outline.geo";\nPhysical Surface("grès") = {1, 2};'
    path = geo(script, "MY MODÈLE.GEO", encoding=encoding, newline="\r\n")
    assert measures(read_mesh(path)) == pytest.approx({"grès": 2})


@pytest.mark.parametrize(
    ("groups", "area", "notes"),
    [
        ('Physical Curve("left") = {6};', 2, 0),
        ("Physical Surface(1) = {1};", 1, 1),
        ("Physical Surface(1) = {1}; Mesh.SaveAll = 1; Mesh.MshFileVersion = 2.2;", 2, 0),
    ],
)
def test_surfaces_in_no_group(geo, two_squares, measure, groups, area, notes):
    mesh = read_mesh(geo(two_squares + groups))
    assert measure(mesh, mesh.cells) == pytest.approx(area)
    assert len(mesh.regions) + len(mesh.boundaries) == 1
    assert ["surface 2" in note for note in mesh.notes] == [True] * notes


def test_keeps_a_mesh_that_the_script_makes(geo, two_squares):
    script = two_squares + "Transfinite Curve{:} = 2; Transfinite Surface{:}; Mesh 2; RefineMesh;"
    assert len(read_mesh(geo(script)).cells) == 16


def test_opencascade(geo, measure):
    mesh = read_mesh(geo('SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 3};'))
    assert measure(mesh, mesh.cells) == pytest.approx(6)


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("Line(20) = {1, 2;\n", "line 9: syntax error"),
        ("Line(20) = {1, 77};\n", "77"),
        ('Include "absent.geo";\n', "absent.geo"),
        ("Exit;\n", "Remove its Exit"),
        ('Include "a.geo"; Mesh 2;', "End the file with a line break"),
        ("Delete Model;\n", "no curve, surface or volume"),
    ],
)
def test_faulty_scripts(geo, two_squares, ending, cause):
    with pytest.raises(InputError, match=rf"model\.geo: .*{cause}"):
        read_mesh(geo(two_squares + ending))


def test_a_script_named_msh_is_not_run(geo, tmp_path):
    with pytest.raises(InputError, match="not a gmsh mesh"):
        read_mesh(geo(f'Printf("ran") > "{tmp_path}/ran";\n', "model.msh"))
    assert not (tmp_path / "ran").exists()


def test_missing_library(geo, two_squares, tmp_path, monkeypatch):
    geo("raise OSError('libGLU.so.1: cannot open shared object file')", "gmsh.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=r"libGLU\.so\.1.*libglu1-mesa.*use the \.msh"):
        read_mesh(geo(two_squares))


@pytest.mark.parametrize("limit", ["MAX_GIGABYTES = -1", "MAX_CPU_SECONDS = 0.5"])
def test_a_runaway_mesh_is_stopped(geo, two_squares, monkeypatch, limit):
    source = Path(geo_worker.__file__).read_text().replace("def main", f"{limit}\ndef main")
    monkeypatch.setattr("gslf_uq.readers.meshes.geo._WORKER", geo(source, "worker.py"))
    with pytest.raises(InputError, match="passes the limit"):
        read_mesh(geo(two_squares + "Mesh.MeshSizeMax = 0.001;\n"))
