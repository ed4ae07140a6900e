"""What a user's function is given, and what becomes of what it returns."""

import basix.ufl
import numpy as np
import pytest
import pyvista
import ufl
from cases import FIELDS, ROOT, estimate, integral, jumping, run
from dolfinx import fem
from equations import converging, flow_through, jumping_flow, own

import gslf_uq
from gslf_uq.montecarlo.store import SampleStore


@pytest.mark.parametrize(("dimension", "method"), [(1, "fitted"), (2, "uniform"), (3, "fitted")])
def test_the_flow_equation_in_ufl_has_the_built_in_samples(dimension, method, tmp_path):
    built_in = jumping(dimension, pde={"coefficient": "0.1 + 0.1*exp(W1) + 3*L"})
    table = {"estimator": "qmc", "level": 2, "method": method}
    built_in = estimate(built_in, {"outflow": {"flux": "right"}}, **table)
    for name, study in {"own": own(jumping_flow, dimension, **table), "fast": built_in}.items():
        run(study, tmp_path / name)
    ours, theirs = (SampleStore(tmp_path / name).scalars(range(4)) for name in ("own", "fast"))
    assert ours["fine/outflow"] == pytest.approx(theirs["fine/outflow"], rel=1e-7)
    ours, theirs = (pyvista.read(tmp_path / n / "paraview/statistics.vtu") for n in ("own", "fast"))
    for name in ("solution_mean", "solution_std"):
        assert ours[name] == pytest.approx(theirs[name], abs=1e-7)


def test_groups_may_overlap_within_one_form_on_a_cut_mesh_in_map_coordinates(tmp_path):
    (tmp_path / "two.geo").write_text(
        """SetFactory("OpenCASCADE");
        Rectangle(1) = {500000, 0, 0, 1, 1}; Rectangle(2) = {500001, 0, 0, 2, 1}; Coherence;
        MeshSize{ PointsOf{ Surface{:}; } } = 0.5;
        Physical Surface("sand") = {1}; Physical Surface("clay", 7) = {2};
        Physical Surface("both") = {1, 2};
        Physical Curve("west") = Curve In BoundingBox{499999.9, -1, -1, 500000.1, 2, 1};
        Physical Curve("shore") = Curve In BoundingBox{499999.9, -1, -1, 500004, 0.1, 1};"""
    )

    def areas(sample):
        dx, ds, x = sample.dx, sample.ds, ufl.SpatialCoordinate(sample.mesh)
        a = sample.coefficient({"all": "1 + (y > 0.37)", "clay": 5})
        return {
            "areas": 1 * dx("sand") + 10 * dx("both") + 100 * dx(7, degree=3) + 1000 * dx,
            "lengths": 1 * ds("west") + 10 * ds("west", "shore") + 100 * ds,
            "x": x[0] * ds("west"),
            "a": a * dx,
        }

    study = own(areas, fields={}) | {"domain": {"mesh": tmp_path / "two.geo"}}
    found = gslf_uq.load(study).solve(0, 2, "fitted").numbers
    assert found == pytest.approx({"areas": 3231, "lengths": 841, "x": 500000, "a": 11.63})


@pytest.mark.parametrize(("space", "degree"), [("P1", 2), ("quadrature", 2), ("quadrature", 5)])
def test_a_coefficient_has_the_formulas_values_at_its_own_points(space, degree):
    def compare(sample):
        ours = sample.coefficient("sin(3*x) + y^2 + (x + y > 0.9)", space, degree)
        theirs = gslf_uq.Coefficient(sample.mesh, space, degree)
        theirs.assign(lambda x: np.sin(3 * x[0]) + x[1] ** 2 + (x[0] + x[1] > 0.9))
        return {"gap": np.abs(ours.x.array - theirs.x.array).max()}

    method = "uniform" if space == "P1" else "fitted"
    assert gslf_uq.load(own(compare, fields={})).solve(0, 2, method).numbers["gap"] < 1e-12


def test_vectors_tensors_and_mixed_functions_reach_paraview_with_their_spread(tmp_path):
    def functions(sample):
        def of(element, values):
            function = fem.Function(fem.functionspace(sample.mesh, element))
            function.interpolate(values)
            return function

        k, cell = sample.value("k"), sample.mesh.basix_cell()
        parts = [basix.ufl.element("RT", cell, 1), basix.ufl.element("DG", cell, 0)]
        mixed = fem.Function(fem.functionspace(sample.mesh, basix.ufl.mixed_element(parts)))
        mixed.sub(0).interpolate(lambda x: k * x[:2])
        return {
            "k": k,
            "u": of(("Lagrange", 2, (2,)), lambda x: k * x[:2] ** 2),
            "stress": of(("DG", 0, (2, 2)), lambda x: np.outer([1, 2, 3, 4], k + 0 * x[0])),
            "w": mixed,
            "flux": mixed.sub(0),
            "a": sample.coefficient("k*(x > 0.3)", "quadrature"),
        }

    fields = {"k": {"distribution": "uniform", "low": 1, "high": 2}}
    k = run(own(functions, fields=fields, method="fitted"), tmp_path)["quantities"]["k"]
    grid = pyvista.read(tmp_path / "paraview/statistics.vtu")
    middles = grid.cell_centers().points
    for suffix, factor in (("mean", k["mean"]), ("std", k["variance"] ** 0.5)):
        assert grid.point_data[f"u_{suffix}"] == pytest.approx(factor * grid.points**2)
        assert grid.cell_data[f"stress_yx_{suffix}"] == pytest.approx(3 * factor)
        assert grid.cell_data[f"w_0_{suffix}"] == pytest.approx(factor * middles)
        assert grid.cell_data[f"flux_{suffix}"] == pytest.approx(factor * middles)
        assert grid.cell_data[f"a_{suffix}"].mean() == pytest.approx(0.7 * factor)
    assert {"u", "stress_xx", "w_1"} < {
        *pyvista.read(next(tmp_path.rglob("fitted.vtu"))).array_names
    }


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_errors_of_any_element_are_exact_on_meshes_that_are_not_nested(dimension):
    def interpolant(sample):
        sample.coefficient("L")
        u = fem.Function(fem.functionspace(sample.mesh, ("Lagrange", 2, (2,))))
        u.interpolate(lambda x: sample.level * np.array([x[0] ** 2, 1 + 0 * x[0]]))
        return {"solution": u}

    model = gslf_uq.load(converging(own(interpolant, dimension), 1, 2))
    distance = model.equation.distance_from(model.solve(0, 3, "fitted"), 0.5)
    squares = 4 / 3 + (1 / 5 + 1) / 0.5**2
    assert distance(model.solve(1, 1, "fitted")) == pytest.approx(4 * squares, rel=1e-9)
    assert distance(model.solve(1, 2, "uniform")) == pytest.approx(squares, rel=1e-9)


def test_quadratic_elements_converge_at_second_order(tmp_path):
    def quadratic(sample):
        a = sample.coefficient("exp(x*y)", "quadrature", 4)
        source = sample.coefficient("9*cos(pi*y)*sin(pi*x)", "quadrature", 4)
        return {"solution": flow_through(sample, a, source, degree=2)[0]}

    results = run(converging(own(quadratic, cells=3, fields={}), 3, 5), tmp_path)
    assert results["norm"] == "H¹"
    assert results["methods"]["uniform"]["rate_h"] == pytest.approx(2, abs=0.1)


def test_a_mixed_method_is_exact_on_layers_and_has_its_error_in_l2(tmp_path):
    def mixed(sample):
        cell, dx = sample.mesh.basix_cell(), sample.dx
        parts = [basix.ufl.element("RT", cell, 1), basix.ufl.element("DG", cell, 0)]
        V = fem.functionspace(sample.mesh, basix.ufl.mixed_element(parts))
        (q, p), (r, s), w = ufl.TrialFunctions(V), ufl.TestFunctions(V), fem.Function(V)
        K, n = sample.coefficient("where(y < 0.3, 9, 1)"), ufl.FacetNormal(sample.mesh)
        head = 1 - ufl.SpatialCoordinate(sample.mesh)[0]
        a = (ufl.dot(q, r) / K - p * ufl.div(r) + ufl.div(q) * s) * dx
        sample.solve(a == -head * ufl.dot(r, n) * sample.ds, w)
        return {"flow": ufl.dot(ufl.split(w)[0], n) * sample.ds("right"), "solution": w.sub(1)}

    study = own(mixed, fields={})
    assert gslf_uq.load(study).solve(0, 1, "fitted").numbers["flow"] == pytest.approx(3.4)
    results = run(converging(study, 3, 6, ["fitted"], "fitted"), tmp_path)
    assert results["norm"] == "L²" and "L² norm" in (tmp_path / "report.html").read_text()
    assert results["methods"]["fitted"]["rate_h"] == pytest.approx(1, abs=0.15)


def test_adaptive_estimates_mark_by_the_indicator(tmp_path):
    table = {"estimator": "mlmc", "method": "fitted-adaptive", "target": "mean", "tolerance": 0.2}
    table |= {"max_level": 3, "field_samples": 0}
    steady = {"estimate": table, "fields.W1.sigma": 0.1, "fields.W2.sigma": 0.02}
    results = run(ROOT / "studies/paper.toml", tmp_path, **steady)
    low, high = results["quantities"]["mean"]["ci"]
    # With a near 0.2, the mean is that of the torsion function of a square, 0.03514, times 50.
    assert low < 1.757 < high and len(results["levels"]) > 1


def test_a_sample_that_moves_the_mesh_leaves_it_as_it_was_for_the_next():
    def stretched(sample):
        sample.mesh.geometry.x[:, 0] *= 2
        return {"area": integral(1 * sample.dx)}

    model = gslf_uq.load(own(stretched, fields=FIELDS))
    assert [model.solve(k, 1).numbers["area"] for k in range(2)] == pytest.approx([2, 2])
