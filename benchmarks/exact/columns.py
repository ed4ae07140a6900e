"""Columns, whose means follow from the law of a field at single points."""

import numpy as np
from media import Floats, draw_clock, draw_medium
from numpy.random import Generator
from problem import (
    Box,
    Problem,
    Table,
    draw_box,
    draw_tolerance,
    draw_unit,
    log_uniform,
    pick,
    pose,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)
_PLACES, _SHARES = (_NODES + 1) / 2, _WEIGHTS / 2
_SINES = np.pi * np.arange(1, 4001)


def column(rng: Generator) -> Problem:
    """An inflow q needs the head q ∫ 1/a, also in a strip whose field varies only along it."""
    medium, box = draw_medium(rng), draw_box(rng, pick(rng, [1, 1, 1, 1, 1, 2]))
    length = log_uniform(rng, 0.01 if box.dimension == 1 else 0.1, 1)
    if box.dimension == 2:
        gaussian = box.layered_field(medium.sigma, 0, length)
    elif rng.random() < 0.15:
        box, length = Box([0.0], [1.0], box.cells), 0.5
        gaussian = _sine_basis(rng, medium.sigma)
    else:
        gaussian = _stationary(rng, medium.sigma, length * box.sides[0])
    unit, slope, well = draw_unit(rng), draw_unit(rng, 1e-4, 10), rng.uniform(0.1, 0.6)

    def resistance(places: Floats, power: int = 1) -> Floats:
        return medium.resistance(_deviation(gaussian, places), power)

    along, rise = resistance(_PLACES), slope * box.sides[0]
    exact = {
        "head": rise * float(_SHARES @ along),
        "well": rise * (1 - well) * float(_SHARES @ resistance(well + (1 - well) * _PLACES)),
        "mean_head": rise * float(_SHARES @ (_PLACES * along)),
    }
    pointwise = _SHARES @ resistance(_PLACES, 2) / (_SHARES @ along) ** 2 - 1
    variation = float(np.sqrt(pointwise * min(2 * length, 1)))
    tolerance = draw_tolerance(rng, variation)
    # In 1D, midpoints give a stationary field the right mean, but make a thin seam a rare event.
    suits_plain = box.dimension == 1 and "sigma" in gaussian and medium.name != "seams"
    study = pose(
        rng,
        box,
        "head",
        tolerance * exact["head"],
        (variation / tolerance) ** 2 if suits_plain else None,
        fields={"W": gaussian, **medium.fields},
        pde={"coefficient": f"{unit}*{medium.formula}"},
        boundary=box.inflow_at_start(0, unit * slope),
        quantities={
            "head": {"point": box.point(0, 0)},
            "well": {"point": box.point(0, well)},
            "mean_head": {"average": "all"},
        },
    )
    return Problem(study, exact, f"{medium.name}, {gaussian['covariance']}")


def levy_source(rng: Generator) -> Problem:
    """All that a Lévy field injects flows out, and its mean is E l(1) · E F(W)."""
    box, (transform, sigma, time) = draw_box(rng, 1), draw_clock(rng)
    activity, rate = log_uniform(rng, 1, 10) / time, log_uniform(rng, 0.5, 4)
    levy, speed = pick(
        rng,
        [
            ({"process": "gamma", "shape": activity, "rate": rate}, activity / rate),
            ({"process": "gamma", "shape": activity, "rate": 1}, activity),
            ({"process": "poisson", "intensity": activity}, activity),
        ],
    )
    gaussian = _stationary(rng, sigma, log_uniform(rng, 0.05, 0.5) * box.sides[0])
    unit, tolerance = draw_unit(rng), draw_tolerance(rng, 1)
    outflow = unit * speed * time * box.sides[0]
    study = pose(
        rng,
        box,
        "outflow",
        tolerance * outflow,
        tolerance**-2,
        fields={"W": gaussian, "L": {"levy": levy, "gaussian": "W", "transform": transform}},
        pde={"coefficient": draw_unit(rng), "source": f"{unit}*L"},
        boundary={"all": {"dirichlet": 0}},
        quantities={"outflow": {"flux": "all"}},
    )
    return Problem(study, {"outflow": outflow}, f"{levy['process']}, mean time {time:.2g}")


def _stationary(rng: Generator, sigma: float, length: float) -> Table:
    covariance = pick(rng, ["squared_exponential"] * 3 + ["matern"] * 2 + ["exponential"])
    table: Table = {"covariance": covariance, "sigma": sigma, "correlation_length": length}
    if covariance == "matern":
        table["nu"] = pick(rng, [1.0, 1.5, 2.5])
    # The exact answer is that of the field itself, however coarsely the study samples it.
    coarse: list[Table] = [{"sampler": "kle", "variance_fraction": 0.9}, {"grid_step": length / 2}]
    return table | pick(rng, [{}] * 16 + [{"sampler": "kle"}] * 2 + coarse)


def _sine_basis(rng: Generator, sigma: float) -> Table:
    nu, shift = rng.uniform(1.5, 3), log_uniform(rng, 0.1, 5)
    table = {"covariance": "sine_basis", "scale": 1.0, "shift": shift, "nu": nu}
    return table | {"scale": float(sigma / _deviation(table, _PLACES).max()) ** 2}


def _deviation(gaussian: Table, places: Floats) -> Floats:
    if gaussian["covariance"] != "sine_basis":
        return np.full(len(places), gaussian["sigma"])
    eigenvalues = gaussian["scale"] * (_SINES**2 + gaussian["shift"] ** 2) ** -gaussian["nu"]
    return np.sqrt(2 * np.sin(np.outer(places, _SINES)) ** 2 @ eigenvalues)
