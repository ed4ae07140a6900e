"""Fits against a plain restricted likelihood, which SciPy maximises."""

import json
import sys
import tomllib
from pathlib import Path

import launch
import numpy as np
import pytest
from scipy import linalg, optimize
from threadpoolctl import threadpool_limits

import gslf_uq
from gslf_uq import InputError, Matern
from gslf_uq.cli.table_fit import fit_table
from gslf_uq.fields.fitting.likelihood import Likelihood
from gslf_uq.fields.fitting.parameters import Parameters
from gslf_uq.fields.fitting.variogram import variograms
from gslf_uq.output.fit_summary import field_table
from gslf_uq.study.file.gaussian_table import GaussianTable

RISE = 3.8415


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """The plain likelihood is many small factorisations, which threads only slow down."""
    with threadpool_limits(1):
        yield


def covariances(points, model, noise):
    return model.covariance(points[:, None], points) + noise**2 * np.eye(len(points))


def site(count, model, noise, dimension=2, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, dimension))
    return points, draw(points, model, noise, rng)


def draw(points, model, noise, rng):
    factor = np.linalg.cholesky(covariances(points, model, noise))
    return 3 + factor @ rng.standard_normal(len(points))


def deviance(points, values, model, noise):
    """−2 ln density of orthonormal contrasts, in which no mean is left."""
    contrasts = linalg.helmert(len(values))
    matrix, sides = contrasts @ covariances(points, model, noise) @ contrasts.T, contrasts @ values
    return np.linalg.slogdet(2 * np.pi * matrix)[1] + sides @ np.linalg.solve(matrix, sides)


def least(points, values, start, **held):
    """The least deviance over the parameters of `start` that are not `held`, and where it is."""
    names = [name for name in start if name not in held]

    def at(logs):
        given = dict(zip(names, np.exp(logs), strict=True)) | held
        noise = given.pop("noise")
        return deviance(points, values, Matern(**given), noise)

    found = optimize.minimize(at, np.log([start[name] for name in names]), method="L-BFGS-B")
    return found.fun, dict(zip(names, np.exp(found.x), strict=True))


@pytest.mark.parametrize("nu", [0.5, 1.5, None])
def test_the_maximum_and_the_ends_of_the_intervals(nu):
    truth = {"nu": nu or 1, "sigma": 2, "correlation_length": 0.15, "noise": 0.5}
    points, values = site(60, Matern(truth["nu"], 2, 0.15), 0.5)
    points = np.vstack([points, points[:20], points[20:40] + 0.02])  # some places twice
    values = draw(points, Matern(truth["nu"], 2, 0.15), 0.5, np.random.default_rng(1))
    held = {"nu": nu} if nu else {}
    fit = gslf_uq.fit(points, values, nu)
    lowest, best = least(points, values, truth, **held)
    assert {name: getattr(fit, name) for name in best} == pytest.approx(best, rel=0.01)
    assert -2 * fit.log_likelihood == pytest.approx(lowest, abs=1e-3)
    weights = np.linalg.solve(covariances(points, fit.field.model, fit.noise), np.ones(100))
    assert fit.mean == pytest.approx(weights @ values / weights.sum())
    assert np.ptp(fit.intervals["mean"]) > 2 * np.sqrt(RISE / weights.sum())

    for name in ("sigma", "correlation_length", "noise") if nu else ("correlation_length",):
        for end in fit.intervals[name]:
            rise = least(points, values, best, **held, **{name: end})[0] - lowest
            assert rise == pytest.approx(RISE, abs=0.1), name


def test_the_gradient_is_that_of_the_deviance():
    points, values = site(150, Matern(1, 1, 0.3), 0.3, dimension=3)  # more than one block
    points[1] = points[0]
    parameters = Parameters(points, None, anisotropic=True)
    likelihood = Likelihood(points, values, parameters)
    theta = parameters.vector(1.2, 0.4, np.array([0.5, 0.2, 0.1]), nu=0.8, angle=0.4)
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(likelihood(theta + h).deviance - likelihood(theta - h).deviance) for h in steps]
    assert likelihood(theta).derivatives[0] == pytest.approx(np.array(slopes) / 2e-5, rel=1e-3)


def test_validation_is_kriging_without_the_place():
    model = Matern(1.5, 1, 0.3)
    points = site(30, model, 0.2)[0][[*range(30), 4, 4, 9]]
    values = draw(points, model, 0.2, np.random.default_rng(1))
    fit = gslf_uq.fit(points, values, nu=1.5)
    matrix = covariances(points, fit.field.model, fit.noise)
    expected = []
    for index in fit.used:
        rest = (points != points[index]).any(axis=1)
        system = np.pad(matrix[np.ix_(rest, rest)], (0, 1), constant_values=1)
        system[-1, -1], side = 0, np.append(matrix[index, rest], 1)
        weights = np.linalg.solve(system, side)
        expected.append([weights[:-1] @ values[rest], matrix[index, index] - weights @ side])
    predictions, variances = np.transpose(expected)
    assert fit.predictions == pytest.approx(predictions)
    assert fit.prediction_deviations**2 == pytest.approx(variances)
    errors = values[fit.used] - predictions
    assert fit.cross_validation["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert fit.cross_validation["coverage"] == np.mean(errors**2 < RISE * variances)


def test_offsets_units_order_and_copies_change_nothing():
    points, values = site(60, Matern(1.5, 1, (0.4, 0.15), 30), 0.2)
    near = gslf_uq.fit(points, values, 1.5, anisotropic=True)
    rows = [*range(59, -1, -1), 3, 7]
    far = gslf_uq.fit(10 * points[rows] + [5e5, 9e6], 1e-9 * values[rows], 1.5, anisotropic=True)
    assert far.correlation_length == pytest.approx(10 * np.array(near.correlation_length), 1e-5)
    assert far.angle == pytest.approx(near.angle, 1e-5)
    scaled = 1e9 * np.array([far.sigma, far.noise, far.mean])
    assert scaled == pytest.approx([near.sigma, near.noise, near.mean], 1e-5)
    assert any("count once: 2 of the 62" in note for note in far.notes)


def test_intervals_hold_the_truth_about_as_often_as_they_say():
    truth = {"sigma": 1, "correlation_length": 0.2, "noise": 0.3, "mean": 3}
    fits = [gslf_uq.fit(*site(60, Matern(1.5, 1, 0.2), 0.3, seed=k), 1.5) for k in range(30)]
    for name, value in truth.items():
        low, high = np.transpose([fit.intervals[name] for fit in fits])
        assert ((low <= value) & (value <= high)).sum() >= 25, name  # missed once in 300
        assert np.median(high - low) < 2 * value, name


def test_noise_alone_and_a_trend_are_named():
    points, values = site(80, Matern(1, 0, 1), 1)
    white = gslf_uq.fit(points, values, nu=0.5)
    assert "no correlation in space" in white.undetermined["correlation_length"]
    assert white.intervals["correlation_length"] == [0, np.inf]
    assert white.intervals["sigma"][0] == white.intervals["noise"][0] == 0
    assert white.intervals["sigma"][1] > values.std()

    sloping = gslf_uq.fit(points, points[:, 0] + 0.05 * values, nu=0.5)
    assert {"sigma", "correlation_length", "mean"} <= set(sloping.undetermined)
    assert sloping.intervals["mean"] == [-np.inf, np.inf]


def test_values_without_any_roughness_are_named():
    points = np.linspace(0, 1, 40)
    assert "almost to rounding" in gslf_uq.fit(points, np.sin(5 * points), 8).undetermined["sigma"]


def test_a_section_has_no_length_across_it():
    points, values = site(100, Matern(1.5, 1, (0.4, 0.1)), 0.1)
    fit = gslf_uq.fit(np.insert(points, 0, 7, axis=1), values, 1.5, anisotropic=True)
    across, along, down = fit.intervals["correlation_length"]
    assert across == [0, np.inf] and along[0] > down[1]
    assert "first axis, the places have no extent" in fit.undetermined["correlation_length"]


def test_the_variogram_follows_the_principal_axes():
    model = Matern(1.5, 1, (0.2, 0.05), 60)
    points, values = site(200, model, 0.2)
    fit = gslf_uq.fit(points, values, 1.5, anisotropic=True)
    assert fit.angle == pytest.approx(60, abs=8)
    rng = np.random.default_rng(1)
    sets = [
        variograms(points, draw(points, fit.field.model, fit.noise, rng), fit) for _ in range(40)
    ]
    for axis, shown in enumerate(sets[0]):
        mean = np.mean([found[axis]["semivariance"] for found in sets], axis=0)
        curve = np.interp(shown["distance"], shown["model_distance"], shown["model_semivariance"])
        assert mean == pytest.approx(curve, rel=0.2)


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        (np.eye(3), [1, 2, 3], "6 places or more, not 3"),
        (np.ones((2, 9)), np.arange(9), r"shaped \(n, d\)"),
        (np.arange(9), np.ones(9), "all values are 1"),
        (np.arange(9), [*range(8), np.nan], "index 8"),
        (np.arange(5001), np.arange(5001), "at most 5,000 points"),
    ],
)
def test_what_cannot_be_fitted_is_refused(points, values, message):
    with pytest.raises(InputError, match=message):
        gslf_uq.fit(points, values)


def test_slips_in_a_table_are_named_by_row(tmp_path):
    table = np.column_stack(site(80, Matern(1.5, 1, 0.4), 0.1))
    table[10, 2] += 8
    table[20, 0] = 200
    np.savetxt(tmp_path / "holes.txt", table, header="lon lat v")
    notes = "\n".join(fit_table(tmp_path / "holes.txt", ["lon", "lat"], "v", nu=1.5)["notes"])
    assert "row 12: the value lies" in notes and "row 22: the place lies far" in notes
    assert "look like degrees" in notes


def test_the_command_prints_the_fitted_field_and_needs_no_dolfinx(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points, values = site(120, Matern(1.5, 1, (0.6, 0.2, 0.3), -35), 0.2, dimension=3)
    rows = np.column_stack([points, np.exp(values)])
    np.savetxt("holes.csv", rows, delimiter=";", header="x;y;z;K <m/s>", comments="")
    code = "import sys; sys.modules.update(dolfinx=None, mpi4py=None); import gslf_uq.__main__"
    words = ["fit", "holes.csv", "--coordinates", "x", "y", "z", "--value", "K <m/s>"]
    done = launch.run([sys.executable, "-c", code, *words, "--log", "--nu", "1.5", "--anisotropic"])
    assert done.returncode == 0, done.stderr

    table = tomllib.loads(done.stdout)["fields"]["lnK"]
    data = table.pop("data")
    noise = data.pop("noise")
    assert data == {"file": "holes.csv", "coordinates": [*"xyz"], "value": "K <m/s>", "log": True}
    stored = json.loads((tmp_path / "out/holes-fit/fit.json").read_text())
    pasted = deviance(points, values, GaussianTable(**table).field().model, noise)
    assert pasted == pytest.approx(-2 * stored["log_likelihood"], abs=1e-3)
    assert pasted < deviance(points, values, Matern(1.5, 1, (0.6, 0.2, 0.3), -35), 0.2)
    assert table["mean"] == pytest.approx(stored["mean"], abs=1e-3)
    for name in ("sigma", "noise", "mean"):
        assert stored["intervals"][name][0] <= stored[name] <= stored["intervals"][name][1]
    assert stored["cross_validation"]["rmse"] < stored["cross_validation"]["spread"]
    assert stored["cross_validation"]["coverage"] > 0.85
    page = (tmp_path / "out/holes-fit/report.html").read_text()
    assert page.count("<img") == 3 and "K &lt;m/s&gt;" in page


def test_the_printed_table_completes_a_study_in_map_coordinates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points, values = site(50, Matern(1.5, 1, 0.4), 0.2)
    points = 900 * points + [612_000, 5_432_000]
    rows = [f"{x!r};{y!r};{t!r}" for x, y, t in np.column_stack([points, np.exp(values)]).tolist()]
    text = "\n".join(["Pumping tests", "East;North;T m²/d", *rows]).replace(".", ",")
    (tmp_path / "holes.csv").write_text(text, "cp1252")
    results = fit_table(Path("holes.csv"), ["east", "north"], "T m²/d", log=True, nu=1.5)
    assert results["correlation_length"] == pytest.approx(
        gslf_uq.fit(points, values, 1.5).correlation_length, 1e-6
    )

    # With u = lnT on the whole boundary, the head at a corner is the field there.
    corner = [612_900, 5_432_900]
    study = f"""
        kind = "estimate"
        samples = 100
        domain = {{ box = [[612000, 5432000], {corner}], cells = [2, 2] }}
        pde.coefficient = 1
        boundary.all.dirichlet = "lnT"
        quantities.corner.point = {corner}
        estimate = {{ estimator = "mc", level = 1, field_samples = 0 }}
    """
    (tmp_path / "site.toml").write_text(study + field_table(results), "utf-8")
    found = gslf_uq.run("site.toml", "out", pictures=False, quiet=True)["quantities"]["corner"]
    model = Matern(1.5, results["sigma"], results["correlation_length"])
    across = model.covariance(points, np.array(corner, float))
    weights = linalg.solve(covariances(points, model, results["noise"]), across)
    deviation = np.sqrt(results["sigma"] ** 2 - weights @ across)
    kriged = results["mean"] + weights @ (values - results["mean"])
    assert found["mean"] == pytest.approx(kriged, abs=4 * deviation / 10)
    assert found["variance"] ** 0.5 == pytest.approx(deviation, rel=0.25)
