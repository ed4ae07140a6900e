"""What each level misses of data that are read at the vertices, as Dirichlet data are."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.coefficients.quadrature import integrate
from gslf_uq.meshes.sample import Simplices, Sites
from gslf_uq.study.audit.decay import continued, plateau
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import Datum, PdeSample
from gslf_uq.study.model.piecewise import Placed

_POINTS, _MOST_POINTS = 20_000, 2_000_000
_FEWEST_LEVELS = 4
# The pieces around a vertex that lies inside so many of a simplex's corners, on average.
_PIECES_AROUND = {2: [0, 1, 2], 3: [0, 1, 3, 6], 4: [0, 1, 14 / 3, 12, 24]}


class Interpolated(NamedTuple):
    """Each level's unresolved share, and the signed errors of the mean as trials × levels."""

    label: str
    unresolved: Floats
    signed: Floats


def audit_interpolated(model: Model, data: Placed) -> Interpolated:
    simplices, measures = data.support(model.domain.mesh(1))
    dimension, outcomes = simplices.corners.shape[1] - 1, []
    if dimension and data.names:
        levels = max(1 + int(np.log2(_POINTS / len(measures)) / dimension), _FEWEST_LEVELS)
        if data.facets is None:
            levels = min(levels, max(int(np.log2(_MOST_POINTS / len(measures)) / dimension), 3))
        trial = partial(_trial, data, simplices, measures, levels)
        count = trial_count(model, 8) if data.names & model.pde.field_names else 1
        outcomes = over_trials(model, count, trial)
    if not outcomes:
        return Interpolated(data.label, np.zeros(MAX_LEVEL), np.zeros((1, _FEWEST_LEVELS)))
    defects, signed = map(np.array, zip(*outcomes, strict=True))
    return Interpolated(data.label, plateau(continued(defects.mean(axis=0))), signed)


def _trial(
    data: Placed, simplices: Simplices, measures: Floats, levels: int, sample: PdeSample
) -> tuple[Floats, Floats]:
    datum = Datum(sample, data.part)
    exact = integrate(datum, simplices, measures).moments.sum(axis=1)
    mean, errors = exact.sum() / measures.sum(), []
    for level in range(levels):
        places, weights = _vertex_rule(simplices.corners.shape[1], 2**level)
        x = simplices.x[..., :1] + (simplices.x - simplices.x[..., :1]) @ places.T
        values = datum(Sites(x.reshape(len(x), -1), simplices.roots.repeat(len(weights))))
        values = values.reshape(len(simplices), -1)
        errors.append(measures * (values @ weights) - exact)
    seen = measures @ np.abs(values - mean) @ weights
    variation = max(np.abs(exact - mean * measures).sum(), seen)
    shares = np.array(errors) / (variation + 1e-4 * np.abs(exact).sum() + 1e-300)
    # Of second order in a small error, as the coefficient's defect is.
    return np.minimum(np.abs(shares).sum(axis=1), 1) ** 2, shares.sum(axis=1).clip(-1, 1)


def _vertex_rule(corners: int, parts: int) -> tuple[Floats, Floats]:
    """The vertices of a simplex whose edges have so many parts, and their shares of its measure."""
    steps = np.array([p for p in product(range(parts + 1), repeat=corners - 1) if sum(p) <= parts])
    steps = np.column_stack([steps, parts - steps.sum(axis=1)])
    weights = np.array(_PIECES_AROUND[corners])[np.count_nonzero(steps, axis=1)]
    return steps / parts, weights / weights.sum()
