"""Rare events, losses and heavy tails, of a flow that is a function of one Gaussian number."""

import math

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
    spread_of,
)
from scipy import integrate, stats


def rare_event(rng: Generator) -> Problem:
    """The flow through a lognormal column, or past a random interface, exceeds a limit."""
    box, unit, drop = draw_box(rng, 1), draw_unit(rng), draw_unit(rng, 1e-2, 1e3)
    # The rarest events take the longest, so fewer of them are drawn.
    chance = 10 ** (-1 - 2 * rng.random() ** 2)
    is_lognormal, sigma, contrast = (
        rng.random() < 0.7,
        rng.uniform(0.3, 1),
        log_uniform(rng, 3, 100),
    )
    fields: Table = {"W": box.layered_field(sigma)}
    if not is_lognormal:
        fields = {
            "W": box.layered_field(0.06) | {"mean": box.fraction(0)},
            "rock": {"gaussian": "W", "levels": [0.5], "values": [1, contrast]},
        }
    scale = unit * drop / box.sides[0]

    def flow(z: float) -> float:
        clay = max(0.5 - 0.06 * z, 0)
        return scale * (math.exp(sigma * z) if is_lognormal else 1 / (clay + (1 - clay) / contrast))

    start, price = float(stats.norm.isf(chance)), log_uniform(rng, 1e-3, 1e7)
    limit = flow(start)
    excess = integrate.quad(lambda z: (flow(z) / limit - 1) * stats.norm.pdf(z), start, 12)[0]
    formulas = {
        "flood": f"flow > {limit}",
        "damage": pick(rng, [f"{price}*(flow > {limit})", f"where(flow > {limit}, {price}, 0)"]),
        "spill": f"max(flow - {limit}, 0)",
        "safe": f"flow <= {limit}",
    }
    means = {"flood": chance, "damage": price * chance, "spill": limit * excess, "safe": 1 - chance}
    target = pick(rng, ["flood", "damage", "spill"])
    shown = dict.fromkeys([target, pick(rng, list(formulas))])
    tolerance = 0.3 if chance < 0.01 else rng.uniform(0.15, 0.3)
    study = pose(
        rng,
        box,
        target,
        tolerance * means[target],
        1 / (chance * tolerance**2) if is_lognormal else None,
        fields=fields,
        pde={"coefficient": f"{unit}*{'exp(W)' if is_lognormal else 'rock'}"},
        boundary=box.heads_at_ends(0, drop),
        quantities={"flow": {"flux": "right"}}
        | {name: {"formula": formulas[name]} for name in shown},
    )
    spread = spread_of(np.vectorize(lambda share: flow(stats.norm.ppf(share))))
    label = f"{target} at {chance:.2g}, {'lognormal' if is_lognormal else 'interface'}"
    return Problem(study, {name: means[name] for name in shown}, label, {"flow": spread})


def heavy_tail(rng: Generator) -> Problem:
    """A lognormal flow, or exp(W²), whose tail is a power law of index 1/(2σ²). Either sign."""
    box, unit = draw_box(rng, 1), draw_unit(rng)
    drop = draw_unit(rng, 1e-2, 1e3) * pick(rng, [1, 1, -1])
    if rng.random() < 0.6:
        sigma = 1 + rng.random() ** 2
        formula, mean, variation = "exp(W)", math.exp(sigma**2 / 2), lognormal_variation(sigma)
        label = f"lognormal of sigma {sigma:.2f}"
    else:
        index = log_uniform(rng, 1.6, 4)
        sigma, label = (2 * index) ** -0.5, f"power law of index {index:.2f}"
        # The variance may be infinite; this is about what a thousand samples show.
        formula, mean, variation = "exp(W^2)", (1 - 1 / index) ** -0.5, 2 / (index - 1)
    flow, tolerance = unit * drop / box.sides[0] * mean, draw_tolerance(rng, variation)
    study = pose(
        rng,
        box,
        "flow",
        tolerance * abs(flow),
        (variation / tolerance) ** 2,
        fields={"W": box.layered_field(sigma)},
        pde={"coefficient": f"{unit}*{formula}"},
        boundary=box.heads_at_ends(0, drop),
        quantities={"flow": {"flux": "right"}},
    )

    def value(share: float) -> float:
        w = sigma * stats.norm.ppf(share if formula == "exp(W)" else (1 + share) / 2)
        return flow / mean * math.exp(w if formula == "exp(W)" else w**2)

    return Problem(study, {"flow": flow}, label, {"flow": spread_of(value, has_deviation=False)})
