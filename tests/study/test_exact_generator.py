"""The answers of benchmarks/exact, found again by brute force from the studies' own tables.

Nothing here uses gslf_uq, or any formula of the generator.
"""

import itertools
import re

import numpy as np
import pytest
from families import draw, family_of
from scipy import sparse
from scipy.sparse.linalg import spsolve

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "where", "floor")}
NORMALS = np.linspace(-7, 7, 201)


def problems(family, count, dimensions=(1, 2, 3)):
    drawn = (draw(seed) for seed in itertools.count() if family_of(seed) == family)
    suitable = (p for p in drawn if len(p.study["domain"]["cells"]) in dimensions)
    return [pytest.param(p, id=p.label) for p in itertools.islice(suitable, count)]


def evaluate(formula, names):
    text = re.sub(r"where\((\S+) < (\w+) < (\S+),", r"where((\1 < \2) & (\2 < \3),", str(formula))
    return (
        eval(text.replace("^", "**"), FUNCTIONS | {"max": np.maximum, "min": np.minimum} | names)
        * 1.0
    )


def midpoints(study, counts):
    """The coordinates of a grid's cells, by name, and its steps."""
    low, high = np.array(study["domain"]["box"])
    steps = (high - low) / counts
    axes = [low[k] + steps[k] * (np.arange(count) + 0.5) for k, count in enumerate(counts)]
    return dict(zip("xyz", np.meshgrid(*axes, indexing="ij", sparse=True), strict=False)), steps


def with_fields(study, places, normal, rng=None):
    """The coordinates and the fields, where each standardised Gaussian field equals `normal`."""
    names = dict(places)
    for name, table in study["fields"].items():
        if table.get("covariance") == "sine_basis":
            waves = np.pi * np.arange(1, 61)
            weights = table["scale"] / (waves**2 + table["shift"] ** 2) ** table["nu"]
            names[name] = normal * np.sqrt(2 * np.sin(places["x"][:, None] * waves) ** 2 @ weights)
        elif "covariance" in table:
            names[name] = evaluate(table.get("mean", 0), places) + table["sigma"] * normal
        elif "levels" in table:
            facies = np.digitize(names[table["gaussian"]], table["levels"])
            names[name] = np.take(table["values"], facies)
        else:
            levy, times = table["levy"], evaluate(table["transform"], {"w": names["W"]})
            if levy["process"] == "poisson":
                names[name] = rng.poisson(levy["intensity"] * times)
            else:
                names[name] = rng.gamma(levy["shape"] * times) / levy["rate"]
    return names


def solve_layers(study, places, steps, counts, normal, rng=None):
    """The quantities, for a coefficient that varies along one axis and flow along one."""
    a = evaluate(study["pde"]["coefficient"], with_fields(study, places, normal, rng))
    (inlet, condition), _ = study["boundary"].items()
    axis = {"left": 0, "front": 1, "bottom": len(counts) - 1}[inlet]
    sections = np.moveaxis(np.broadcast_to(a, counts), axis, 0).reshape(counts[axis], -1)
    area = np.prod(steps * counts) / (steps * counts)[axis]
    drops = steps[axis] / (sections.mean(axis=1) * area)
    flow = (
        condition["neumann"] * area
        if "neumann" in condition
        else condition["dirichlet"] / drops.sum()
    )
    heads = flow * np.append(np.cumsum(drops[::-1])[::-1], 0)
    nodes = study["domain"]["box"][0][axis] + steps[axis] * np.arange(len(heads))
    found = {}
    for name, quantity in study["quantities"].items():
        match quantity:
            case {"flux": _}:
                found[name] = flow
            case {"point": point}:
                found[name] = np.interp(point[axis], nodes, heads)
            case {"average": _}:
                found[name] = np.mean(heads[1:] + heads[:-1]) / 2
            case {"formula": formula}:
                found[name] = evaluate(formula, found)
    return found


def mean_over(normals, solve):
    weights = np.exp(-(normals**2) / 2)
    rows = [solve(normal) for normal in normals]
    return {name: np.average([row[name] for row in rows], weights=weights) for name in rows[0]}


def solve_volumes(a, source, steps, ends=None, between=None):
    """Finite volumes, with heads `ends` on the left and right, or else 0 all round.

    `between` may give a on the sides between the cells, for each axis.
    """
    index, right = np.arange(a.size).reshape(a.shape), np.broadcast_to(source, a.shape).flatten()
    diagonal, matrix = np.zeros(a.size), sparse.csr_array((a.size, a.size))
    for axis, step in enumerate(steps):
        cells, values = np.moveaxis(index, axis, 0), np.moveaxis(a, axis, 0) / step**2
        links = np.sqrt(values[1:] * values[:-1]).ravel()
        if between is not None:
            links = np.moveaxis(between[axis], axis, 0).ravel() / step**2
        pairs = cells[1:].ravel(), cells[:-1].ravel()
        matrix = matrix + sparse.csr_array((links, pairs), shape=matrix.shape)
        if ends is None or axis == 0:
            for side, head in zip((0, -1), ends or (0, 0), strict=True):
                diagonal[cells[side]] += 2 * values[side]
                right[cells[side]] += 2 * values[side] * head
    matrix = matrix + matrix.T
    system = sparse.diags_array(diagonal + matrix.sum(axis=1)) - matrix
    return spsolve(system.tocsc(), right).reshape(a.shape)


def assert_close(found, exact, rel):
    assert {name: found[name] for name in exact} == pytest.approx(exact, rel=rel, abs=0)


def line(study, axis, points):
    counts = np.ones(len(study["domain"]["cells"]), int)
    counts[axis] = points
    return *midpoints(study, counts), counts


@pytest.mark.parametrize("problem", problems("column", 24))
def test_columns(problem):
    # The heads are linear in 1/a, so the points need not be correlated as the field's are.
    rng, study = np.random.default_rng(0), problem.study
    places, steps, counts = line(study, 0, 5000)
    rows = [
        solve_layers(study, places, steps, counts, rng.normal(size=counts), rng) for _ in range(100)
    ]
    for name, exact in problem.exact.items():
        values = [row[name] for row in rows]
        assert abs(np.mean(values) - exact) < 4 * np.std(values, ddof=1) / 100**0.5 < 0.1 * exact


@pytest.mark.parametrize("problem", problems("levy_source", 6))
def test_levy_sources(problem):
    rng, study = np.random.default_rng(0), problem.study
    places, steps, counts = line(study, 0, 500_000)
    source = evaluate(
        study["pde"]["source"], with_fields(study, places, rng.normal(size=counts), rng)
    )
    assert_close({"outflow": source.sum() * steps[0]}, problem.exact, 0.01)


@pytest.mark.parametrize("problem", problems("fixed_layers", 30) + problems("moving_layers", 12))
def test_layers(problem):
    study = problem.study
    text = str([study["pde"], [table.get("mean") for table in study["fields"].values()]])
    grid = line(study, "xyz".index(re.search(r"\b[xyz]\b", text)[0]), 200_003)
    normals = NORMALS if "place" in study["fields"] and "head" in problem.exact else NORMALS[::10]
    found = mean_over(normals, lambda normal: solve_layers(study, *grid, normal))
    assert_close(found, problem.exact, 0.03 if normals is NORMALS else 0.005)


@pytest.mark.parametrize("problem", problems("rare_event", 8) + problems("heavy_tail", 6))
def test_extremes(problem):
    grid = line(problem.study, 0, 4000 if "rock" in problem.study["fields"] else 1)
    found = mean_over(np.linspace(-8, 8, 3001), lambda z: solve_layers(problem.study, *grid, z))
    assert_close(found, problem.exact, 0.015)


@pytest.mark.parametrize("problem", problems("balance", 14, dimensions=(1, 2)))
def test_balances(problem):
    study = problem.study
    counts = np.array([100_000] if len(study["domain"]["cells"]) == 1 else [3000, 3000])
    if is_inlet := "left" in study["boundary"]:
        counts = np.array([1, 100_000])
    places, steps = midpoints(study, counts)
    if is_inlet:
        flows = np.array([evaluate(study["boundary"]["left"]["neumann"], places).sum() * steps[1]])
    else:
        source = evaluate(study["pde"]["source"], places).reshape(counts[0], -1)
        flows = np.cumsum(source.sum(axis=1)) * steps.prod()
    drops = flows * steps[0] / np.prod((steps * counts)[1:])
    head = np.mean(np.cumsum(drops[::-1]) - drops[::-1] / 2)

    def solve(normal):
        a = evaluate(study["pde"]["coefficient"], with_fields(study, {}, normal))
        return {"outflow": flows[-1], "head": head / a}

    assert_close(mean_over(NORMALS, solve), problem.exact, 0.04 if counts[0] == 3000 else 0.002)


@pytest.mark.parametrize("problem", problems("manufactured", 10))
def test_manufactured_solutions(problem):
    study = problem.study
    counts = {1: [20_000], 2: [201, 201], 3: [15, 15, 15]}[len(study["domain"]["cells"])]
    places, steps = midpoints(study, counts)
    a = np.broadcast_to(evaluate(study["pde"]["coefficient"], places | {"W": 0}), counts)
    heads = solve_volumes(a, evaluate(study["pde"]["source"], places), steps)
    offsets = np.subtract(study["quantities"]["peak"]["point"], study["domain"]["box"][0])
    peak, sigma = heads[tuple((offsets / steps).astype(int))], study["fields"]["W"]["sigma"]
    solution = {"peak": peak, "mean_head": heads.mean()}
    found = mean_over(NORMALS, lambda z: {k: v / np.exp(sigma * z) for k, v in solution.items()})
    assert_close(found, problem.exact, 0.015)


@pytest.mark.parametrize("problem", problems("duality", 6) + problems("mirror", 3))
def test_symmetries(problem):
    rng, study, rows = np.random.default_rng(0), problem.study, []
    places, steps = midpoints(study, [24, 24])
    drop, roots = study["boundary"]["left"]["dirichlet"], []
    lengths = np.broadcast_to(study["fields"]["W"]["correlation_length"], 2)
    for step in steps / lengths:
        lags = step / 2 * np.subtract.outer(np.arange(47), np.arange(47))
        values, vectors = np.linalg.eigh(np.exp(-(lags**2)))
        roots.append(vectors * np.sqrt(values.clip(0)))
    for _ in range(200):
        normal = roots[0] @ rng.normal(size=(47, 47)) @ roots[1].T
        a = evaluate(study["pde"]["coefficient"], with_fields(study, places, normal, rng))
        # Values on the sides keep the duality of a and 1/a, also for seams thinner than a cell.
        a, between = a[::2, ::2], (a[1::2, ::2], a[::2, 1::2])
        heads = solve_volumes(a, 0.0, steps, (drop, 0), between)
        found = {"flow": 2 * a[-1] @ heads[-1] * steps[1] / steps[0]}
        for name, quantity in study["quantities"].items():
            if "point" in quantity:
                middle = heads[:, 11:13].mean(axis=1)
                found[name] = np.interp(quantity["point"][0], places["x"].ravel(), middle)
            elif "formula" in quantity:
                found[name] = evaluate(quantity["formula"], found)
        rows.append(found)
    for name, exact in problem.exact.items():
        values = [row[name] for row in rows]
        assert abs(np.mean(values) - exact) < 3.5 * np.std(values) / 200**0.5


def draw_number(table, rng):
    match table:
        case {"distribution": "lognormal", "median": median, "sigma": sigma}:
            return rng.lognormal(np.log(median), sigma)
        case {"distribution": "uniform", "low": low, "high": high}:
            return rng.uniform(low, high)
        case {"distribution": "loguniform", "low": low, "high": high}:
            return np.exp(rng.uniform(np.log(low), np.log(high)))
        case {"distribution": "triangular", "low": low, "mode": mode, "high": high}:
            return rng.triangular(low, mode, high)


@pytest.mark.parametrize("problem", problems("uncertain_layer", 6))
def test_uncertain_layers(problem):
    rng, study = np.random.default_rng(0), problem.study | {"fields": {}}
    places, steps, counts = line(study, 0, 50_003)
    numbers = [draw_number(problem.study["fields"]["s"], rng) for _ in range(400)]
    flows = [solve_layers(study, places | {"s": s}, steps, counts, 0)["flow"] for s in numbers]
    assert_close({"flow": np.mean(flows)}, problem.exact, 0.1)
    spread = problem.spreads["flow"]
    assert np.std(flows) == pytest.approx(spread["sigma"], rel=0.2)
    for share in (0.1, 0.5, 0.9):
        assert np.mean(np.less(flows, spread[str(share)])) == pytest.approx(share, abs=0.08)
