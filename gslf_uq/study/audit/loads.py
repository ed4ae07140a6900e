"""Whether the rule of degree 2 integrates the source and the inflow, or they are too sharp."""

from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import SampleError
from gslf_uq.fem.meshes.mesh import SimplexMesh
from gslf_uq.fem.quadrature import integrate
from gslf_uq.fem.sample import Load, Simplices, Sites
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import Datum, PdeSample

_MOST_ERROR = {"fixed": 0.01, "random": 0.2}
_LEAST_ERROR = {"fixed": 1e-6, "random": 3e-4}
_SMOOTH_FALL = 6  # the rule's error falls by 8 to 16 a level on smooth data, and by 2 at a jump
_LENIENCE = 0.1
_MOSTLY = 0.5
_SURVIVING = 0.7
_MOST_TRACING_CELLS = 40_000


@dataclass(frozen=True)
class LoadAudit:
    """
    Attributes:
        size: The mean of ∫ |f|.
        missed: The share of that by which the fixed rule errs on level 1.
        error: The share by which the adaptive rule may err.
        peaks: The largest |f| of each trial.
    """

    is_sharp: bool
    size: float
    missed: float
    error: float
    peaks: Floats


def audit_loads(model: Model) -> dict[Load, LoadAudit]:
    """Of the loads that vary."""
    audits = {load: _audit(model, load) for load in get_args(Load.__value__)}
    return {load: audit for load, audit in audits.items() if audit is not None}


def _audit(model: Model, load: Load) -> LoadAudit | None:
    part, mesh = getattr(model.pde, load), model.domain.mesh(1)
    roots = slice(None) if load == "source" else ~model.pde.dirichlet
    names = frozenset().union(*(part.written[k].names for k in np.unique(part.choice[roots])))
    if not names:
        return None
    is_random = bool(names & model.pde.field_names)
    trial = partial(_trial, model, load, _LENIENCE if is_random else 0.0)
    count = trial_count(model) if is_random else 1
    if not (outcomes := over_trials(model, count, lambda _, sample: trial(mesh, sample))):
        return None
    signed, cellwise, sizes, errors, peaks = np.transpose(outcomes)
    size = float(sizes.mean())
    if not size > 0:
        return LoadAudit(False, 0.0, 0.0, 0.0, peaks)
    if is_random:
        # A rule that is right on average only adds variance, unless it is far off in each sample.
        missed = float(np.sqrt(np.mean(signed**2))) / size
        shared = abs(signed.mean()) - 4 * signed.std() / np.sqrt(len(signed))
        is_biased = shared > _LEAST_ERROR["random"] * size
        is_sharp = is_biased or missed > _MOST_ERROR["random"]
        if is_sharp:
            again = partial(_trial, model, load, 0.0, mesh)
            errors = np.array(
                [row[3] for row in over_trials(model, 4, lambda _, s: again(s))] or errors
            )
            # Data that are rough everywhere leave the adaptive rule nothing to close in on.
            is_rough = errors.mean() > _MOST_ERROR["fixed"] * size and missed < _MOSTLY
            is_sharp = is_biased or not is_rough
    else:
        missed = float(cellwise[0]) / size
        is_sharp = missed > _MOST_ERROR["fixed"]
        if not is_sharp and missed > _LEAST_ERROR["fixed"]:
            finer = trial(model.domain.mesh(2), model.sample(0))[1] / size
            is_sharp = finer > max(missed / _SMOOTH_FALL, _LEAST_ERROR["fixed"])
    error = float(min(errors.mean() / size, 1)) if is_sharp else 0.0
    return LoadAudit(bool(is_sharp), size, min(missed, 1.0), error, peaks)


def tracing_level(model: Model, load: Load) -> int:
    """The first level on which most of a load survives in the load vector; 1 if no cheap one does.

    A sink beside a source, as in a pair of wells, cancels within a cell, with the heads between.
    """

    def surviving(mesh: SimplexMesh, _: int, sample: PdeSample) -> float:
        simplices, measures, _sites = _support(model, load, mesh)
        found = integrate(
            Datum(sample, getattr(model.pde, load)), simplices, measures, 0, _LENIENCE
        )
        return np.abs(found.moments).sum() / found.size if found.size else 1.0

    count = 4 if getattr(model.pde, load).names & model.pde.field_names else 1
    for level in range(1, model.domain.level_within(_MOST_TRACING_CELLS) + 1):
        shares = over_trials(model, count, partial(surviving, model.domain.mesh(level)))
        if np.mean(shares or [1]) > _SURVIVING:
            return level
    return 1


def _support(model: Model, load: Load, mesh: SimplexMesh) -> tuple[Simplices, Floats, Sites]:
    """Where a load acts: simplices, their measures, and the points of the fixed rule."""
    if load == "source":
        return mesh.simplices, mesh.volumes, mesh.cell_sites("quadrature")
    facets = np.flatnonzero(~model.pde.dirichlet[mesh.facet_roots])
    sites = mesh.facet_sites(facets, "quadrature")
    return mesh.facet_simplices(facets), mesh.facet_areas[facets], sites


def _trial(
    model: Model, load: Load, lenience: float, mesh: SimplexMesh, sample: PdeSample
) -> tuple[float, ...]:
    """The fixed rule's error in all and cell by cell; the adaptive rule's size, error and peak."""
    datum = Datum(sample, getattr(model.pde, load))
    simplices, measures, sites = _support(model, load, mesh)
    exact = integrate(datum, simplices, measures, lenience=lenience)
    values = datum(sites).reshape(len(measures), -1)
    errors = measures * values.mean(axis=1) - exact.moments.sum(axis=1)
    if not np.isfinite(errors).all():
        raise SampleError("the load is not finite")
    # A narrow source beside a sink has no integral to miss, but a modulus.
    unseen = exact.size - measures @ np.abs(values).mean(axis=1)
    cellwise = max(np.abs(errors).sum(), float(unseen * (unseen > _MOSTLY * exact.size)))
    return errors.sum(), cellwise, exact.size, exact.error, exact.peak
