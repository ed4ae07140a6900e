"""Whether the rule of degree 2 integrates the source and the inflow, or they are too sharp."""

from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import SampleError
from gslf_uq.fem.mesh import SimplexMesh
from gslf_uq.fem.quadrature import integrate
from gslf_uq.fem.sample import Load
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.model import Model
from gslf_uq.study.pde import Datum, PdeSample

_MOST_ERROR = {"fixed": 0.01, "random": 0.2}
_LEAST_ERROR = {"fixed": 1e-6, "random": 3e-4}
_SMOOTH_FALL = 6  # the rule's error falls by 8 to 16 a level on smooth data, and by 2 at a jump
_LENIENCE = 0.1
_MOSTLY = 0.5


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


def _trial(
    model: Model, load: Load, lenience: float, mesh: SimplexMesh, sample: PdeSample
) -> tuple[float, ...]:
    """The fixed rule's error in all and cell by cell; the adaptive rule's size, error and peak."""
    datum = Datum(sample, getattr(model.pde, load))
    if load == "source":
        simplices, measures, sites = mesh.simplices, mesh.volumes, mesh.cell_sites("quadrature")
    else:
        facets = np.flatnonzero(~model.pde.dirichlet[mesh.facet_roots])
        simplices, measures = mesh.facet_simplices(facets), mesh.facet_areas[facets]
        sites = mesh.facet_sites(facets, "quadrature")
    exact = integrate(datum, simplices, measures, lenience=lenience)
    errors = measures * datum(sites).reshape(len(measures), -1).mean(axis=1) - exact.moments.sum(
        axis=1
    )
    if not np.isfinite(errors).all():
        raise SampleError("the load is not finite")
    return errors.sum(), np.abs(errors).sum(), exact.size, exact.error, exact.peak
