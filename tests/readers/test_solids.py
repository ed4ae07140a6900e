"""Hexahedra, prisms and pyramids are split so that they match, with their groups and data."""

from itertools import product

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import read_mesh

QUADRILATERAL, HEXAHEDRON, PYRAMID = 3, 5, 7
CORNERS = np.array([(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))])
TURNS = [[1, 2, 3, 0, 5, 6, 7, 4], [3, 2, 6, 7, 0, 1, 5, 4], [4, 5, 6, 7, 0, 1, 2, 3]]
# The left square has quadrilaterals and the right one triangles, and both are extruded.
LAYERED = """
Transfinite Curve{1, 5, 6, 7} = 3; Transfinite Surface{1}; Recombine Surface{1};
a[] = Extrude{0, 0, 0.5}{Surface{1}; Layers{2}; Recombine;};
b[] = Extrude{0, 0, 0.5}{Surface{2}; Layers{2}; Recombine;};
Physical Volume("bricks") = {a[1]}; Physical Volume("wedges") = {b[1]};
Physical Surface("top") = {a[0], b[0]}; Physical Surface("river") = {a[3]};
Physical Surface("west") = {a[5]};
"""


def lattice(counts, seed=0):
    """Points, and hexahedra with nodes from 1, numbered and turned at random."""
    rng, shape = np.random.default_rng(seed), np.add(counts, 1)
    numbers = rng.permutation(shape.prod()).reshape(shape)
    points = np.empty((shape.prod(), 3))
    points[numbers.ravel()] = np.indices(shape).reshape(3, -1).T
    cells = []
    for start in product(*map(range, counts)):
        nodes = 1 + numbers[*(CORNERS + start).T]
        for turn in rng.integers(3, size=6):
            nodes = nodes[TURNS[turn]]
        cells.append(nodes)
    return points, cells


def outer_facets(mesh):
    facets = np.sort([np.delete(mesh.cells, k, axis=1) for k in range(4)]).reshape(-1, 3)
    distinct, counts = np.unique(facets, axis=0, return_counts=True)
    assert counts.max() == 2
    return distinct[counts == 1]


@pytest.mark.parametrize(("version", "binary", "order"), [(4.1, 0, 1), (2.2, 1, 2)])
def test_gmsh_layers_keep_their_groups(
    saved_by_gmsh, two_squares, gmsh, measure, measures, version, binary, order
):
    path = saved_by_gmsh(
        two_squares + LAYERED, version, binary, 3, lambda: gmsh.model.mesh.setOrder(order)
    )
    mesh = read_mesh(path)
    assert measures(mesh) == pytest.approx({"bricks": 0.5, "wedges": 0.5, "top": 2, "west": 0.5})
    assert measure(mesh, outer_facets(mesh)) == pytest.approx(7)
    assert mesh.interior == ("river",)
    assert measure(mesh, mesh.inner_facets["river"]) == pytest.approx(0.5)
    assert "a hexahedron into six, a prism into three" in mesh.notes[-1]


@pytest.mark.parametrize("thin_axis", [0, 2])
def test_layers_that_are_warped_by_more_than_their_thickness_do_not_cross(msh, measure, thin_axis):
    points, cells = lattice((4, 3, 3))
    heights = np.random.default_rng(1).uniform(0, 0.2, (5, 4))
    points[:, 2] = 0.01 * points[:, 2] + heights[*points[:, :2].astype(int).T]
    points = np.roll(points, thin_axis - 2, axis=1)
    mesh = read_mesh(msh(points, [(HEXAHEDRON, 1, *nodes) for nodes in cells]))
    assert measure(mesh, mesh.cells) == pytest.approx(4 * 3 * 0.03)
    assert len(outer_facets(mesh)) == 4 * (12 + 12 + 9)


def test_boxes_are_split_along_their_diagonal_whatever_the_numbering(msh):
    points, cells = lattice((2, 2, 2))
    points += np.random.default_rng(2).normal(0, 1e-12, points.shape)
    mesh = read_mesh(msh(points, [(HEXAHEDRON, 1, *nodes) for nodes in cells]))
    along = np.sort(mesh.points[mesh.cells].sum(axis=2))
    assert np.diff(along) == pytest.approx(np.ones((48, 3)))


def test_a_pyramid_and_a_pinched_hexahedron_match_their_neighbour(msh, measure, measures):
    points = [*CORNERS, (0.5, 0.5, 2), (2, 0, 0), (2, 1, 0)]
    elements = [
        (HEXAHEDRON, 1, *range(1, 9)),
        (PYRAMID, 2, 6, 7, 8, 5, 9),
        (HEXAHEDRON, 3, 2, 10, 11, 3, 6, 10, 11, 7),
        (QUADRILATERAL, 4, 2, 10, 10, 6),
    ]
    mesh = read_mesh(msh(points, elements))
    assert measures(mesh) == pytest.approx({"1": 1, "2": 1 / 3, "3": 0.5, "4": 0.5})
    assert measure(mesh, outer_facets(mesh)) == pytest.approx(4 + 5**0.5 + 2 + 2**0.5)


def test_a_hanging_node_between_hexahedra_is_refused(msh):
    halves = [CORNERS * (1, 0.5, 1) + (1, y, 0) for y in (0, 0.5)]
    points, nodes = np.unique(np.vstack([CORNERS, *halves]), axis=0, return_inverse=True)
    with pytest.raises(InputError, match="without sharing nodes"):
        read_mesh(msh(points, [(HEXAHEDRON, 1, *row) for row in 1 + nodes.reshape(3, 8)]))


def test_xdmf_solids_with_their_cell_data(tmp_path, measure, measures):
    def item(values):
        shape = " ".join(map(str, np.shape(values)))
        return f'<DataItem Dimensions="{shape}">{" ".join(map(str, np.ravel(values)))}</DataItem>'

    points = [*CORNERS, (2, 0, 0), (2, 1, 0)]
    arrays = {"rock": [7, 8], "K": [0.5, 2.5], "v": [[1, 2], [3, 4]]}
    (tmp_path / "a.xdmf").write_text(
        f'<Xdmf><Domain><Grid><Geometry GeometryType="XYZ">{item(points)}</Geometry>'
        f'<Topology TopologyType="Mixed">{item([8, 1, 8, 5, 2, 9, 6, 9, *range(8)])}</Topology>'
        + "".join(
            f'<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute>'
            for name, values in arrays.items()
        )
        + "</Grid></Domain></Xdmf>"
    )
    mesh = read_mesh(tmp_path / "a.xdmf")
    assert measures(mesh) == pytest.approx({"7": 0.5, "8": 1})
    is_prism = mesh.points[mesh.cells, 0].mean(axis=1) > 1
    assert mesh.cell_data["K"].tolist() == np.where(is_prism, 0.5, 2.5).tolist()
    assert mesh.cell_data["v:1"].tolist() == np.where(is_prism, 2, 4).tolist()


@pytest.mark.parametrize(("version", "binary"), [(4.1, 0), (4.1, 1), (2.2, 0), (2.2, 1)])
def test_element_data_as_gmsh_writes_them(saved_by_gmsh, two_squares, gmsh, version, binary):
    script = two_squares + "Recombine Surface{1}; Physical Surface(1) = {1, 2};"
    path = saved_by_gmsh(script, version, binary)
    tags = [np.concatenate(gmsh.model.mesh.getElements(2, surface)[1]) for surface in (2, 1)]
    view = gmsh.view.add("K in m/d")
    for step, values in enumerate([(2.5, 0.5), (9, 9)]):
        rows = np.repeat(values, [*map(len, tags)])[:, None]
        gmsh.view.addModelData(view, step, "", "ElementData", np.concatenate(tags), rows)
    gmsh.view.write(view, str(path))
    mesh = read_mesh(path)
    is_right = mesh.points[mesh.cells, 0].mean(axis=1) > 1
    assert mesh.cell_data["K in m/d"].tolist() == np.where(is_right, 2.5, 0.5).tolist()
