"""Uncertain numbers in every place that takes one, with exact quantiles where there are such."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from problem import (
    Problem,
    Table,
    draw_box,
    draw_tolerance,
    draw_unit,
    log_uniform,
    pick,
    pose,
    spread_of,
)
from scipy import stats

_SHARES = stats.norm.cdf(scores := np.linspace(-7.5, 7.5, 3001))
_WEIGHTS = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()


def _positive(rng: Generator, size: float) -> tuple[Table, Any]:
    """The table of a positive number, and its law in SciPy's terms."""
    low, high = size / log_uniform(rng, 1.2, 10), size * log_uniform(rng, 1.2, 4)
    sigma, ends = rng.uniform(0.2, 1), {"low": low, "high": high}
    peak = (size - low) / (high - low)
    name, table, law = pick(
        rng,
        [
            ("lognormal", {"median": size, "sigma": sigma}, stats.lognorm(sigma, scale=size)),
            ("uniform", ends, stats.uniform(low, high - low)),
            ("loguniform", ends, stats.loguniform(low, high)),
            ("triangular", ends | {"mode": size}, stats.triang(peak, low, high - low)),
        ],
    )
    return {"distribution": name, **table}, law


def _mean(law: Any, function: Callable[[Any], Any] = lambda value: value) -> float:
    return float(_WEIGHTS @ function(law.ppf(_SHARES)))


def uncertain_layer(rng: Generator) -> Problem:
    """A clay layer across the flow, of an uncertain thickness or conductivity."""
    box, unit = draw_box(rng, pick(rng, [1, 1, 2])), draw_unit(rng)
    drop, middle = draw_unit(rng, 1e-2, 1e3), rng.uniform(0.35, 0.65)
    width = log_uniform(rng, 2e-3, 0.12)
    clay, is_thickness = width / log_uniform(rng, 0.3, 10), rng.random() < 0.5
    table, law = _positive(rng, width if is_thickness else clay)
    thickness, value = ("min(s, 0.6)", clay) if is_thickness else (width, "s")
    inside = f"abs({box.fraction(0)} - {middle}) < {thickness}/2"

    def flow(s: Any) -> Any:
        share, a = (np.minimum(s, 0.6), clay) if is_thickness else (width, s)
        return unit * drop * box.area(0) / box.sides[0] / (1 - share + share / a)

    mean = _mean(law, flow)
    study = pose(
        rng,
        box,
        "flow",
        draw_tolerance(rng, 0.5) * mean / pick(rng, [1, 3]),
        fields={"s": table},
        pde={"coefficient": f"{unit}*where({inside}, {value}, 1)"},
        boundary=box.heads_at_ends(0, drop),
        quantities={"flow": {"flux": box.ends(0)[1]}},
    )
    label = f"{table['distribution']} {'thickness' if is_thickness else 'conductivity'}"
    return Problem(study, {"flow": mean}, label, {"flow": spread_of(lambda p: flow(law.ppf(p)))})


def uncertain_recharge(rng: Generator) -> Problem:
    """Rain between two rivers of an uncertain stage, which a formula takes off the head again."""
    box, unit = draw_box(rng, pick(rng, [1, 2])), draw_unit(rng)
    place, rise = rng.uniform(0.2, 0.8), draw_unit(rng, 1e-2, 1e2)
    shape = box.sides[0] ** 2 * place * (1 - place) / (2 * unit)
    table, law = _positive(rng, rise / shape)
    stage, mound = rise * log_uniform(rng, 1, 100), shape * _mean(law)
    study = pose(
        rng,
        box,
        "mound",
        draw_tolerance(rng, 0.5) * mound / pick(rng, [1, 3, 10]),
        fields={"rain": table, "river": {"distribution": "normal", "mean": stage, "sigma": rise}},
        pde={"coefficient": unit, "source": "rain"},
        boundary={end: {"dirichlet": "river"} for end in box.ends(0)},
        quantities={"head": {"point": box.point(0, place)}, "mound": {"formula": "head - river"}},
    )
    spread = {"mound": spread_of(lambda p: shape * law.ppf(p))}
    return Problem(study, {"mound": mound, "head": stage + mound}, table["distribution"], spread)


def uncertain_field(rng: Generator) -> Problem:
    """A Lévy intensity, a factor in a transform, or the mean of a Gaussian field is uncertain."""
    box, kind = draw_box(rng, 1), pick(rng, ["intensity", "shape", "transform", "mean"])
    table, law = _positive(rng, log_uniform(rng, 1, 4))
    sigma, length = rng.uniform(0.5, 1), log_uniform(rng, 0.1, 0.5) * box.sides[0]
    gaussian: Table = {
        "covariance": "matern",
        "nu": 2.5,
        "sigma": sigma,
        "correlation_length": length,
    }
    levy: Table = {"process": "poisson", "intensity": "s" if kind == "intensity" else 1}
    if kind == "shape":
        levy = {"process": "gamma", "shape": "s", "rate": 1}
    transform = "s*w^2" if kind == "transform" else "w^2"
    if kind == "mean":
        gaussian["mean"] = "sqrt(s)"
    unit, tolerance = draw_unit(rng), draw_tolerance(rng, 1.3)
    outflow = (
        unit * box.sides[0] * (_mean(law) + sigma**2 if kind == "mean" else _mean(law) * sigma**2)
    )
    study = pose(
        rng,
        box,
        "outflow",
        tolerance * outflow,
        math.ceil(2 / tolerance**2),
        fields={
            "s": table,
            "W": gaussian,
            "L": {"levy": levy, "gaussian": "W", "transform": transform},
        },
        pde={"coefficient": draw_unit(rng), "source": f"{unit}*L"},
        boundary={"all": {"dirichlet": 0}},
        quantities={"outflow": {"flux": "all"}},
    )
    return Problem(study, {"outflow": outflow}, f"{table['distribution']} {kind}")
