"""Studies on faulty meshes get the right refusal, and the right value once its cure is followed."""

import re
import shutil
import unicodedata

import pytest
from cases import ROOT, deterministic, estimate, run

import gslf_uq
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.runner import make_plan

# A pile from the top down to half the depth.
PILE = """
Mesh.MeshSizeMax = 0.25;
Point(1) = {-4, 0, 0}; Point(2) = {4, 0, 0}; Point(3) = {4, 1, 0}; Point(4) = {0, 1, 0};
Point(5) = {-4, 1, 0}; Point(6) = {0, 0.5, 0, 0.005};
For k In {1:5}
  Line(k) = {k, k % 5 + 1};
EndFor
Line(6) = {4, 6}; Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Curve{6} In Surface{1};
Physical Surface("sablé") = {1}; Physical Curve("amont é") = {4}; Physical Curve("aval") = {3};
Physical Curve("pile", 10) = {6}; Physical Point("head", 11) = {4};
"""
CRACK = """Mesh 2;
Plugin(Crack).Dimension = 1; Plugin(Crack).PhysicalGroup = 10;
Plugin(Crack).OpenBoundaryPhysicalGroup = 11; Plugin(Crack).Run;
"""


@pytest.fixture
def faults(tmp_path):
    return shutil.copytree(ROOT / "tests/faults", tmp_path / "faults")


def refusal(study, overrides=None):
    with pytest.raises(gslf_uq.InputError) as raised:
        gslf_uq.load(study, overrides)
    return str(raised.value)


def outflow(study, folder, **overrides):
    return run(study, folder / "out", **overrides)["quantities"]["outflow"]["mean"]


def pile(folder, script):
    (folder / "pile.geo").write_text(script)
    boundary = {"amont é": {"dirichlet": 1}, "aval": {"dirichlet": 0}}
    study = deterministic(domain={"mesh": str(folder / "pile.geo")}, boundary=boundary)
    return estimate(study, {"outflow": {"flux": "aval"}}, level=3)


def test_a_hanging_node(faults):
    message = refusal(faults / "quadtree.toml")
    assert "near (1, 0.5)" in message and "split the cells along the seam" in message
    mesh = faults / "quadtree.msh"
    split = "4 2 2 3 1 1 2 7\n9 2 2 3 1 1 7 4\n10 2 2 3 1 7 3 4"
    text = mesh.read_text().replace("4 3 2 3 1 1 2 3 4", split)
    mesh.write_text(text.replace("$Elements\n8", "$Elements\n10"))
    assert outflow(faults / "quadtree.toml", faults, estimate__level=1) == pytest.approx(0.5)


def test_a_t_junction_is_cured_by_sharing_curves(faults):
    message = refusal(faults / "t_junction.toml")
    assert "near (1, 0." in message and "build both parts from the same curves" in message
    script = faults / "t_junction.geo"
    script.write_text(script.read_text().replace("{1,7,6,11}", "{1,8,9,6,11}"))
    assert outflow(faults / "t_junction.toml", faults, estimate__level=1) == pytest.approx(0.5)


def test_a_t_junction_is_cured_by_fragments(faults):
    advice = r"begin with (.*) and put (.*) before.* with (.*)\{x0"
    first, join, pick = re.search(advice, refusal(faults / "t_junction.toml")).groups()
    script = faults / "t_junction.geo"
    text = script.read_text().replace("Physical Surface", f"{join}\nPhysical Surface")
    text = text.replace("={11}", f"={pick}{{-0.1, -1, -1, 0.1, 2, 1}}")
    text = text.replace("={3,4}", f"={pick}{{1.9, -1, -1, 2.1, 2, 1}}")
    script.write_text(f"{first}\n{text}")
    assert outflow(faults / "t_junction.toml", faults, estimate__level=1) == pytest.approx(0.5)


def test_a_sheet_pile_that_is_meant(tmp_path):
    study = pile(tmp_path, PILE + CRACK)
    assert "as at a sheet pile" in refusal(study)
    # By conformal mapping, the flow under it is exactly half of conductivity times head.
    assert outflow(study, tmp_path, domain__slits=["pile"]) == pytest.approx(0.5, rel=0.01)


def test_a_line_that_was_never_opened_is_no_slit(tmp_path):
    assert "water passes through it" in refusal(pile(tmp_path, PILE), {"domain.slits": "pile"})


def test_slits_are_no_part_of_a_folders_identity(tmp_path):
    study = pile(tmp_path, PILE)
    first = run(study, tmp_path / "out")
    assert run(study, tmp_path / "out", domain__slits=True)["levels"] == first["levels"]
    box = make_plan(read_study(deterministic(), {"domain.slits": False})).identity()["domain"]
    assert box == {"box": [[0, 0], [1, 1]], "cells": [2, 2]}


@pytest.mark.parametrize(("slits", "cause"), [(True, "a box has no"), (0.5, "must be true, or")])
def test_wrong_slits(slits, cause):
    assert cause in refusal(deterministic(), {"domain.slits": slits})


@pytest.mark.parametrize("overrides", [{}, {"regions.sand.source": 1}])
def test_an_unknown_name_comes_with_the_note_that_explains_it(faults, overrides):
    message = refusal(faults / "save_all.toml", overrides)
    assert "unknown" in message and "Mesh.SaveAll empties all groups" in message


@pytest.mark.parametrize(
    "overrides",
    [
        {"boundary": {}},
        {"pde": {}},
        {"quantities.m": {"point": [5, 5]}},
        {"quantities.m": {"point": [0, 0, 1]}},
    ],
)
def test_other_refusals_that_follow_from_the_mesh_have_its_notes(faults, overrides):
    valid = {"boundary": {"all": {"dirichlet": 1}}}
    assert "Mesh.SaveAll" in refusal(faults / "save_all.toml", valid | overrides)


def test_an_oblique_section(faults):
    message = refusal(faults / "oblique.toml")
    assert "plane section" in message and "Volume" not in message
    with (faults / "oblique.geo").open("a") as script:
        script.write(message.partition("add the line ")[2] + "\n")
    box = gslf_uq.load(faults / "oblique.toml").domain.box
    assert box.ravel() == pytest.approx([0, 0, 1000, 50])


def test_decomposed_accents_name_the_same_things(tmp_path):
    def apart(text):
        return unicodedata.normalize("NFD", text)

    folder = tmp_path / apart("modèle")
    folder.mkdir()
    study = pile(folder, apart(PILE)) | {"regions": {apart("sablé"): {"coefficient": 2}}}
    study["quantities"] = {apart("débit"): {"flux": apart("amont é")}}
    overrides = {apart("boundary.amont é.dirichlet"): 5, "regions.sablé.source": 0}
    read = gslf_uq.load(study, overrides).study
    assert list(read.boundary) == ["amont é", "aval"] and read.boundary["amont é"].dirichlet == 5
    assert (read.regions["sablé"].coefficient, read.regions["sablé"].source) == (2, 0)
    assert read.quantities["débit"].flux == "amont é"
    assert "given twice" in refusal(study | {"regions": {"sablé": {}, apart("sablé"): {}}})
