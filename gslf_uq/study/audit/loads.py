"""Whether the rule of degree 2 integrates the sources and inflows, or they are too sharp."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.coefficients.quadrature import integrate
from gslf_uq.errors import SampleError
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import OPERATOR_LOADS, Datum, PdeSample
from gslf_uq.study.model.piecewise import Placed

_MOST_ERROR = {"fixed": 0.01, "random": 0.2}
_LEAST_ERROR = {"fixed": 1e-6, "random": 3e-4}
_SMOOTH_FALL = 6  # the rule's error falls by 8 to 16 a level on smooth data, and by 2 at a jump
_LENIENCE, _LENIENCE_AT_JUMPS = 0.1, 0.25
_MOSTLY = 0.5
_SURVIVING = 0.7
_MOST_TRACING_CELLS = 40_000


@dataclass(frozen=True)
class LoadAudit:
    """How well the fixed and the adaptive rule integrate one load.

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


def audit_loads(model: Model) -> dict[str, LoadAudit]:
    """Audit each load that varies."""
    audits = {name: _audit(model, name, load) for name, load in model.pde.loads.items()}
    return {name: audit for name, audit in audits.items() if audit is not None}


def _audit(model: Model, name: str, load: Placed) -> LoadAudit | None:
    mesh = model.domain.mesh(1)
    if not (names := load.names):
        return None
    is_random = bool(names & model.pde.field_names)
    # As in the coefficient, jumps at random places are left to the levels and to fitted meshes.
    # Not so in sources and inflows, whose verdict is part of the identity of stored runs.
    is_leak = name in OPERATOR_LOADS
    jumps = names & _stationary_jumps(model) if is_leak else frozenset[str]()
    trial = partial(_trial, load, _LENIENCE_AT_JUMPS if jumps else _LENIENCE * is_random)
    count = trial_count(model) if is_random else 1
    if not (outcomes := over_trials(model, count, partial(trial, mesh))):
        return None
    signed, cellwise, sizes, errors, peaks = np.transpose(outcomes)
    size = float(sizes.mean())
    if not size > 0:
        return LoadAudit(False, 0.0, 0.0, 0.0, peaks)
    if is_random:
        # A rule that is right on average only adds variance, unless it is far off in each sample.
        missed = float(np.sqrt(np.mean(signed**2))) / size
        if jumps:
            outcomes = over_trials(model, count, partial(_trial_without, jumps, load, mesh))
        is_biased = bool(outcomes) and _is_biased(outcomes)
        # A random leak changes the head from level to level, so those show what the rule misses,
        # unless most of it is in a thin seam.
        is_sharp = is_biased or missed > (_MOSTLY if is_leak else _MOST_ERROR["random"])
        if is_sharp:
            again = over_trials(model, 4, partial(_trial, load, 0.0, mesh))
            errors = np.array([row[3] for row in again] or errors)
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


def _stationary_jumps(model: Model) -> set[str]:
    """The jump fields that have one law everywhere, so that any rule is right on average."""
    placed = model.pde.interfaces.with_varying_means | model.measured.keys()
    return {name for name, jump in model.fields.jumps.items() if not placed & {name, jump.gaussian}}


def _is_biased(outcomes: list[tuple[float, ...]]) -> bool:
    signed, _, sizes, *_ = np.transpose(outcomes)
    shared = abs(signed.mean()) - 4 * signed.std() / np.sqrt(len(signed))
    return bool(shared > _LEAST_ERROR["random"] * sizes.mean())


def tracing_level(model: Model, load: Placed) -> int:
    """The first level on which most of a load survives in the load vector; 1 if no cheap one does.

    A sink beside a source, as in a pair of wells, cancels within a cell, with the heads between.
    """

    def surviving(mesh: SimplexMesh, sample: PdeSample) -> float:
        found = integrate(Datum(sample, load.part), *load.support(mesh), 0, _LENIENCE)
        return np.abs(found.moments).sum() / found.size if found.size else 1.0

    count = 4 if load.part.names & model.pde.field_names else 1
    for level in range(1, model.domain.level_within(_MOST_TRACING_CELLS) + 1):
        shares = over_trials(model, count, partial(surviving, model.domain.mesh(level)))
        if np.mean(shares or [1]) > _SURVIVING:
            return level
    return 1


def _trial_without(
    jumps: frozenset[str], load: Placed, mesh: SimplexMesh, sample: PdeSample
) -> tuple[float, ...]:
    """Try the rules with each of these fields held at the largest value that the rule meets.

    The adaptive rule takes a curved interface for flat, and that would pass for a bias.
    """
    sites = load.sites(mesh, "quadrature")
    values = {name: sample.variable(name, sites) for name in jumps}
    held = {name: float(each[np.abs(each).argmax()]) for name, each in values.items()}
    return _trial(replace(load, part=load.part.holding(held)), _LENIENCE, mesh, sample)


def _trial(
    load: Placed, lenience: float, mesh: SimplexMesh, sample: PdeSample
) -> tuple[float, ...]:
    """The fixed rule's error in all and cell by cell; the adaptive rule's size, error and peak."""
    datum = Datum(sample, load.part)
    (simplices, measures), sites = load.support(mesh), load.sites(mesh, "quadrature")
    exact = integrate(datum, simplices, measures, lenience=lenience)
    values = np.broadcast_to(datum(sites), len(sites)).reshape(len(measures), -1)
    errors = measures * values.mean(axis=1) - exact.moments.sum(axis=1)
    if not np.isfinite(errors).all():
        raise SampleError("the load is not finite")
    # A narrow source beside a sink has no integral to miss, but a modulus.
    unseen = exact.size - measures @ np.abs(values).mean(axis=1)
    cellwise = max(np.abs(errors).sum(), float(unseen * (unseen > _MOSTLY * exact.size)))
    return errors.sum(), cellwise, exact.size, exact.error, exact.peak
