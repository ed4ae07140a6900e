"""Flows that are truly two-dimensional, whose means follow from a symmetry of the field's law."""

from media import draw_medium
from numpy.random import Generator
from problem import Box, Problem, Table, draw_box, draw_unit, log_uniform, pick, pose


def duality(rng: Generator) -> Problem:
    """On a square, the flow through a and the flow through 1/a, turned by 90°, have the product 1.

    So E ln(flow) = 0 if the field is isotropic and 1/a has the law of a.
    """
    box, contrast = draw_box(rng, 2, most_aspect=1), log_uniform(rng, 1.5, 5)
    level, width = rng.uniform(0.2, 0.8), log_uniform(rng, 0.03, 0.3)
    thin = log_uniform(rng, 0.3, 2) / width
    kind = pick(rng, ["lognormal", "lognormal", "two facies", "three facies", "seams", "where"])
    fields = {"W": _isotropic(rng, box, 1.0)}
    facies = {
        "two facies": ([0], [1 / contrast, contrast]),
        "three facies": ([-level, level], [1 / contrast, 1, contrast]),
        "seams": ([-level - width, -level, level, level + width], [1, 1 / thin, 1, thin, 1]),
    }
    formula = f"exp({rng.uniform(0.3, 1.2)}*W)"
    if kind == "where":
        formula = f"where(W > 0, {contrast}, {1 / contrast})"
    elif kind in facies:
        formula, (levels, values) = "rock", facies[kind]
        fields["rock"] = {"gaussian": "W", "levels": levels, "values": values}
    unit, drop = draw_unit(rng), draw_unit(rng, 1e-2, 1e3)
    study = pose(
        rng,
        box,
        "log_flow",
        log_uniform(rng, 0.05, 0.1),
        fields=fields,
        pde={"coefficient": f"{unit}*{formula}"},
        boundary=box.heads_at_ends(0, drop),
        quantities={
            "flow": {"flux": "right"},
            "log_flow": {"formula": f"log(flow/{unit * drop})"},
            "head": {"point": box.point()},
        },
    )
    return Problem(study, {"log_flow": 0.0, "head": drop / 2}, kind)


def mirror(rng: Generator) -> Problem:
    """Any stationary field is as likely as its mirror image, so mean heads are antisymmetric."""
    box, medium = draw_box(rng, 2), draw_medium(rng)
    gaussian = _isotropic(rng, box, medium.sigma)
    gaussian["correlation_length"] = [side * log_uniform(rng, 0.4, 1.5) for side in box.sides]
    drop, place = draw_unit(rng, 1e-2, 1e3), rng.uniform(0.1, 0.4)
    study = pose(
        rng,
        box,
        "head",
        drop / 2 * log_uniform(rng, 0.04, 0.1),
        fields={"W": gaussian, **medium.fields},
        pde={"coefficient": f"{draw_unit(rng)}*{medium.formula}"},
        boundary=box.heads_at_ends(0, drop),
        quantities={
            "head": {"point": box.point()},
            "upstream": {"point": box.point(0, place)},
            "downstream": {"point": box.point(0, 1 - place)},
            "pair": {"formula": "upstream + downstream"},
        },
    )
    return Problem(study, {"head": drop / 2, "pair": drop}, medium.name)


def _isotropic(rng: Generator, box: Box, sigma: float) -> Table:
    length = box.sides[0] * log_uniform(rng, 0.3, 1)
    return {"covariance": "squared_exponential", "sigma": sigma, "correlation_length": length}
