"""Files that gmsh itself writes, in every flavour, whole and damaged."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import read_mesh

GROUPS = """
Physical Surface("grès fin", 11) = {1};
Physical Surface("both", 12) = {1, 2};
Physical Curve("left", 11) = {-6};
Physical Curve(22) = {3, 6};
Physical Curve("fault", 23) = {7};
Physical Curve("bent", 24) = {1, 7};
Physical Point("far away", 30) = {9};
"""
MEASURES = {"grès fin": 1, "both": 2, "left": 1, "22": 2, "bent": 1}
flavours = pytest.mark.parametrize("flavour", [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)], ids=str)


@flavours
@pytest.mark.parametrize(
    ("option", "note"),
    [
        ("", ""),
        ("Mesh.ElementOrder = 2;", "corner nodes"),
        ("Mesh.ElementOrder = 3; Recombine Surface{1};", "corner nodes"),
        ("Recombine Surface{2};", "quadrilaterals are split"),
    ],
)
def test_groups(saved_by_gmsh, two_squares, measure, measures, flavour, option, note):
    mesh = read_mesh(saved_by_gmsh(two_squares + GROUPS + option, *flavour))
    assert measure(mesh, mesh.cells) == pytest.approx(2)
    assert measures(mesh) == pytest.approx(MEASURES)
    assert mesh.points[mesh.cells[mesh.regions["grès fin"]], 0].max() == 1
    assert not mesh.points[mesh.boundaries["left"], 0].any()
    assert mesh.interior == ("fault",)
    assert mesh.region_numbers == {"11": "grès fin", "12": "both"}
    assert mesh.boundary_numbers == {"11": "left", "22": "22", "23": "fault", "24": "bent"}
    assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
    assert (mesh.points.shape[1], mesh.points.dtype, mesh.cells.dtype) == (2, "f8", "i4")
    assert note in mesh.notes[0]
    assert re.search("'bent' has .* inside the domain", mesh.notes[-1])


@flavours
@pytest.mark.parametrize("order", [1, 2])
def test_tetrahedra(saved_by_gmsh, measures, flavour, order):
    script = f"""SetFactory("OpenCASCADE"); Box(1) = {{0, 0, 0, 1, 2, 3}}; Mesh.MeshSizeMin = 2;
        Physical Volume("rock") = {{1}}; Physical Surface("west") = {{1}};
        Physical Curve("edge") = {{1}}; Mesh.ElementOrder = {order};"""
    mesh = read_mesh(saved_by_gmsh(script, *flavour, dimension=3))
    assert measures(mesh) == pytest.approx({"rock": 6, "west": 6})


@flavours
def test_no_groups(saved_by_gmsh, two_squares, measure, flavour):
    mesh = read_mesh(saved_by_gmsh(two_squares, *flavour))
    assert measure(mesh, mesh.cells) == pytest.approx(2)
    assert not (mesh.regions or mesh.boundaries or mesh.notes)


@flavours
def test_gaps_in_node_numbers(saved_by_gmsh, gmsh, two_squares, measures, flavour):
    def scatter():
        old = gmsh.model.mesh.getNodes()[0]
        gmsh.model.mesh.renumberNodes(old, 1000 * np.random.default_rng(0).permutation(old))

    path = saved_by_gmsh(two_squares + GROUPS, *flavour, then=scatter)
    assert measures(read_mesh(path)) == pytest.approx(MEASURES)


@flavours
def test_partitions(saved_by_gmsh, gmsh, two_squares, measures, flavour):
    path = saved_by_gmsh(two_squares + GROUPS, *flavour, then=lambda: gmsh.model.mesh.partition(3))
    mesh = read_mesh(path)
    assert measures(mesh) == pytest.approx(MEASURES)
    assert mesh.interior == ("fault",)


@pytest.mark.parametrize("binary", [0, 1])
def test_save_all_and_parametric(saved_by_gmsh, two_squares, measure, measures, binary):
    script = 'Physical Surface("lens") = {2}; Mesh.SaveAll = 1; Mesh.SaveParametric = 1;'
    mesh = read_mesh(saved_by_gmsh(two_squares + script, 4.1, binary))
    assert measure(mesh, mesh.cells) == pytest.approx(2)
    assert measures(mesh) == pytest.approx({"lens": 1})


def test_says_that_save_all_empties_the_groups_of_version_2(saved_by_gmsh, two_squares):
    mesh = read_mesh(saved_by_gmsh(two_squares + GROUPS + "Mesh.SaveAll = 1;", 2.2))
    assert "'grès fin'" in mesh.notes[0] and "SaveAll" in mesh.notes[0]


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_saved_on_windows(saved_by_gmsh, two_squares, measures, version, encoding):
    path = saved_by_gmsh(two_squares + GROUPS, version)
    copy = path.with_name("COPY.MSH")
    copy.write_text(path.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert measures(read_mesh(copy)) == pytest.approx(MEASURES)


@flavours
def test_truncated_anywhere(saved_by_gmsh, two_squares, flavour):
    path = saved_by_gmsh(two_squares + GROUPS, *flavour)
    content = path.read_bytes()
    for length in range(1, len(content) - 1, 23):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"model\.msh.*truncated"):
            read_mesh(path)


@flavours
@pytest.mark.filterwarnings("error")
def test_damage_is_refused_or_harmless(saved_by_gmsh, two_squares, flavour):
    path = saved_by_gmsh(two_squares + GROUPS, *flavour)
    content, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for _ in range(200):
        at = rng.integers(len(content))
        path.write_bytes(content[:at] + rng.bytes(rng.integers(2)) + content[at + 1 :])
        try:
            assert len(read_mesh(path).cells)
        except InputError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msh", None, "no such file"),
        ("a.msh", "", "empty"),
        ("a.stl", "solid", "must end in"),
        ("a.msh", '(0 "Fluent")\n(2 2)', "not a gmsh mesh"),
        ("a.msh", "$MeshFormat\n4 0 8\n$EndMeshFormat\n", "MSH 4 is not supported"),
        ("a.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n9000000000\n$EndNodes", "limit"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 6000000\n$EndNodes", "limit"),
    ],
)
def test_refused(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_mesh(tmp_path / name)


def test_forgotten_surface_group(saved_by_gmsh, two_squares):
    with pytest.raises(InputError, match="add a Physical Surface"):
        read_mesh(saved_by_gmsh(two_squares + 'Physical Curve("rim") = {1:6};'))


def test_pickles(saved_by_gmsh, two_squares, measures):
    mesh = pickle.loads(pickle.dumps(read_mesh(saved_by_gmsh(two_squares + GROUPS))))
    assert measures(mesh) == pytest.approx(MEASURES)


def test_needs_neither_gmsh_nor_mpi(saved_by_gmsh, two_squares):
    program = """if True:
        import sys
        sys.modules.update(gmsh=None, mpi4py=None, dolfinx=None)
        from gslf_uq.readers.meshes import read_mesh
        print(read_mesh(sys.argv[1]).points.max())"""
    command = [sys.executable, "-c", program, saved_by_gmsh(two_squares)]
    assert subprocess.check_output(command, text=True).strip() == "2.0"


@flavours
@pytest.mark.parametrize("ghosts", [0, 1])
def test_one_file_of_a_split_partition(saved_by_gmsh, gmsh, two_squares, flavour, ghosts):
    def split():
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", ghosts)
        gmsh.model.mesh.partition(3)
        gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 1)

    path = saved_by_gmsh(two_squares + GROUPS, *flavour, then=split)
    for number in (1, 2, 3):
        with pytest.raises(InputError, match=rf"only a part of the domain: .* {number}\. Save"):
            read_mesh(path.with_stem(f"model_{number}"))
    gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 0)
    gmsh.write(str(path))
    assert np.ptp(read_mesh(path).points, axis=0) == pytest.approx([2, 1])


def test_a_renamed_first_partition_of_version_2_gets_a_note(msh):
    path = msh([(0, 0), (1, 0), (0, 1)], [(2, 1, 1, 2, 3)])
    path.write_text(path.read_text().replace("1 2 2 1 1 ", "1 2 4 1 1 1 1 "))
    assert "All cells are in partition 1" in read_mesh(path).notes[0]


@flavours
def test_periodic_links_get_a_note(saved_by_gmsh, two_squares, flavour):
    path = saved_by_gmsh(two_squares + GROUPS + "Periodic Curve{3} = {-6};", *flavour)
    assert "periodic links are ignored" in read_mesh(path).notes[0]
    assert "periodic links are ignored" in read_mesh(path.with_suffix(".geo")).notes[0]
