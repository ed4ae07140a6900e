"""Files that VTK itself has written."""

import numpy as np
import pytest
import pyvista
from cases import LEFT_TO_RIGHT, estimate

import gslf_uq
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes import read_mesh


def voxels():
    """3 × 2 × 2 unit cubes, and their centres."""
    grid = pyvista.ImageData(dimensions=(4, 3, 3)).cast_to_unstructured_grid()
    return grid, grid.cell_centers().points.T


def saved(grid, path, **options):
    grid.save(path, **options)
    return path


def test_a_study_on_bricks_takes_their_cell_data_regions_and_sides(tmp_path):
    grid, (x, _, z) = voxels()
    grid.cell_data["PERMX"] = 10.0 ** x.astype(int)
    grid.cell_data["layer"], grid.cell_data["zone"] = z.astype(int), np.full(12, 4)
    study = {
        "domain": {"mesh": saved(grid, tmp_path / "a.vtu")},
        "fields": {"K": {"array": "permx"}},
        "pde": {"coefficient": "K"},
        "regions": {"layer:1": {"coefficient": "2*K"}},
        "boundary": LEFT_TO_RIGHT | {"left": {"dirichlet": "3*K"}},
    }
    study = estimate(study, {"flow": {"flux": "right"}}, level=2)
    flow = gslf_uq.run(study, tmp_path / "out", pictures=False, quiet=True)["quantities"]["flow"]
    assert flow["mean"] == pytest.approx(3 * (2 + 2 * 2) / 1.11)
    assert flow["ci"] == pytest.approx([flow["mean"]] * 2)
    shown = pyvista.read(tmp_path / "out/paraview/sample-0/uniform.vtu")
    assert shown["K"].tolist() == (10.0 ** shown.cell_centers().points[:, 0].astype(int)).tolist()


def test_lines_among_the_cells_name_boundaries_and_rivers(tmp_path, measure, measures):
    points = [(x, y, 0.0) for y in range(3) for x in range(3)]
    cells = [4, 0, 1, 4, 3, 4, 1, 2, 5, 4, 4, 3, 4, 7, 6, 3, 4, 5, 8, 3, 4, 8, 7]
    cells += [3, 0, 3, 6, 3, 1, 4, 7]
    grid = pyvista.UnstructuredGrid(cells, [9, 7, 9, 5, 5, 4, 4], np.array(points))
    grid.cell_data["name"] = ["sand", "clay", "sand", "clay", "", "lake", "creek"]
    grid.point_data["outlet"] = np.isin(np.arange(9), [2, 5]).astype(np.int8)
    mesh = read_mesh(saved(grid, tmp_path / "a.vtu", binary=False))
    sides = dict.fromkeys(["left", "right", "bottom", "top"], 2)
    assert measures(mesh) == pytest.approx({"sand": 2, "clay": 1.5, "lake": 2, "outlet": 1} | sides)
    assert measure(mesh, mesh.inner_facets["creek"]) == pytest.approx(2)


def test_surfaces_in_files_of_their_own_are_named_after_them(tmp_path, measures):
    grid, _ = voxels()
    grid = grid.extract_cells(range(12))
    skin = grid.extract_surface(algorithm="dataset_surface").cast_to_unstructured_grid()
    x, _, z = skin.cell_centers().points.T
    parts = {"lake": (z == 2) & (x < 1), "fault": x == 3}
    files = [saved(skin.extract_cells(w), tmp_path / f"{name}.vtu") for name, w in parts.items()]
    found = measures(read_mesh(saved(grid, tmp_path / "a.vtu"), files))
    assert (found["lake"], found["fault"], found["top"]) == pytest.approx((2, 4, 6))


def test_cells_with_nodes_of_their_own_are_joined(tmp_path):
    mesh = read_mesh(saved(voxels()[0].separate_cells(), tmp_path / "a.vtu"))
    assert (len(mesh.points), len(mesh.cells)) == (36, 72)


def in_pieces(folder, axis, cut, has_ids=False, suffix="vtu", is_deep=False):
    """4 × 2 squares in two pieces, with a slit from (2, 1), or (2, 0), up to (2, 2)."""
    points = np.array([(x, y, 0.0) for y in range(3) for x in range(5)] + [(2, 2, 0), (2, 1, 0)])
    cells = np.array([[k, k + 1, k + 6, k + 5] for k in (0, 1, 2, 3, 5, 6, 7, 8)])
    cells[6, 3] = 15
    if is_deep:
        cells[6, 0] = cells[2, 3] = 16
    grid = pyvista.UnstructuredGrid({9: cells}, points)
    grid.point_data["ids"] = np.arange(17)
    is_first, texts = grid.cell_centers().points[:, axis] < cut, []
    for k, piece in enumerate(map(grid.extract_cells, (is_first, ~is_first))):
        if has_ids:
            piece.GetPointData().SetActiveGlobalIds("ids")
        texts.append(saved(piece, folder / f"{k}.vtu", binary=False).read_text())
    second = texts[1][texts[1].index("<Piece") :]
    whole = {
        "vtu": texts[0][: texts[0].index("</UnstructuredGrid>")] + second,
        "pvtu": '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PPoints>'
        '<PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>',
    }
    (path := folder / f"whole.{suffix}").write_text(whole[suffix])
    return path


@pytest.mark.parametrize("options", [(0, 1), (1, 1, False, "pvtu"), (0, 2, True)])
def test_pieces_are_joined_and_slits_stay_open(tmp_path, options):
    mesh = read_mesh(in_pieces(tmp_path, *options), slits=True)
    assert len(mesh.points) == 16
    assert "slits, which nothing flows across: 2 facet(s)" in str(mesh.notes)


def test_a_slit_between_pieces_cannot_be_told(tmp_path):
    with pytest.raises(InputError, match=r"between two pieces cannot be told.*global ids"):
        read_mesh(in_pieces(tmp_path, 0, 2), slits=True)


def test_pieces_without_a_common_node_keep_the_slit_between_them(tmp_path):
    whole = in_pieces(tmp_path, 0, 2, suffix="pvtu")
    pyvista.read(tmp_path / "1.vtu").translate((0, 0.5, 0)).save(tmp_path / "1.vtu")
    assert "slits, which nothing flows across" in str(read_mesh(whole, slits=True).notes)


def test_a_slit_that_crosses_a_cut_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a slit meets a cut .* at \(2, 1, 0\)"):
        read_mesh(in_pieces(tmp_path, 1, 1, is_deep=True), slits=True)


def columns(rings, share_layers):
    """Two layers, 1 and 2 thick, of polyhedra with their faces and nodes as FloPy lists them."""
    points, cells = [], []
    for ring in rings:
        n = len(ring)
        for top, bottom in ((3, 2), (2, 0)):
            heights = [bottom] if share_layers and top == 2 else [top, bottom]
            points += [(x, y, float(z)) for z in heights for x, y in ring]
            upper = np.arange(n) + len(points) - 2 * n
            sides = [[b, a, a + n, b + n] for a, b in zip(upper, np.roll(upper, -1), strict=True)]
            stream = [n + 2, *(k for f in [upper, upper + n, *sides] for k in (len(f), *f))]
            cells += [len(stream), *stream]
    return pyvista.UnstructuredGrid(cells, [42] * 2 * len(rings), np.array(points))


@pytest.mark.parametrize(("has_pentagon", "share_layers"), [(False, True), (True, False)])
def test_polyhedra_keep_their_data_and_boundaries(tmp_path, measures, has_pentagon, share_layers):
    square = np.array([(0, 0), (0, 1), (1, 1), (1, 0)])
    rings = [square + corner for corner in ((2, 0), (2, 1))]
    if has_pentagon:
        rings.append([(0, 0), (0, 2), (2, 2), (2, 1), (2, 0)])
    grid = columns(rings, share_layers)
    grid.cell_data["layer"] = np.tile([1, 2], len(rings))
    grid.point_data["lake"] = (grid.points[:, 2] == 3).astype(np.int8)
    found, area = measures(read_mesh(saved(grid, tmp_path / "a.vtu"))), 2 + 4 * has_pentagon
    expected = {"1": area, "2": 2 * area, "lake": area, "right": 6}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_faults_are_named(tmp_path):
    content = saved(voxels()[0], tmp_path / "a.vtu").read_bytes()
    (tmp_path / "a.vtu").write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=r"a\.vtu: .*truncated"):
        read_mesh(tmp_path / "a.vtu")
    pentagon = pyvista.Polygon(n_sides=5).cast_to_unstructured_grid()
    with pytest.raises(InputError, match=r"type 7, with 5 nodes.*Split"):
        read_mesh(saved(pentagon, tmp_path / "b.vtu"))
