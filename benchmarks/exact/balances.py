"""Water balances: what a narrow source or inlet brings in flows out on the right."""

import math

from numpy.random import Generator
from problem import (
    Box,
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


def balance(rng: Generator) -> Problem:
    """If the field varies along x alone, each cross-section has the mean head of a column."""
    box = draw_box(rng, pick(rng, [1] * 6 + [2] * 13 + [3]))
    sigma, length = rng.uniform(0.2, 0.7), log_uniform(rng, 0.3, 2)
    unit, inflow = draw_unit(rng), draw_unit(rng, 1e-6, 1e2)
    is_inlet = box.dimension > 1 and rng.random() < 0.35
    shape, radius = pick(rng, ["bell", "disc", "box"]), log_uniform(rng, 0.002, 0.03)
    # Round places are the usual ones, and lie on the edges of cells.
    centre = [pick(rng, [0.5, 0.25, *rng.uniform(0.2, 0.8, 2).tolist()]) for _ in box.sides]
    axes = range(int(is_inlet), box.dimension)
    density, spread = _density(box, axes, shape, centre, radius)
    pde: Table = {"coefficient": f"{unit}*exp(W)"}
    if is_inlet:
        boundary, mean_square = box.inflow_at_start(0, f"{inflow}*{density}"), 0.0
    else:
        boundary, mean_square = {"right": {"dirichlet": 0}}, centre[0] ** 2 + spread
        pde["source"] = f"{inflow}*{density}"
    resistance = math.exp(sigma**2 / 2) / unit * box.sides[0] / box.area(0)
    sizes = {"outflow": inflow, "head": inflow * resistance * (1 - mean_square) / 2}
    gaussian, exact = box.layered_field(sigma, 0, length), sizes
    if box.dimension == 2 and rng.random() < 0.4:
        gaussian["correlation_length"] = [side * length for side in box.sides]
        exact = {"outflow": inflow}
    target = pick(rng, ["head", "head", "outflow"])
    study = pose(
        rng,
        box,
        target,
        sizes[target] * draw_tolerance(rng, lognormal_variation(sigma)),
        fields={"W": gaussian},
        pde=pde,
        boundary=boundary,
        quantities={"outflow": {"flux": "right"}, "head": {"average": "all"}},
    )
    return Problem(study, exact, f"{'inlet' if is_inlet else 'source'}, {shape} of {radius:.2g}")


def _density(
    box: Box, axes: range, shape: str, centre: list[float], radius: float
) -> tuple[str, float]:
    """A formula of integral 1 over the axes, and its variance along each, in squared sides."""
    count = len(axes)
    lags = [f"({'xyz'[k]} - {box.at(k, centre[k])})/{radius * box.sides[k]}" for k in axes]
    square = " + ".join(f"({lag})^2" for lag in lags)
    ball = math.pi ** (count / 2) / math.gamma(count / 2 + 1)
    formula, volume, variance = {
        "bell": (f"exp(-({square}))", math.pi ** (count / 2), 1 / 2),
        "disc": (f"where({square} < 1, 1, 0)", ball, 1 / (count + 2)),
        "box": ("*".join(f"(abs({lag}) < 1)" for lag in lags), 2**count, 1 / 3),
    }[shape]
    volume *= math.prod(radius * box.sides[k] for k in axes)
    return f"{formula}/{volume}", variance * radius**2
