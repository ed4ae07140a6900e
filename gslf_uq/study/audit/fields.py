"""The bias that a field's grid, series, Lévy step or particles leave, and what would lessen it.

A grid or a series loses variance. What that does to a quantity is measured by solving some samples
again with a larger fluctuation. What a step does is measured by solving them with other steps.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields import GSLF
from gslf_uq.fields.checks import memory_limit
from gslf_uq.fields.ensembles.population import BYTES, MOST_PARTICLES
from gslf_uq.fields.gaussian.eigenbasis import Basis
from gslf_uq.fields.gaussian.field import ConditionedField
from gslf_uq.fields.gaussian.points import Box
from gslf_uq.fields.subordination import LEAST_STEP
from gslf_uq.study.audit.findings import Doubt
from gslf_uq.study.audit.probes import Probes
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.file.gaussian_table import GaussianTable
from gslf_uq.study.file.jump_table import GSLFTable
from gslf_uq.study.file.schema import MAX_LEVEL
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.realisation import Realisation

type Settings = dict[str, Any]

_NEGLIGIBLE_LOSS = 4e-5
_MOST_LOSS = 0.9
_LEAST_GAIN = 0.05  # that changes a quantity by more than a cut cell's erratic error
_WIDE_STEP = 0.1  # of the usual time: enough for a few samples to show a step's effect
_MOST_NODES = {"circulant": 2**22, "low_rank": 2**30, "kle": 2**16}
_LEAST_FACTOR = 3  # by which any advice helps
_NOTABLE, _NOTABLE_STEP = 0.002, 0.01
_MOST_TERMS = 2**16
_MOST_UNASKED = 2**26  # particles times the square of the holes, which is as their time
_FEW_HOLES = 8
_AT_WORST = 2  # times the mean loss, as at the edge of a series or between the nodes of a grid


@dataclass(frozen=True)
class Shortcoming:
    """One way in which a field falls short of its model.

    Attributes:
        size: The lost share of the variance, or the step's share of the usual time.
        is_free: Whether the study leaves the setting open.
        level: The level from which the differences of a multilevel estimate cease to show it.
        finer: The settings, by keys of the field's table, that lessen it by a factor; or none.
        bias: Measures the bias of each quantity.
        lost: Measures the share of each quantity's variance that it takes away.
    """

    field: str
    cause: str
    finer: Callable[[float], Settings]
    bias: Callable[[Probes], Floats]
    size: float = 0.0
    lost: Callable[[Probes], Floats] | None = None
    is_free: bool = False
    level: int = 1
    kind: Literal["loss", "interfaces", "step", "ensemble"] = "loss"

    @property
    def of_spread(self) -> float:
        """The share of its standard deviation by which it may bias any quantity."""
        return self.size if self.kind == "ensemble" else 0.0

    def doubt(self, factor: float = 0.0) -> Doubt:
        """A doubt, with the settings that lessen the error by a factor, if that is practical."""
        finer = self.finer(max(factor, _LEAST_FACTOR))
        settings = {f"fields.{self.field}.{key}": value for key, value in finer.items()}
        otherwise = "Make the domain smaller, to allow a finer one."
        if self.of_spread:
            otherwise = "Thin out the measurements, to allow more particles."
        return Doubt.cured_by(self.cause, settings, otherwise)


def shortcomings(model: Model) -> Iterator[Shortcoming]:
    fields, used = model.fields, model.pde.field_names
    for name in fields.gaussians_of(used):
        yield from _of_gaussian(model, name)
    for name, jump in fields.jumps.items():
        if name in used and jump.step:
            yield _of_step(model, name)
        if name in model.measured and jump.gaussian in fields.gaussians_of(used):
            yield _of_ensemble(model, name)


def field_notes(model: Model) -> Iterator[str]:
    """Notes on the fields that fall notably short, whatever that does to any quantity."""
    for shortcoming in shortcomings(model):
        if shortcoming.size > (_NOTABLE_STEP if shortcoming.kind == "step" else _NOTABLE):
            doubt = shortcoming.doubt()
            cure = f" To lessen that: {doubt.cure[0].lower()}{doubt.cure[1:]}"
            yield doubt.cause + cure * bool(doubt.settings)


def _of_gaussian(model: Model, name: str) -> Iterator[Shortcoming]:
    fields, domain = model.fields, model.domain
    sampler, table = fields.samplers[name], model.study.fields[name]
    assert isinstance(table, GaussianTable)

    is_conditioned = isinstance(fields.gaussians[name], ConditionedField)
    left = _variance_left(model, name) if is_conditioned else 1.0

    def of_gain(gain: float) -> Callable[[Probes], Floats]:
        tried = max(gain, _LEAST_GAIN)
        louder = partial(replace, gains={name: 1 + tried})
        return lambda probes: probes.response(louder) * gain / tried

    def of_loss(loss: float) -> Callable[[Probes], Floats]:
        # The data leave the finest detail as it is, which is then more of what remains.
        return of_gain((1 - min(loss / left, _MOST_LOSS)) ** -0.5 - 1)

    def of_grid(loss: float) -> Callable[[Probes], Floats]:
        if not is_conditioned:
            return of_loss(loss)
        exact = partial(replace, exact_means=(name,))
        return lambda probes: of_loss(loss)(probes) + probes.response(exact)

    def lost(loss: float, probes: Probes) -> Floats:
        """Bound the lost variance by that of the finest detail that the field does have."""
        most = np.full(len(probes.names), min(_AT_WORST * loss / left, 1))
        if sampler.coarsened(1) is sampler:
            return most
        changes = probes.changes(lambda realisation: realisation.coarsened({name: 1}))
        return np.minimum(probes.share_of(changes), most)

    def first_level(holds: Callable[[float], bool]) -> int:
        return next((k for k in range(1, MAX_LEVEL) if holds(domain.mesh_size(k))), MAX_LEVEL)

    if (loss := sampler.series_loss) > _NEGLIGIBLE_LOSS:
        cause = f"The {sampler.terms:,} terms of the field {name} miss {loss:.2%} of its variance."
        longer = partial(_longer_series, model, name)
        yield Shortcoming(name, cause, longer, of_loss(loss), loss, partial(lost, loss))
    if (loss := sampler.grid_loss) <= _NEGLIGIBLE_LOSS:
        return
    error, is_free = sampler.interpolation_error, not (table.grid_step or table.tolerance)
    steps = " × ".join(f"{step:.3g}" for step in sampler.grid_steps)
    cause = (
        f"The field {name} is interpolated from a grid of step {steps}, with an error of "
        f"{error:.1%} of its standard deviation."
    )
    finer = partial(_finer_grid, model, name)
    level = first_level(lambda h: not fields.halvings(name, h))
    yield Shortcoming(name, cause, finer, of_grid(loss), loss, partial(lost, loss), is_free, level)
    is_used = name in fields.gaussians_of(model.pde.coefficient_names)
    if domain.dimension > 1 and error > loss and model.pde.coefficient_jumps and is_used:
        # The interfaces of a rough field are in error to first order. Meshes show that, until
        # they are finer than its grid.
        level = first_level(lambda h: h * fields.steps_in_unit_size(name) < 1)
        bias = of_gain(min(error / left**0.5, max(error, 1)))
        yield Shortcoming(name, cause, lambda f: finer(f**2), bias, level=level, kind="interfaces")


def _variance_left(model: Model, name: str) -> float:
    """The share of a field's variance in the domain's box that its data leave."""
    field, points = model.fields.gaussians[name], Box(model.domain.box).scattered(256)
    assert isinstance(field, ConditionedField)
    whole, left = field.model.variance(points).sum(), field.kriging.given(0).variance(points).sum()
    return max(float(left / whole), 1e-12) if whole else 1.0


def _finer_grid(model: Model, name: str, factor: float) -> Settings:
    sampler, table = model.fields.samplers[name], model.study.fields[name]
    assert isinstance(table, GaussianTable)
    found = sampler.finer_grid(sampler.grid_loss / factor, _MOST_NODES[sampler.method])
    if found is None:
        return {}
    steps, error = found
    if table.grid_step is None:
        return {"tolerance": _rounded_up(error)}
    return {"grid_step": [_rounded_up(step, 3) for step in steps]}


def _longer_series(model: Model, name: str, factor: float) -> Settings:
    sampler, table = model.fields.samplers[name], model.study.fields[name]
    assert isinstance(table, GaussianTable) and sampler.terms
    covariance = table.field().model
    untruncated = {key: None for key in ("terms", "variance_fraction") if getattr(table, key)}
    if isinstance(covariance, Basis) and covariance.terms is None:
        held = covariance.truncated(sampler.terms).trace() / covariance.trace()
        terms = covariance.terms_for(1 - (1 - held) / factor, _MOST_TERMS) or _MOST_TERMS
        return untruncated | {"terms": terms} if terms > sampler.terms else {}
    is_needless = covariance.stationary and table.sampler == "kle"
    return untruncated | ({"sampler": "auto"} if is_needless else {})


def _of_step(model: Model, name: str) -> Shortcoming:
    jump, table = model.fields.jumps[name], model.study.fields[name]
    field, step, sites = jump.field, jump.step, model.domain.mesh(1).cell_sites("DG0")
    assert isinstance(field, GSLF) and isinstance(table, GSLFTable)
    least = field.levy.resolution or LEAST_STEP

    def mean_time(sample: PdeSample) -> float:
        return float(field.transform(sample.realisation.values(jump.gaussian, sites)).mean())

    time = float(np.median(over_trials(model, trial_count(model), mean_time) or [0.0]))

    def stepped(size: float) -> Callable[[Realisation], Realisation]:
        return lambda realisation: realisation.stepped({name: size})

    exact = stepped(max(step / 2**12, least))

    def lost(probes: Probes) -> Floats:
        return np.minimum(probes.share_of(probes.changes(exact)), _AT_WORST * share)

    def bias(probes: Probes) -> Floats:
        # A step that cannot be made finer is judged by a wider one alone.
        wide = max(_WIDE_STEP * time, 2 * step)
        scaled = probes.response(stepped(wide), exact) * step / wide
        return np.maximum(probes.response(stepped(step), exact), scaled)

    def finer(factor: float) -> Settings:
        # A finer step costs little, so it goes well beyond the need.
        size = max(10.0 ** math.floor(math.log10(step / (5 * factor))), least)
        return {"levy.step": size} if size < step else {}

    cause = (
        f"The field {name} reads its Lévy process in steps of {step:g}, at times near {time:.2g}."
    )
    share = step / time if time else 0.0
    return Shortcoming(name, cause, finer, bias, share, lost, not table.has_own_step, kind="step")


def _of_ensemble(model: Model, name: str) -> Shortcoming:
    ensemble, measured = model.fields.jumps[name].field.gaussian.ensemble, model.measured[name]
    assert ensemble is not None
    count, holes, error = len(ensemble), ensemble.values.shape[1], ensemble.error
    most = min(MOST_PARTICLES, memory_limit() / (BYTES * holes))
    unasked = min(most, _MOST_UNASKED / max(holes, _FEW_HOLES) ** 2)
    is_free = "particles" not in measured.identity and 2 * count <= unasked

    def finer(factor: float) -> Settings:
        limit = math.floor(math.log2(unasked if is_free else most))
        more = 2 ** min(math.ceil(math.log2(count * min(factor, 1e6) ** 2)), limit)
        return {"data.particles": more} if more > count else {}

    def bias(probes: Probes) -> Floats:
        return error * probes.values.std(axis=0)

    cause = (
        f"The field {name} is conditioned by {count:,} particles, which may move a mean by "
        f"{error:.1%} of the standard deviation."
    )
    return Shortcoming(name, cause, finer, bias, error, is_free=is_free, kind="ensemble")


def _rounded_up(value: float, digits: int = 2) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.ceil(value / unit) * unit:.{digits}g}")
