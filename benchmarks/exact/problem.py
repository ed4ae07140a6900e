"""What all families share: the box, the units, and the choice of estimator and tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

type Table = dict[str, Any]

# So many sides long, a correlation length leaves a field constant to about 1e-6 of its sigma.
_CONSTANT = 1e6
_ENDS = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


@dataclass(frozen=True)
class Problem:
    """A study, the exact means of some of its quantities, and a few words on what was drawn.

    `spreads` has exact quantiles by their probability, and a standard deviation under "sigma".
    """

    study: Table
    exact: dict[str, float]
    label: str
    spreads: dict[str, dict[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Box:
    """Places in it are given as fractions of its sides."""

    low: list[float]
    sides: list[float]
    cells: list[int]

    @property
    def dimension(self) -> int:
        return len(self.sides)

    def at(self, axis: int, fraction: float) -> float:
        return self.low[axis] + fraction * self.sides[axis]

    def point(self, axis: int = 0, fraction: float = 0.5) -> list[float]:
        """A point on the centre line along an axis."""
        return [self.at(k, fraction if k == axis else 0.5) for k in range(self.dimension)]

    def fraction(self, axis: int) -> str:
        """The formula that runs from 0 to 1 along an axis."""
        return f"(({'xyz'[axis]} - {self.low[axis]})/{self.sides[axis]})"

    def ends(self, axis: int) -> tuple[str, str]:
        return _ENDS[self.dimension][axis]

    def area(self, axis: int) -> float:
        return math.prod(self.sides) / self.sides[axis]

    def layered_field(self, sigma: float, axis: int = 0, length: float = _CONSTANT) -> Table:
        """A Gaussian field that varies along one axis; without a `length`, a Gaussian number."""
        lengths = [side * (length if k == axis else _CONSTANT) for k, side in enumerate(self.sides)]
        return {"covariance": "squared_exponential", "sigma": sigma, "correlation_length": lengths}

    def heads_at_ends(self, axis: int, drop: float) -> Table:
        inlet, outlet = self.ends(axis)
        return {inlet: {"dirichlet": drop}, outlet: {"dirichlet": 0}}

    def inflow_at_start(self, axis: int, inflow: float | str) -> Table:
        inlet, outlet = self.ends(axis)
        return {inlet: {"neumann": inflow}, outlet: {"dirichlet": 0}}


def pick[T](rng: Generator, options: Sequence[T]) -> T:
    return options[int(rng.integers(len(options)))]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def draw_unit(rng: Generator, low: float = 1e-9, high: float = 1e3) -> float:
    return 1.0 if rng.random() < 0.3 else log_uniform(rng, low, high)


def draw_box(rng: Generator, dimension: int, most_aspect: float = 1000) -> Box:
    sides = [draw_unit(rng, 1e-3, 1e4)] * dimension
    if dimension > 1 and rng.random() < 0.6:
        # Mostly it is the last axis that is thin, as in an aquifer.
        thin = dimension - 1 if rng.random() < 0.75 else rng.integers(dimension)
        sides[thin] /= log_uniform(rng, 1, most_aspect)
    far = rng.random() < 0.4
    low = [side * pick(rng, [-1, 1]) * log_uniform(rng, 0.1, 1e4) if far else 0.0 for side in sides]
    cells = pick(rng, {1: [4, 5, 8, 10, 16], 2: [3, 4, 4, 5, 8], 3: [2, 3]}[dimension])
    return Box(low, sides, [cells] * dimension)


def draw_tolerance(rng: Generator, variation: float) -> float:
    """Relative, from 2 to 10%. A large coefficient of variation gets the looser ones."""
    return max(log_uniform(rng, 0.02, 0.1), min(variation / 15, 0.1))


def lognormal_variation(sigma: float) -> float:
    return math.sqrt(math.expm1(sigma**2))


def spread_of(value: Callable[[Any], Any], has_deviation: bool = True) -> dict[str, float]:
    """Of a quantity that is a monotone function of a uniform number."""
    shares = (0.1, 0.5, 0.9)
    spread = dict(zip(map(str, shares), sorted(float(value(p)) for p in shares), strict=True))
    if has_deviation:
        scores = np.linspace(-7.5, 7.5, 3001)
        variance = np.cov(value(stats.norm.cdf(scores)), aweights=stats.norm.pdf(scores), ddof=0)
        spread["sigma"] = math.sqrt(variance)
    return spread


def pose(
    rng: Generator,
    box: Box,
    target: str,
    tolerance: float,
    plain_samples: float | None = None,
    **tables: Table,
) -> Table:
    """The study. Give `plain_samples` only where the mean on level 1 has no error of the mesh."""
    study = {
        "kind": "estimate",
        "seed": int(rng.integers(2**31)),
        "domain": {
            "box": [box.low, [box.at(axis, 1) for axis in range(box.dimension)]],
            "cells": box.cells,
        },
        **tables,
    }
    estimate: Table = {"estimator": "mlmc", "target": target, "tolerance": tolerance}
    method = pick(rng, [None] * 13 + ["fitted"] * 4 + ["uniform"] * 2 + ["adaptive"])
    # A mesh that depends on the sample has a bias even where the uniform one has none.
    if method in (None, "uniform") and plain_samples is not None and rng.random() < 0.4:
        study["samples"] = max(math.ceil(plain_samples), 200)
        estimate = {"estimator": "mc", "level": 1}
    if method:
        estimate["method"] = method
    return study | {"estimate": estimate | {"field_samples": 0}}
