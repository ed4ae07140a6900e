"""Studies on mesh files: regions, boundaries and the shipped geometries."""

import shutil

import numpy as np
import pytest
import pyvista
import ufl
from cases import ROOT, deterministic, estimate, integral, run, slope
from mpi4py import MPI

import gslf_uq
from gslf_uq.study.file.reading import read_study
from gslf_uq.study.runner import make_plan

# Two unit squares side by side, and with `island` a third that touches neither.
SQUARES = """
Mesh.MeshSizeMax = 0.4;
x = {x}; y = {y};
For k In {{0:4}}
  Point(k + 1) = {{x + k, y, 0}}; Point(k + 11) = {{x + k, y + 1, 0}};
  Line(k + 1) = {{k + 1, k + 11}};
EndFor
For k In {{1:4}}
  Line(k + 10) = {{k, k + 1}}; Line(k + 20) = {{k + 10, k + 11}};
  Curve Loop(k) = {{k + 10, k + 1, -(k + 20), -k}}; Plane Surface(k) = {{k}};
EndFor
Physical Surface("argile bleutée", 7) = {{1}}; Physical Surface("sand", 8) = {{2}};
Physical Surface("aquifer", 9) = {{1, 2{island}}};
Physical Curve("in let", 1) = {{1}}; Physical Curve("fault", 2) = {{2}}; Physical Curve(3) = {{3}};
"""


def squares(folder, x=0, y=0, island=""):
    (folder / "squares.geo").write_text(SQUARES.format(x=x, y=y, island=island))
    study = deterministic(
        domain={"mesh": folder / "squares.geo"},
        pde={},
        regions={"aquifer": {"coefficient": 4e-12}, "argile bleutée": {"coefficient": 1e-12}},
        boundary={"in let": {"dirichlet": 101}, "3": {"dirichlet": 100}},
    )
    quantities = {"out": {"flux": 3}, "head": {"point": [x + 1, y + 0.3]}, "clay": {"average": 7}}
    return estimate(study, quantities, level=2)


@pytest.mark.parametrize(("x", "y"), [(0, 0), (500_000, 5_400_000)])
def test_regions_and_boundaries_go_by_name_or_number(tmp_path, x, y):
    results = run(squares(tmp_path, x, y), tmp_path / "out")
    means = {name: quantity["mean"] for name, quantity in results["quantities"].items()}
    assert means == pytest.approx({"out": 0.8e-12, "head": 100.2, "clay": 100.6}, rel=1e-8, abs=0)
    assert any("replaces regions.aquifer.coefficient" in note for note in results["notes"])
    grid = pyvista.read(tmp_path / "out/paraview/sample-0/uniform.vtu")
    np.testing.assert_array_equal(grid["region"], 7 + (grid.cell_centers().points[:, 0] > x + 1))


def test_a_source_in_one_region_leaves_through_the_boundary(tmp_path):
    study = squares(tmp_path) | {"quantities": {"out": {"flux": "all"}}}
    results = run(study, tmp_path / "out", regions__sand={"source": "6e-12 * y"})
    assert results["quantities"]["out"]["mean"] == pytest.approx(3e-12, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"boundary.outlet": {"dirichlet": 0}}, "Known: all, in let, 3"),
        ({"quantities.across": {"flux": "fault"}}, "'fault' lies inside the domain"),
        ({"regions.clay": {"source": 0}}, "Known: all, argile bleutée, sand, aquifer"),
        ({"regions": {"sand": {"coefficient": 1}}}, "no region gives one"),
    ],
)
def test_wrong_names_list_the_meshs_own(tmp_path, change, message):
    with pytest.raises(gslf_uq.InputError, match=message):
        gslf_uq.load(squares(tmp_path), change)


def test_a_part_without_a_dirichlet_boundary_is_refused(tmp_path):
    with pytest.raises(gslf_uq.InputError, match=r"around \[[34].* is disconnected"):
        gslf_uq.load(squares(tmp_path, island=", 4"))


def test_a_run_follows_its_mesh_and_not_the_files_name(tmp_path):
    study = squares(tmp_path)
    first = run(study, tmp_path / "out")
    moved = shutil.move(tmp_path / "squares.geo", tmp_path / "moved.geo")
    assert run(study, tmp_path / "out", domain__mesh=moved)["levels"] == first["levels"]
    moved.write_text(moved.read_text().replace("0.4", "0.3"))
    with pytest.raises(gslf_uq.InputError, match=r"domain\.mesh"):
        run(study, tmp_path / "out", domain__mesh=moved)


@pytest.mark.parametrize(("method", "rate"), [("uniform", 2 / 3), ("adaptive", 1)])
def test_the_l_shape_converges_to_its_exact_solution(method, rate):
    model, sizes, errors = gslf_uq.load(ROOT / "studies/lshape.toml"), [], []
    for solution in model.discretisation.solutions(model.sample(0), method, [3, 4, 5, 6]):
        u, _ = solution.functions()
        x, y = ufl.SpatialCoordinate(u.function_space.mesh)
        exact = (x**2 + y**2) ** (1 / 3) * ufl.cos(2 / 3 * ufl.atan2(-x - y, y - x))
        errors.append(integral(ufl.grad(u - exact) ** 2 * ufl.dx(degree=6)) ** 0.5)
        sizes.append(len(solution.mesh.cells) ** 0.5)
    assert slope(sizes, errors) == pytest.approx(rate, abs=0.05)


def test_a_region_is_not_hidden_by_a_boundary_of_its_name(tmp_path):
    def identity(surface):
        study = squares(tmp_path)
        with (tmp_path / "squares.geo").open("a") as script:
            script.write(f"Physical Surface(3) = {{{surface}}};\n")
        return make_plan(read_study(study)).identity()

    assert identity(1) == identity(1) != identity(2)


def test_a_study_runs_on_a_mesh_that_dolfinx_saved(tmp_path):
    # This import puts DOLFINx's HDF5 ahead of h5py's, which then cannot load in this process.
    import dolfinx.fem.petsc

    square = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 2)
    square.topology.create_connectivity(1, 2)
    sides = dolfinx.mesh.locate_entities_boundary(square, 1, lambda x: abs(x[0] - 0.5) > 0.49)
    numbers = 1 + dolfinx.mesh.compute_midpoints(square, 1, sides)[:, 0].round().astype(np.int32)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "square.xdmf", "w") as file:
        file.write_mesh(square)
        file.write_meshtags(dolfinx.mesh.meshtags(square, 1, sides, numbers), square.geometry)
    study = deterministic(
        domain={"mesh": tmp_path / "square.xdmf"},
        pde={"coefficient": 3},
        boundary={"1": {"dirichlet": 2}, "2": {"dirichlet": 0}},
    )
    results = run(estimate(study, {"out": {"flux": 2}}, level=2), tmp_path / "out")
    assert results["quantities"]["out"]["mean"] == pytest.approx(6)
