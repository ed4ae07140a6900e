"""Flow across thin seams and along thin channels, at fixed and at random places.

Across layers the resistances 1/a add up, and along them the conductivities a. Either is 1 outside
the feature and 1 + `excess` in it.
"""

import math
from dataclasses import dataclass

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
from scipy import stats

_STYLES = "level set", "where", "abs", "comparisons", "smooth"


@dataclass(frozen=True)
class _Feature:
    """`start` and `width` are fractions of the side along `axis`."""

    box: Box
    axis: int
    across: bool
    start: float
    width: float
    excess: float

    @property
    def value(self) -> float:
        return 1 / (1 + self.excess) if self.across else 1 + self.excess

    @property
    def flow_axis(self) -> int:
        return self.axis if self.across else int(self.axis == 0)

    @property
    def label(self) -> str:
        return f"{'seam' if self.across else 'channel'} of width {self.width:.2g}"

    def conductance(self, share: float) -> float:
        """The flow for a unit drop of head, if the feature takes up `share` of the side."""
        total = 1 + self.excess * share
        shape = self.box.area(self.flow_axis) / self.box.sides[self.flow_axis]
        return shape / total if self.across else shape * total

    def write(self, style: str, coordinate: str, fields: Table) -> str:
        """The factor of the coefficient, in a coordinate that is in the units of the box."""
        low, high = (self.box.at(self.axis, self.start + k * self.width) for k in (0, 1))
        centre, half, value = (low + high) / 2, (high - low) / 2, self.value
        if style == "level set":
            fields["rock"] = {
                "gaussian": coordinate,
                "levels": [low, high],
                "values": [1, value, 1],
            }
            return "rock"
        # The bell has the area of the band.
        bell = f"exp(-(({coordinate} - {centre})/{2 * half / math.sqrt(math.pi)})^2)"
        return {
            "where": f"where({low} < {coordinate} < {high}, {value}, 1)",
            "abs": f"where(abs({coordinate} - {centre}) < {half}, {value}, 1)",
            "comparisons": f"(1 + {value - 1}*({coordinate} > {low})*({coordinate} < {high}))",
            "smooth": f"(1 + {self.excess}*{bell})^{'(-1)' if self.across else 1}",
        }[style]


def _draw_feature(rng: Generator, style: str, start: float, widest: float) -> _Feature:
    # A smooth feature has no jump to fit. It must be resolved, which takes minutes if it is thin
    # in 2D, and hours in 3D.
    is_smooth = style == "smooth"
    box = draw_box(rng, pick(rng, [1] * 13 + [2] * 6 + [2 if is_smooth else 3]))
    width = log_uniform(rng, 0.03 if is_smooth and box.dimension > 1 else 1e-3, widest)
    across = box.dimension == 1 or rng.random() < 0.5
    excess = log_uniform(rng, 0.1, 30) / width
    return _Feature(box, int(rng.integers(box.dimension)), across, start, width, excess)


def fixed_layers(rng: Generator) -> Problem:
    """The feature multiplies a lognormal field that is constant, or layered like it."""
    style = pick(rng, [*_STYLES, "floor", "mean", "two layers"])
    feature = _draw_feature(rng, style, rng.uniform(0.15, 0.8), 0.05)
    box, axis, sigma = feature.box, feature.axis, rng.uniform(0.1, 0.6)
    is_constant = rng.random() < 0.5
    fields = {"W": box.layered_field(sigma, axis, log_uniform(rng, 0.2, 1))}
    if is_constant:
        fields = {"W": box.layered_field(sigma)}
    factor, share = _write_fixed(rng, feature, style, fields)
    unit, drop = draw_unit(rng), draw_unit(rng, 1e-2, 1e3)
    flow = unit * drop * feature.conductance(share)
    if feature.across and not is_constant:
        target, exact = "head", drop * math.exp(sigma**2 / 2)
        boundary = box.inflow_at_start(axis, flow / box.area(axis))
        quantity: Table = {"point": box.point(axis, 0)}
    else:
        target, exact = "flow", flow * math.exp(sigma**2 / 2)
        boundary = box.heads_at_ends(feature.flow_axis, drop)
        quantity = {"flux": box.ends(feature.flow_axis)[1]}
    study = pose(
        rng,
        box,
        target,
        exact * draw_tolerance(rng, lognormal_variation(sigma)),
        fields=fields,
        pde={"coefficient": f"{unit}*exp(W)*{factor}"},
        boundary=boundary,
        quantities={target: quantity},
    )
    return Problem(study, {target: exact}, f"{feature.label}, {style}")


def _write_fixed(rng: Generator, feature: _Feature, style: str, fields: Table) -> tuple[str, float]:
    """The factor of the coefficient, and the share of the side that the feature takes up."""
    box, axis, coordinate = feature.box, feature.axis, "xyz"[feature.axis]
    if style == "floor":
        repeats = int(rng.integers(2, 6))
        phase = f"({repeats}*{box.fraction(axis)} + {feature.start})"
        return (
            f"where({phase} - floor({phase}) < {feature.width}, {feature.value}, 1)",
            feature.width,
        )
    if style == "two layers":
        edge = box.at(axis, feature.start)
        return f"where({coordinate} > {edge}, {feature.value}, 1)", 1 - feature.start
    if style == "mean":
        fields["W"]["mean"] = f"log({feature.write('where', coordinate, fields)})"
        return "1", feature.width
    if style == "level set":
        fields["ramp"] = box.layered_field(1e-12 * box.sides[axis]) | {"mean": coordinate}
        coordinate = "ramp"
    return feature.write(style, coordinate, fields), feature.width


def moving_layers(rng: Generator) -> Problem:
    """A Gaussian number shifts the feature, which leaves the box less than once in 10⁸ samples."""
    style = pick(rng, [*_STYLES, "level set"])
    feature = _draw_feature(rng, style, rng.uniform(0.44, 0.52), 0.04)
    box, axis, spread = feature.box, feature.axis, rng.uniform(0.02, 0.07)
    fields = {"place": box.layered_field(spread * box.sides[axis]) | {"mean": "xyz"[axis]}}
    factor = feature.write(style, "place", fields)
    unit, drop = draw_unit(rng), draw_unit(rng, 1e-2, 1e3)
    exact = {"flow": unit * drop * feature.conductance(feature.width)}
    quantities: Table = {"flow": {"flux": box.ends(feature.flow_axis)[1]}}
    if feature.across:
        well = feature.start + spread * rng.uniform(-1, 1)
        before = well + feature.excess * _width_before(feature, well, spread, style == "smooth")
        exact["head"] = drop * (1 - before / (1 + feature.excess * feature.width))
        quantities["head"] = {"point": box.point(axis, well)}
    target = pick(rng, ["flow", *exact])
    study = pose(
        rng,
        box,
        target,
        exact[target] * draw_tolerance(rng, float(target == "head")),
        fields=fields,
        pde={"coefficient": f"{unit}*{factor}"},
        boundary=box.heads_at_ends(feature.flow_axis, drop),
        quantities=quantities,
    )
    return Problem(study, exact, f"{feature.label}, {style}")


def _width_before(feature: _Feature, place: float, spread: float, is_smooth: bool) -> float:
    """How much of the shifted feature lies before a place, on average."""
    gap, width = place - feature.start, feature.width
    if is_smooth:
        blur = math.hypot(spread, width / math.sqrt(2 * math.pi))
        return width * stats.norm.cdf((gap - width / 2) / blur)

    def mean_positive_part(mean: float) -> float:
        return mean * stats.norm.cdf(mean / spread) + spread * stats.norm.pdf(mean / spread)

    return mean_positive_part(gap) - mean_positive_part(gap - width)
