"""What the quantities do in extreme samples, which a run may not meet for a long time.

An uncertain number rests on a normal number, and the mean of a Gaussian field over the places of
its use is one. A sample is solved with each moved out to 6.5 standard deviations, on either side.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, product

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.gaussian.field import ConditionedField, GaussianField
from gslf_uq.formulas.interval_arithmetic import EVERYTHING
from gslf_uq.formulas.switches import influences
from gslf_uq.study.audit.findings import Extremes
from gslf_uq.study.audit.probes import Probes
from gslf_uq.study.audit.trials import over_samples
from gslf_uq.study.model.fields import COORDINATES
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.realisation import Realisation, Scores

type _Shape = Callable[[Floats], Floats | float]

_CELLS, _PLACES = 5000, 48
_LEAST_COHERENCE = 0.3  # a field whose mean varies by less of its σ has only local extremes
_NEAREST, _FARTHEST = 2.0, 6.5
_STEPS = (2000, 0.25), (20_000, 0.75), (np.inf, 1.5)  # by the most cells of a solve
_MOST_PAIRED = 3
_MOST_OWN = 4  # of the numbers of a user's field, that are moved
_SHARP_WORK = 5000  # cells, that an adaptive integral is worth


def audit_extremes(model: Model, probes: Probes) -> Iterator[Extremes]:
    directions = moves(model, {*model.pde.field_names, *model.derived.numbers})
    numbers = len(model.fields.numbers)
    if model.equation.is_black_box and numbers <= _MOST_PAIRED:
        # A branch in a function may rest on a sum or a difference, as no formula shows.
        for (first, second), sign in product(combinations(_numbers(model), 2), (1, -1)):
            directions.append(partial(_moved, model, {first: 2**-0.5, second: sign * 2**-0.5}))
    work = (probes.cells + _SHARP_WORK * bool(model.pde.sharp)) * max(numbers, 1)
    step = next(step for cells, step in _STEPS if work <= cells)
    tail = np.arange(_NEAREST, _FARTHEST + step / 2, step)
    for moved in directions:
        scores = [*(-tail[::-1]).tolist(), 0.0, *tail.tolist()]
        solved = {s: row for s in scores for row in over_samples(model, [moved(s)], probes.solve)}
        if 0 in solved:
            columns = np.transpose([*solved.values()]).tolist()
            yield Extremes(scores=[*solved], values=dict(zip(probes.names, columns, strict=True)))


def moves(model: Model, names: Collection[str]) -> list[Callable[[float], Realisation]]:
    """Functions that move a field or number beneath these names to a normal score, in sample 0."""
    fields, used = model.fields, {*model.fields.numbers_of(names)}
    keys = [key for key, number in _numbers(model).items() if number in used]
    keys += [(n, k) for n in fields.own if n in names for k in range(fields.sizes[n])[:_MOST_OWN]]
    return [*_moved_fields(model, names), *(partial(_moved, model, {key: 1}) for key in keys)]


def _numbers(model: Model) -> dict[tuple[str, int], str]:
    """The name of each uncertain number, by its table and its index there."""
    entries = model.fields.entries.items()
    return {(table, k): name for table, names in entries for k, name in enumerate(names)}


def _moved(model: Model, direction: Scores, score: float) -> Realisation:
    return model.realisation(0, {key: share * score for key, share in direction.items()})


def _moved_fields(model: Model, names: Collection[str]) -> Iterator[Callable[[float], Realisation]]:
    fields, realisation = model.fields, model.realisation(0)

    def moved(name: str, shape: _Shape, sigma: float, drawn: float, score: float) -> Realisation:
        return replace(realisation, shifts={name: lambda x: (score * sigma - drawn) * shape(x)})

    for name in fields.gaussians_of(names):
        if not (x := _places_of_use(model, name)).size:
            continue
        field, path = fields.gaussians[name], realisation.path(name)
        if isinstance(field, ConditionedField):
            covariances = field.kriging.matrix(x.T)
        else:
            covariances = field.covariance(x.T[:, None], x.T[None])
        if (variance := covariances.mean()) > _LEAST_COHERENCE**2 * covariances.max():
            drawn = float(np.mean(path(x) - path.centre(x)))
            yield partial(moved, name, _shape(field, x, variance), variance**0.5, drawn)


def _shape(field: GaussianField, places: Floats, variance: float) -> _Shape:
    """The shift that raises a field's mean over the places by 1, and keeps it at any holes."""
    if not isinstance(field, ConditionedField):
        return lambda _: 1.0
    covariance = field.kriging.with_average(places.T)
    return lambda x: covariance(x.T) / variance


def _places_of_use(model: Model, gaussian: str) -> Floats:
    """Points spread over the cells and facets on which any datum may depend on the field."""
    pde, mesh = model.pde, model.domain.mesh(model.domain.level_within(_CELLS))
    found = []
    for data in pde.parts.values():
        part, (simplices, _) = data.part, data.support(mesh)
        ranges = dict.fromkeys(model.fields.names, EVERYTHING)
        ranges |= {axis: pde.interfaces.extent(axis, simplices) for axis in COORDINATES}
        for k, formula in part.written.items():
            for name, live in influences(formula, ranges).items():
                if gaussian in model.fields.gaussians_of([name]):
                    used = live & (part.choice[simplices.roots] == k)
                    found.append(simplices.midpoints.x[:, used])
    x = np.hstack(found)
    return x[:, np.random.default_rng(0).permutation(x.shape[1])[:_PLACES]]
