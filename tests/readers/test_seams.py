"""Parts that touch without sharing nodes, and the gaps and wedges that only look so."""

import re
from itertools import permutations, product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import read_mesh
from gslf_uq.readers.meshes.box_tree import box_tree, boxes_meeting
from gslf_uq.readers.meshes.build import build_mesh
from gslf_uq.readers.meshes.raw import Block, RawMesh, Shape

TOUCH = "touch or overlap without sharing nodes"


def block(*axes):
    """The points and simplices of a grid with these coordinates along its axes."""
    shape = [len(axis) for axis in axes]
    index = np.arange(np.prod(shape)).reshape(shape)
    corners = index[(slice(-1),) * len(axes)].reshape(-1, 1)
    strides = np.array(index.strides) // index.itemsize
    cells = [corners + np.append(0, np.cumsum(order)) for order in permutations(strides)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    return points.astype(float), np.concatenate(cells)


def built(parts, move=lambda points: points, merge=False, slits=False):
    starts = np.cumsum([0, *(len(points) for points, _ in parts)])
    points = np.concatenate([points for points, _ in parts])
    cells = np.concatenate([part[1] + start for part, start in zip(parts, starts, strict=False)])
    if merge:
        points, index = np.unique(points.round(12) + 0.0, axis=0, return_inverse=True)
        cells = index[cells]
    shape = (Shape.INTERVAL, Shape.TRIANGLE, Shape.TETRAHEDRON)[points.shape[1] - 1]
    return build_mesh(RawMesh(move(points), [Block(shape, cells)]), slits)


def side_by_side(dimension, left, right, gap=0.0):
    across = [[np.linspace(0, 1, count + 1)] * (dimension - 1) for count in (left, right)]
    return [block([0, 0.5, 1], *across[0]), block([1 + gap, 1.5, 2], *across[1])]


@pytest.fixture(
    params=[
        (1, 1, 0, False),
        (1e-9, 1, 0, True),
        (1e7, 1e-3, 0, True),
        (1e3, 1e-3, 5_712_345.678, True),
        (1, 1e3, 5_712_345.678, False),
    ],
    ids=["plain", "tiny", "huge and flat", "flat on a map", "long on a map"],
)
def move(request):
    scale, stretch, origin, turned = request.param

    def move(points):
        d = points.shape[1]
        turn = Rotation.from_rotvec([0.3 * (d == 3), 0.5 * (d == 3), 0.7]).as_matrix()[:d, :d]
        stretched = points * [*[1] * (d - 1), stretch]
        return origin + scale * (stretched @ turn if turned else stretched)

    return move


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("left", "right", "merge"), [(2, 2, False), (2, 4, True), (3, 5, True), (1, 40, False)]
)
def test_flat_seams(move, dimension, left, right, merge):
    parts = side_by_side(dimension, left, right)
    with pytest.raises(InputError, match=TOUCH):
        built(parts, move, merge)
    assert "has slits" in built(parts, move, merge, slits=True).notes[0]


def test_intervals(move):
    with pytest.raises(InputError, match=TOUCH):
        built(side_by_side(1, 1, 1), move)
    assert "2 separate parts" in built(side_by_side(1, 1, 1, 1e-5), move).notes[0]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_position_is_on_the_seam(dimension):
    with pytest.raises(InputError) as refusal:
        built(side_by_side(dimension, 2, 3), lambda points: 500_000 + 10 * points)
    x, *others = map(float, re.search(r"near \((.*?)\)", str(refusal.value))[1].split(","))
    assert x == 500_010 and all(500_000 < other < 500_010 for other in others)


@pytest.mark.parametrize("warp", [0, 0.05, -0.05])
def test_diagonals_that_do_not_match(move, warp):
    left, (points, cells) = block([0, 1], [0, 1], [0, 1]), block([1, 2], [1, 0], [0, 1])

    def warped(points):
        return move(points + np.outer(warp * points[:, 1] * points[:, 2], [1, 0, 0]))

    with pytest.raises(InputError, match=TOUCH):
        built([left, (points, cells)], warped, merge=True)


def bent(points):
    """Take x for the radius less 1, and y for the angle."""
    radius, angle = 1 + points[:, 0], 1.5 * points[:, 1]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2:]])


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize(("inner", "outer"), [(4, 8), (8, 4), (5, 7), (2, 10), (20, 40)])
def test_curved_seams(move, dimension, merge, inner, outer):
    with pytest.raises(InputError, match=TOUCH):
        built(side_by_side(dimension, inner, outer), lambda points: move(bent(points)), merge)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("digits", [4, 7])
def test_a_hanging_node_that_rounding_has_moved_off_its_edge(dimension, digits):
    def rounded(points):
        return (points + np.outer(points[:, 1] / 7, np.eye(dimension)[0])).round(digits)

    for count in range(2, 6):
        with pytest.raises(InputError, match=TOUCH):
            built(side_by_side(dimension, 1, count), rounded, merge=True)


@pytest.mark.parametrize(
    "parts",
    [
        [block([0, 1], [0, 1]), block([1, 2], [0.999, 2])],
        [block([0, 9], [4, 4.1], [0, 1]), block([1, 1.1], [0, 9], [1, 2])],
        [block([0, 1], [0, 1]), block([0.6, 0.7], [0.1, 0.2])],
        [block([0, 1]), block([0.9, 2])],
    ],
    ids=["by a corner", "crossed bars", "one inside the other", "overlapping intervals"],
)
def test_contact_away_from_nodes_and_midpoints(move, parts):
    with pytest.raises(InputError, match=TOUCH):
        built(parts, move)


@pytest.mark.parametrize("dimension", [2, 3])
def test_thin_gaps_pass(move, dimension):
    flat = built(side_by_side(dimension, 3, 5, 1e-5), move)
    curved = built(side_by_side(dimension, 5, 5, 1e-4), lambda points: move(bent(points)))
    assert (
        flat.notes == curved.notes == ("The mesh has 2 separate parts, with no flow between them.",)
    )


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("opening", [0.1, 1e-4])
@pytest.mark.parametrize("shape", ["wedge", "lens"])
def test_gaps_that_taper_pass(move, dimension, opening, shape):
    left, (points, cells) = side_by_side(dimension, 4, 4)
    across = points[:, 1:]
    width = across[:, 0] if shape == "wedge" else (4 * across * (1 - across)).prod(axis=1)
    points[:, 0] += opening * width * (points[:, 0] == 1)
    assert not built([left, (points, cells)], move, merge=True).notes


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_layer_that_pinches_out_passes(move, dimension):
    corners = np.eye(dimension + 1, dimension, -1)
    corners[-1] = [*[0.3] * (dimension - 1), 1e-2]
    assert not built([(corners, np.arange(dimension + 1)[None])], move).notes


def test_parts_that_meet_in_a_point_get_a_note():
    mesh = built([block([0, 1], [0, 1]), block([1, 2], [1, 2])])
    assert "2 nodes coincide with another but are not merged, the first at (1, 1)" in mesh.notes[0]


@pytest.mark.parametrize(
    ("dimension", "parts"),
    [
        (2, "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0.3, 0, 1, 0.4};"),
        (3, "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0.3, 0.1, 1, 0.5, 0.8};"),
        (1, "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 0, 0};"
            "Point(4) = {1.4, 0, 0}; Line(1) = {1, 2}; Line(2) = {3, 4};"),
    ],
)  # fmt: skip
def test_the_cure_for_a_script_joins_its_parts(tmp_path, measure, dimension, parts):
    path, script = tmp_path / "parts.geo", f'SetFactory("OpenCASCADE");\n{parts}\n'
    path.write_text(script)
    with pytest.raises(InputError, match=TOUCH) as refusal:
        read_mesh(path)
    path.write_text(script + re.search(r"put (.*) before", str(refusal.value))[1] + "\n")
    mesh = read_mesh(path)
    assert not mesh.notes
    assert measure(mesh, mesh.cells) == pytest.approx(1.4)


def test_the_cure_for_copied_nodes_merges_them_and_keeps_the_groups(msh, measures):
    points = [(0, 0), (1, 0), (1, 1), (0, 0), (1, 1), (0, 1)]
    path = msh(points, [(2, 1, 1, 2, 3), (2, 1, 4, 5, 6), (1, 2, 4, 6)], ['1 2 "left"'])
    with pytest.raises(InputError, match="its own copy of the nodes") as refusal:
        read_mesh(path)
    lines = re.search(r"two lines (.*;) and (.*?;)", str(refusal.value)).groups()
    path.with_suffix(".geo").write_text("\n".join([*lines, ""]).replace("NAME", path.stem))
    mesh = read_mesh(path.with_suffix(".geo"))
    assert len(mesh.points) == 4 and not mesh.notes
    assert measures(mesh) == pytest.approx({"1": 1, "left": 1})


def test_only_the_named_boundaries_may_touch(msh):
    points = [(x,) for x in (0, 1, 1, 2, 2, 3)]
    elements = [(1, 1, 1, 2), (1, 1, 3, 4), (1, 1, 5, 6), (15, 7, 2), (15, 8, 4), (15, 8, 5)]
    path = msh(points, elements, ['0 7 "pile"'])
    assert "4 facet(s)" in read_mesh(path, slits=["pile", 8]).notes[0]
    with pytest.raises(InputError, match=r"2 facet\(s\), the first near \(2\).*add its boundary"):
        read_mesh(path, slits=[7])
    with pytest.raises(InputError, match=r"slits: unknown boundary 'pole'\. Did you mean 'pile'"):
        read_mesh(path, slits=["pole"])


@pytest.mark.parametrize(("count", "dimension"), list(product([1, 2, 37, 1000], [1, 3])))
def test_the_tree_finds_the_boxes_that_a_full_search_finds(count, dimension):
    rng = np.random.default_rng(count)
    low = rng.random((count, dimension))
    high = low + rng.random(low.shape) ** 4
    tree, found = box_tree(low, high), np.empty(count, np.int64)
    for corner in rng.random((20, dimension)):
        meeting = ((low <= corner + 0.1) & (high >= corner)).all(axis=1)
        hits = found[: boxes_meeting(tree, corner, corner + 0.1, found)]
        assert sorted(hits) == np.flatnonzero(meeting).tolist()
