"""Sources that are made for a chosen solution u, which a Gaussian number W turns into u·exp(−W)."""

import math
from typing import NamedTuple

from numpy.random import Generator
from problem import (
    Box,
    Problem,
    draw_box,
    draw_tolerance,
    draw_unit,
    log_uniform,
    lognormal_variation,
    pick,
    pose,
)


class _Factor(NamedTuple):
    """A function of a side's fraction that is 1 at `peak` and 0 at both ends, as formulas."""

    value: str
    slope: str
    curvature: str
    peak: float
    mean: float


def manufactured(rng: Generator) -> Problem:
    """u is a product of waves or of narrow bells, and the coefficient grows exponentially in x."""
    box = draw_box(rng, pick(rng, [1] * 11 + [2] * 8 + [3]))
    is_bell = box.dimension < 3 and rng.random() < 0.4
    factors = [(_bell if is_bell else _wave)(rng, box, axis) for axis in range(box.dimension)]
    unit, height = draw_unit(rng), draw_unit(rng, 1e-2, 1e3)
    sigma, growth = rng.uniform(0.1, 0.6), rng.uniform(-3, 3)
    terms = []
    for axis, factor in enumerate(factors):
        own = f"({factor.curvature} + {growth if axis == 0 else 0}*{factor.slope})"
        others = [other.value for k, other in enumerate(factors) if k != axis]
        terms.append("*".join([own, *others]) + f"/{box.sides[axis] ** 2}")
    trend = f"{unit}*exp({growth}*{box.fraction(0)})"
    peak = height * math.exp(sigma**2 / 2)
    exact = {"peak": peak, "mean_head": peak * math.prod(factor.mean for factor in factors)}
    tolerance = draw_tolerance(rng, lognormal_variation(sigma))
    study = pose(
        rng,
        box,
        "peak",
        peak * max(tolerance, 0.03 * box.dimension),
        fields={"W": box.layered_field(sigma)},
        pde={
            "coefficient": f"{trend}*exp(W)",
            "source": f"-{height}*{trend}*({' + '.join(terms)})",
        },
        boundary={"all": {"dirichlet": 0}},
        quantities={
            "peak": {"point": [box.at(axis, factor.peak) for axis, factor in enumerate(factors)]},
            "mean_head": {"average": "all"},
        },
    )
    return Problem(study, exact, "bell" if is_bell else "waves")


def _wave(rng: Generator, box: Box, axis: int) -> _Factor:
    number = math.pi * pick(rng, {1: [1, 3, 7, 17, 33], 2: [1, 1, 3, 5], 3: [1]}[box.dimension])
    sine, cosine = (f"{name}({number}*{box.fraction(axis)})" for name in ("sin", "cos"))
    peak = math.pi / 2 / number
    return _Factor(sine, f"{number}*{cosine}", f"{-(number**2)}*{sine}", peak, 2 / number)


def _bell(rng: Generator, box: Box, axis: int) -> _Factor:
    # At the ends it is below exp(−25).
    centre, width = (
        rng.uniform(0.4, 0.6),
        log_uniform(rng, 0.04 if box.dimension > 1 else 2e-3, 0.08),
    )
    lag = f"(({box.fraction(axis)} - {centre})/{width})"
    value = f"exp(-{lag}^2)"
    slope, curvature = f"{-2 / width}*{lag}*{value}", f"(4*{lag}^2 - 2)/{width**2}*{value}"
    return _Factor(value, slope, curvature, centre, width * math.sqrt(math.pi))
