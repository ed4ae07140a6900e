"""Studies of a column whose fields take data, against rejection sampling and dense kriging."""

import json
import sys
from functools import cache

import launch
import numpy as np
import pytest
from cases import deterministic, estimate, numbers, run

import gslf_uq
from gslf_uq.errors import InputError
from gslf_uq.meshes.sample import Sites
from gslf_uq.study.audit.extremes import moves
from gslf_uq.study.audit.rarity import _draws

HOLES = np.array([0.213, 0.371, 0.738])
X = np.append(HOLES, (np.arange(100) + 0.5) / 100)
COLUMNS = {"x": HOLES, "k": [1.5, 0.8, -0.5], "facies": ["Sand", "sand", "clay"], "n": [2, 2, 0]}
W = {"covariance": "squared_exponential", "sigma": 1, "correlation_length": 0.4}
JUMPS = {
    "facies": {"gaussian": "W", "levels": [0.3], "values": [0, 4]},
    "n": {"gaussian": "W", "levy": {"process": "poisson", "intensity": 2}, "transform": "abs(w)"},
}


def column(folder, value, rows=None, **data):
    table = COLUMNS | (rows or {})
    lines = [table, *zip(*table.values(), strict=True)]
    (folder / "holes.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    data |= {"file": str(folder / "holes.csv"), "coordinates": ["x"], "value": value}
    if value == "k":
        return deterministic(1, 8, fields={"W": W | {"data": data}}, pde={"coefficient": "exp(W)"})
    data = {"particles": 2048} | data
    data |= {"names": {"clay": 0, "sand": 4}} if value == "facies" else {}
    fields = {"W": W, "L": JUMPS[value] | {"data": data}}
    return deterministic(1, 8, fields=fields, pde={"coefficient": "1 + L"})


def of_flow(study, samples=None, **table):
    study = study | ({"samples": samples} if samples else {})
    return estimate(study, {"flow": {"flux": "right"}}, field_samples=0, **table)


@cache
def coefficients(value):
    """Draws at the midpoints of 100 cells."""
    rng, covariance = np.random.default_rng(0), np.exp(-(((X[:, None] - X) / 0.4) ** 2))
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors[:, -12:] * values[-12:] ** 0.5).T
    normals = rng.standard_normal((20_000 if value == "k" else 300_000, 12))
    w = normals @ root[:, :3]
    if value == "k":
        misfits = COLUMNS["k"] - w - 0.3 * rng.standard_normal(w.shape)
        gain = np.linalg.solve(covariance[:3, :3] + 0.09 * np.eye(3), covariance[:3, 3:])
        return np.exp(normals @ root[:, 3:] + misfits @ gain)
    if value == "facies":
        return 1 + 4 * (normals[((w > 0.3) == [1, 1, 0]).all(axis=1)] @ root[:, 3:] > 0.3)
    jumps = rng.exponential(1 / 2, (len(w), 20)).cumsum(axis=1)[:, None]
    kept = ((jumps < np.abs(w)[..., None]).sum(axis=2) == COLUMNS["n"]).all(axis=1)
    return 1 + (jumps[kept] < np.abs(normals[kept] @ root[:, 3:])[..., None]).sum(axis=2)


@pytest.mark.parametrize(
    ("value", "table"),
    [
        ("k", {"estimator": "mlqmc", "target": "flow", "tolerance": 0.01}),
        ("facies", {"estimator": "mlmc", "target": "flow", "tolerance": 0.04, "method": "fitted"}),
        ("n", {"estimator": "qmc", "level": 1, "method": "fitted", "samples": 1024}),
    ],
)
def test_the_mean_flow_is_that_of_other_draws(tmp_path, value, table):
    study = column(tmp_path, value, **({"noise": 0.3} if value == "k" else {}))
    results = run(of_flow(study, **table), tmp_path / "out")
    flows, (low, high) = (
        1 / np.mean(1 / coefficients(value), 1),
        results["quantities"]["flow"]["ci"],
    )
    error = 3 * flows.std() / len(flows) ** 0.5
    assert results["converged"] and high - low < 0.1 * flows.mean()
    assert low - error < flows.mean() < high + error


def test_the_particles_error_is_in_the_interval_and_its_cure_helps(tmp_path):
    study = of_flow(column(tmp_path, "facies"), estimator="mlqmc", target="flow", tolerance=0.006)
    study["estimate"] |= {"method": "fitted"}
    results = run(study, tmp_path / "few")
    found, (doubt,) = results["quantities"]["flow"], results["doubts"]
    error = gslf_uq.load(study).fields.jumps["L"].field.particle_error
    assert found["field_bias"] == pytest.approx(error * found["standard_deviation"], rel=0.3)
    assert np.ptp(found["ci"]) > 2 * found["field_bias"] and not results["converged"]
    assert doubt["settings"]["fields.L.data.particles"] > 2048
    del study["fields"]["L"]["data"]["particles"]
    study["estimate"] |= {"tolerance": 0.02}
    assert gslf_uq.load(study).fields.jumps["L"].field.particle_error < error / 4


@pytest.mark.parametrize("value", ["k", "facies", "n"])
def test_the_audit_tries_only_what_the_data_allow(tmp_path, value):
    study, name = column(tmp_path, value) | {"samples": 1}, "W" if value == "k" else "L"
    model = gslf_uq.load(study, {"pde.coefficient": f"exp(where(x > 0.75, {name}, 0))"})
    sites, seen = Sites(X[None], np.zeros(len(X), int)), model.measured[name].holes.values
    low, high = map(moves(model, [name])[0], (-6, 6))
    assert high.values("W", sites)[-1] - low.values("W", sites)[-1] > 6
    for moved in (low, high):
        np.testing.assert_allclose(moved.values(name, sites)[:3], seen, atol=1e-6)
    if value != "k":
        model, x = gslf_uq.load(study), np.tile([X[0], X[2], X[58], X[98]], 256)
        part, rng = next(iter(model.pde.coefficients.values())), np.random.default_rng(0)
        values, weights = _draws(model, part, Sites(x[None], np.zeros(1024, int)), rng)
        means = np.average(values.reshape(-1, 4), 0, weights.reshape(-1, 4))
        np.testing.assert_allclose(means[:2], 1 + seen[[0, 2]], rtol=1e-3)
        np.testing.assert_allclose(means[2:], coefficients(value)[:, [55, 95]].mean(0), rtol=0.2)


def test_all_mesh_methods_converge_and_the_map_has_the_moments(tmp_path):
    import pyvista

    methods = ["uniform", "adaptive", "fitted", "fitted-adaptive"]
    table = {"levels": 3, "reference_level": 5, "reference": "fitted", "methods": methods}
    results = run(column(tmp_path, "n") | {"samples": 4, "convergence": table}, tmp_path / "out")
    errors = {name: found["levels"][-1]["rmse"] for name, found in results["methods"].items()}
    assert max(errors["fitted"], errors["fitted-adaptive"]) < 0.5 * errors["uniform"]
    grid = pyvista.read(tmp_path / "out" / "paraview" / "conditioned.vtu")
    x, order, draws = grid.points[:, 0], grid.points[:, 0].argsort(), coefficients("n") - 1
    for key, expected in (("L_mean", draws.mean(axis=0)), ("L_std", draws.std(axis=0))):
        np.testing.assert_allclose(np.interp(X[3:], x[order], grid[key][order]), expected, atol=0.2)


def test_two_ranks_give_the_numbers_of_one(tmp_path):
    study = of_flow(column(tmp_path, "n"), 40, estimator="mc", level=1, method="fitted")
    script = f"import gslf_uq; gslf_uq.run({study!r}, 'two', pictures=False)"
    done = launch.run([sys.executable, "-c", script], ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    two = json.loads((tmp_path / "two" / "results.json").read_text())
    assert numbers(two) == numbers(run(study, tmp_path / "one"))
    column(tmp_path, "n", {"n": [2, 1, 0]})
    with pytest.raises(InputError, match="different study"):
        run(study, tmp_path / "one")


@pytest.mark.parametrize(
    ("value", "rows", "fields", "message"),
    [
        ("n", {"n": [2, 1.5, 0]}, {}, r"fields.L.data: .*holes.csv: row 3: a Poisson process"),
        ("facies", {"facies": ["sand", "clay", "silt"]}, {}, "row 4: .*silt"),
        ("k", {"k": [1, 40, 0]}, {}, "rows 2, 3 and 4: the field cannot have these values"),
        ("k", {"x": 1000 * HOLES}, {}, "all holes lie outside.*in metres and it in kilometres"),
        ("n", {"x": 50 + HOLES}, {}, "no measurement is near enough"),
        ("n", {}, {"fields.L.levy.intensity": "s"}, r"uncertain number \(s\) cannot take data"),
        ("n", {}, {"fields.W.mean": "s"}, "mean names an uncertain number"),
        ("n", {}, {"fields.L.gaussian": "V"}, "Gaussian field.*V"),
    ],
)
def test_bad_data_are_refused(tmp_path, value, rows, fields, message):
    fields = fields | {"fields.s": {"distribution": "uniform", "low": 1, "high": 2}, "samples": 1}
    with pytest.raises(InputError, match=message):
        gslf_uq.load(column(tmp_path, value, rows), fields)


def test_the_prior_settles_whether_a_point_separates_thousands(tmp_path):
    rows = {"x": [0, 1], "k": ["2.150", "1.875"], "facies": ["", ""], "n": ["", ""]}
    study = column(tmp_path, "k", rows, log=True, noise=0.5) | {"samples": 1}
    assert not gslf_uq.load(study).measured["W"].notes
    high = {"fields.W.mean": 7.5}
    with pytest.raises(InputError, match=r'row 2: .* may be 2.15 or 2150.* decimal = ","'):
        gslf_uq.load(study, high)
    settled = gslf_uq.load(study, high | {"fields.W.data.decimal": ","}).measured["W"]
    assert np.exp(settled.holes.values) == pytest.approx([2150, 1875]) and not settled.notes


@pytest.mark.parametrize("value", ["k", "facies"])
def test_values_that_agree_with_each_other_but_not_with_the_prior_get_a_note(tmp_path, value):
    rows = {"k": [0.6, 0.5, 0.4], "facies": ["sand"] * 3}
    study = column(tmp_path, value, rows, **({"noise": 0.3} if value == "k" else {}))
    study |= {"samples": 1}
    wide = {"fields.W.correlation_length": 3}
    assert "rules out" not in "".join(gslf_uq.load(study, wide).notes)
    assert "rules out" in "".join(gslf_uq.load(study, wide | {"fields.W.mean": -5}).notes)
