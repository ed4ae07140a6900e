"""Dirichlet data: what each level misses of it, and where it makes a flux infinite."""

from functools import partial
from itertools import product

import numpy as np

from gslf_uq.arrays import Floats, Mask
from gslf_uq.fem.meshes.connectivity import match_sides, side_vertices
from gslf_uq.fem.quadrature import integrate
from gslf_uq.fem.sample import Simplices, Sites
from gslf_uq.study.audit.decay import continued, plateau
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import Datum, PdeSample

_POINTS = 20_000
_FEWEST_LEVELS = 4
_INSET = 1e-8
_LEAST_STEP = 1e-3  # of the data's range; a smaller one cannot be told from a steep slope


def audit_dirichlet(model: Model) -> tuple[Floats, Floats]:
    """Each level's unresolved share, and the signed errors of their mean as trials × levels."""
    mesh, part = model.domain.mesh(1), model.pde.boundary
    facets = np.flatnonzero(model.pde.dirichlet)
    names = frozenset().union(*(part.written[k].names for k in np.unique(part.choice[facets])))
    if mesh.dimension == 1 or not names:
        return np.zeros(MAX_LEVEL), np.zeros((1, _FEWEST_LEVELS))
    levels = max(1 + int(np.log2(_POINTS / len(facets)) / (mesh.dimension - 1)), _FEWEST_LEVELS)
    trial = partial(_trial, model, mesh.facet_simplices(facets), mesh.facet_areas[facets], levels)
    count = trial_count(model, 8) if names & model.pde.field_names else 1
    if not (outcomes := over_trials(model, count, lambda _, sample: trial(sample))):
        return np.zeros(MAX_LEVEL), np.zeros((1, _FEWEST_LEVELS))
    defects, signed = map(np.array, zip(*outcomes, strict=True))
    return plateau(continued(defects.mean(axis=0))), signed


def _trial(
    model: Model, facets: Simplices, areas: Floats, levels: int, sample: PdeSample
) -> tuple[Floats, Floats]:
    datum = Datum(sample, model.pde.boundary)
    exact = integrate(datum, facets, areas).moments.sum(axis=1)
    mean, errors = exact.sum() / areas.sum(), []
    for level in range(levels):
        places, weights = _vertex_rule(facets.corners.shape[1], 2**level)
        x = facets.x[..., :1] + (facets.x - facets.x[..., :1]) @ places.T
        values = datum(Sites(x.reshape(len(x), -1), facets.roots.repeat(len(weights))))
        values = values.reshape(len(facets), -1)
        errors.append(areas * (values @ weights) - exact)
    variation = max(np.abs(exact - mean * areas).sum(), areas @ np.abs(values - mean) @ weights)
    shares = np.array(errors) / (variation + 1e-4 * np.abs(exact).sum() + 1e-300)
    # Of second order in a small error, as the coefficient's defect is.
    return np.minimum(np.abs(shares).sum(axis=1), 1) ** 2, shares.sum(axis=1).clip(-1, 1)


def _vertex_rule(corners: int, parts: int) -> tuple[Floats, Floats]:
    """The vertices of a facet whose edges have so many parts, and their shares of its area."""
    steps = np.array([p for p in product(range(parts + 1), repeat=corners - 1) if sum(p) <= parts])
    steps = np.column_stack([steps, parts - steps.sum(axis=1)])
    pieces_around = np.array([0, 1, 2] if corners == 2 else [0, 1, 3, 6])
    weights = pieces_around[np.count_nonzero(steps, axis=1)]
    return steps / parts, weights / weights.sum()


def step_at_the_edge(model: Model, boundary: Mask) -> Floats | None:
    """A point where a boundary ends and the Dirichlet data jump. The flux grows as 1/r there."""
    mesh = model.domain.mesh(1)
    if mesh.dimension == 1:
        return None
    facets = np.flatnonzero(model.pde.dirichlet)
    corners = np.ascontiguousarray(mesh.facets[facets])
    across = match_sides(corners, corners[:0, 1:], len(mesh.points)).across
    sides = np.flatnonzero(across >= 0)
    inside = boundary[facets]
    sides = sides[inside[sides // mesh.dimension] & ~inside[across[sides] // mesh.dimension]]
    if not len(sides):
        return None
    x, middles = mesh.vertex_sites.x, mesh.facet_sites(facets, "DG0")
    edges = x[:, side_vertices(corners)[sides]].mean(axis=2)

    def steps(_: int, sample: PdeSample) -> Mask:
        here, there = (
            sample.boundary_value(Sites(edges + _INSET * (middles.x[:, f] - edges), facets[f]))
            for f in (sides // mesh.dimension, across[sides] // mesh.dimension)
        )
        spread = np.ptp(np.concatenate([here, there, sample.boundary_value(middles)]))
        return np.abs(here - there) > _LEAST_STEP * spread + 1e-12 * np.abs(here)

    found = np.any(over_trials(model, trial_count(model, 8), steps), axis=0)
    return edges[:, found.argmax()] if found.any() else None
