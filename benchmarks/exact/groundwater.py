"""River beds, leakage, wells and a conductivity for each axis, under an uncertain conductivity."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from problem import (
    Problem,
    Table,
    draw_box,
    draw_tolerance,
    draw_unit,
    log_uniform,
    lognormal_variation,
    pick,
    pose,
)

_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def river_bed(rng: Generator) -> Problem:
    """Two beds and the aquifer between them resist in series."""
    return _across(rng, is_leaky=False)


def leaky_aquifer(rng: Generator) -> Problem:
    """The head falls from a river's bed to that of the aquifer beneath, as a hyperbolic cosine."""
    return _across(rng, is_leaky=True)


def _across(rng: Generator, is_leaky: bool) -> Problem:
    box = draw_box(rng, pick(rng, [1, 2, 2, 2, 3]))
    length, sigma, unit = box.sides[0], rng.uniform(0.2, 0.7), draw_unit(rng)
    datum, drop = pick(rng, [0, 300]), log_uniform(rng, 0.1, 10)
    conductance = unit / length * log_uniform(rng, 1e-3, 1e5)
    reaction = unit / length**2 * log_uniform(rng, 0.1, 300)
    pde: Table = {"coefficient": _by_axis(rng, unit, box.dimension)}
    boundary = {"left": {"robin": datum + drop, "conductance": conductance}}
    if is_leaky:
        pde |= {"reaction": reaction, "source": reaction * datum}
    else:
        boundary["right"] = {"robin": datum, "conductance": conductance}

    def inflow(k: np.ndarray) -> np.ndarray:
        resistance = length / k + 1 / conductance
        if is_leaky:
            resistance = 1 / (np.sqrt(k * reaction) * np.tanh(length * np.sqrt(reaction / k)))
        return drop * box.area(0) / (1 / conductance + resistance)

    exact = {"seepage": -_mean(inflow, unit, sigma)}
    study = pose(
        rng,
        box,
        "seepage",
        -exact["seepage"] * draw_tolerance(rng, lognormal_variation(sigma)),
        fields={"k": {"distribution": "lognormal", "median": 1, "sigma": sigma}},
        pde=pde,
        boundary=boundary,
        quantities={"seepage": {"flux": "left"}},
    )
    return Problem(study, exact, f"bed of {conductance * length / unit:.2g} times the aquifer")


def well(rng: Generator) -> Problem:
    """Between two rivers, a well takes from each by its distance from the other.

    Its mean drawdown is that of a line of wells, whatever the conductivity along the rivers.
    """
    box = draw_box(rng, pick(rng, [1, 2, 2, 2, 3]))
    sigma, unit, rate = rng.uniform(0.2, 0.7), draw_unit(rng), draw_unit(rng, 1e-6, 1e3)
    shares = [pick(rng, [0.5, 0.25, *rng.uniform(0.1, 0.9, 2).tolist()]) for _ in box.sides]
    at: list = [box.at(axis, share) for axis, share in enumerate(shares)]
    if box.dimension == 3:
        at = [[*at[:2], box.at(2, 0)], at]
    resistance = _mean(np.reciprocal, unit, sigma) * box.sides[0] / box.area(0)
    exact = {
        "captured": -rate * shares[0],
        "head": -rate * resistance * shares[0] * (1 - shares[0]) / 2,
    }
    study = pose(
        rng,
        box,
        "head",
        -exact["head"] * draw_tolerance(rng, lognormal_variation(sigma)),
        fields={"k": {"distribution": "lognormal", "median": 1, "sigma": sigma}},
        pde={"coefficient": _by_axis(rng, unit, box.dimension)},
        boundary=box.heads_at_ends(0, 0),
        wells={"well": {"at": at, "rate": rate}},
        quantities={"captured": {"flux": "right"}, "head": {"average": "all"}},
    )
    return Problem(study, exact, f"well at {shares[0]:.2g}")


def _by_axis(rng: Generator, unit: float, dimension: int) -> list[str]:
    factors = [1, *(log_uniform(rng, 1e-3, 1) for _ in range(dimension - 1))]
    return [f"{unit * factor}*k" for factor in factors]


def _mean(function: Callable[[np.ndarray], np.ndarray], median: float, sigma: float) -> float:
    return float(_WEIGHTS @ function(median * np.exp(sigma * _SCORES)) / math.sqrt(2 * math.pi))
