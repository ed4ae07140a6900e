"""What is repaired, noted and refused, whatever the format."""

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import read_mesh
from gslf_uq.readers.meshes.topology import label_rows

LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, POINT = 1, 2, 3, 4, 15
SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)
HALVES = [(TRIANGLE, 1, 1, 2, 3), (TRIANGLE, 1, 1, 3, 4)]
TRIANGLE_SURFACE = (
    "Line(2) = {2, 3}; Line(3) = {3, 1}; Curve Loop(1) = {1:3}; Plane Surface(1) = {1};"
)
placements = pytest.mark.parametrize(
    ("scale", "origin"), [(1, 0), (1e-9, 0), (1e7, 0), (0.01, 5_712_345.678)]
)


@placements
def test_coordinates_are_kept_and_thin_cells_pass(msh, scale, origin):
    points = origin + scale * SQUARE * (1, 1e-4)
    mesh = read_mesh(msh(points, HALVES))
    np.testing.assert_allclose(mesh.points, points, rtol=1e-15)
    assert not mesh.notes


@placements
@pytest.mark.parametrize(
    ("points", "cell"),
    [
        ([(0, 0), (1 / 3, 1 / 7), (1, 3 / 7)], (TRIANGLE, 1, 1, 2, 3)),
        ([(0, 0), (1, 1)], (TRIANGLE, 1, 1, 2, 2)),
        ([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1 / 3, 1 / 3, 1 / 3)], (TETRAHEDRON, 1, 1, 2, 3, 4)),
    ],
)
def test_degenerate(msh, scale, origin, points, cell):
    with pytest.raises(InputError, match=r"small\.msh: 1 cell.* degenerate"):
        read_mesh(msh(origin + scale * np.array(points), [cell]))


def test_inverted_cells_are_turned(msh):
    mesh = read_mesh(msh(SQUARE, [HALVES[0], (TRIANGLE, 1, 1, 4, 3)]))
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    assert np.linalg.det(edges) == pytest.approx([1, 1])


@pytest.mark.parametrize(("axis", "named"), [(0, "y and z"), (1, "x and z"), (2, None)])
def test_planes(msh, axis, named):
    mesh = read_mesh(msh(np.insert(SQUARE * (2, 3), axis, 17.5, axis=1), HALVES))
    assert np.array_equal(mesh.points, SQUARE * (2, 3))
    assert named in mesh.notes[0] if named else not mesh.notes


@pytest.mark.parametrize("origin", [0, 5_712_345.678])
@pytest.mark.parametrize(
    ("corners", "entities", "kind", "size"),
    [
        ([(0, 0, 0), (3, 4, 0)], "", "straight line", 5),
        ([(0, 0, 0), (-2, 6, 3)], "", "straight line", 7),
        ([(0, 0, 0), (2, 2, 1), (-2, 1, 2)], TRIANGLE_SURFACE, "plane section", 4.5),
    ],
)
def test_oblique_meshes_are_told_how_to_turn(
    tmp_path, measure, origin, corners, entities, kind, size
):
    script = "".join(
        f"Point({k}) = {{{origin + 100 * x}, {100 * y}, {100 * z}}};\n"
        for k, (x, y, z) in enumerate(corners, 1)
    )
    path = tmp_path / "oblique.geo"
    path.write_text(f"{script}Line(1) = {{1, 2}};\n{entities}\n")
    with pytest.raises(InputError, match=f"{kind} that is oblique") as refusal:
        read_mesh(path)
    path.write_text(path.read_text() + str(refusal.value).partition("add the line ")[2] + "\n")
    mesh = read_mesh(path)
    assert measure(mesh, mesh.cells) == pytest.approx(size * 100 ** (len(corners) - 1))


def test_intervals(msh):
    elements = [(LINE, 1, 1, 3), (LINE, 2, 2, 3), (POINT, 5, 2), (POINT, 6, 3)]
    mesh = read_mesh(msh([(0,), (3,), (1,)], elements, ['0 5 "end"']))
    assert mesh.points[mesh.cells].tolist() == [[[0], [1]], [[1], [3]]]
    assert mesh.points[mesh.boundaries["end"]].tolist() == [[[3]]]
    assert mesh.interior == ("6",)


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_split_inside(msh, measure, turn):
    dart = np.roll([(0, 0), (1, -0.1), (0, 5), (-1, -0.1)], turn, axis=0)
    mesh = read_mesh(msh(dart, [(QUADRILATERAL, 1, 1, 2, 3, 4)]))
    assert measure(mesh, mesh.cells) == pytest.approx(5)


def test_a_repeated_square_is_split_once(msh):
    mesh = read_mesh(msh(SQUARE, [(QUADRILATERAL, 1, 1, 2, 3, 4), (QUADRILATERAL, 2, 4, 3, 2, 1)]))
    assert mesh.regions["1"].tolist() == mesh.regions["2"].tolist() == [0, 1]


def test_a_quadrilateral_with_a_repeated_corner_is_a_triangle(msh, measures):
    mesh = read_mesh(msh(SQUARE, [(QUADRILATERAL, 1, 1, 2, 3, 3), (QUADRILATERAL, 2, 1, 3, 4, 1)]))
    assert measures(mesh) == pytest.approx({"1": 0.5, "2": 0.5})


def test_groups_of_one_name_are_joined(msh, measures):
    lines = [(LINE, 3, 1, 2), (LINE, 4, 2, 1), (LINE, 4, 2, 3)]
    mesh = read_mesh(msh(SQUARE, HALVES + lines, ['1 3 "rim"', '1 4 "rim"']))
    assert measures(mesh) == pytest.approx({"1": 1, "rim": 2})


def test_a_name_that_is_another_number(msh):
    with pytest.raises(InputError, match="'1' is the name of one group"):
        read_mesh(msh(SQUARE, [*HALVES, (TRIANGLE, 2, 1, 2, 3)], ['2 2 "1"']))


def test_facets_of_no_cell(msh):
    mesh = read_mesh(msh([*SQUARE, (9, 9)], [*HALVES, (LINE, 7, 2, 4), (LINE, 7, 3, 5)]))
    assert not (mesh.boundaries or mesh.interior or mesh.boundary_numbers)
    assert "2 of the 2 facets of '7' belong to no cell" in mesh.notes[0]


@placements
def test_unmerged_nodes(msh, scale, origin):
    points = origin + scale * SQUARE[[0, 1, 2, 0, 2, 3]]
    mesh = read_mesh(msh(points, [HALVES[0], (TRIANGLE, 1, 4, 5, 6)]), slits=True)
    assert "has slits, which nothing flows across: 2 facet(s)" in mesh.notes[0]
    assert "2 separate parts" in mesh.notes[1]


@pytest.mark.parametrize(
    ("points", "elements", "cause"),
    [
        ([*SQUARE[:3], (np.nan, 1)], HALVES, "not finite"),
        ([*SQUARE[:3], (0, 1, 0.01)], HALVES, "do not lie in a plane"),
        ([*SQUARE, (-1, 2)], [*HALVES, (TRIANGLE, 1, 1, 3, 5)], "three or more cells"),
        ([*SQUARE[:3], (0.8, 0.2)], HALVES, "both their cells on one side"),
        (SQUARE[:3], HALVES, "undefined node 4"),
        (SQUARE, [(POINT, 1, 1)], "no cells"),
    ],
)
def test_refused(msh, points, elements, cause):
    with pytest.raises(InputError, match=rf"small\.msh: .*{cause}"):
        read_mesh(msh(points, elements))


def test_row_labels_do_not_overflow():
    # Packed naively in base 2^22, these two rows would differ by exactly 2^64.
    rows = np.array([[0, 0, 0, 2**22 - 1], [0, 2**20, 0, 2**22 - 1]], np.int32)
    assert label_rows(rows)[1].tolist() == [0, 1]
