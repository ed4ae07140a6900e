"""Choosing the grids and steps that an estimate leaves open, so that their errors do not matter."""

from typing import Any, NamedTuple

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.study.audit.fields import Shortcoming, shortcomings
from gslf_uq.study.audit.findings import Doubt, FieldError
from gslf_uq.study.audit.probes import Probes
from gslf_uq.study.model.model import Model

type FieldSettings = dict[str, dict[str, Any]]

_SHARE_OF_TOLERANCE = 0.5
_SHARE_OF_SPREAD = 0.05  # for a quantity without a tolerance, or one that is compared with a limit
_FOR_STEPS = 3  # times as strict, since a finer step costs little
_FOR_STORED = 3  # times as lenient, where finer fields would leave stored samples unused
_IN_A_TAIL = 16  # a shift by σ/16 changes a probability 4σ out by a quarter of itself
_FOR_A_POSTERIOR = 4000
_FOR_A_LOSS = 25  # 5σ out, a lost share of the variance takes 12 times that of the probability
_ROUNDS = 3
_MOST_LOSS = 0.5  # beyond which the drawn field is another field


class Resolution(NamedTuple):
    """The settings chosen, the errors that remain, and those that are too large to measure."""

    settings: FieldSettings
    errors: list[FieldError]
    certain: list[Doubt]


def settle_fields(model: Model, finest: int, stored: FieldSettings | None) -> Resolution:
    """Choose finer settings for the fields, from those of any `stored` run on."""
    chosen, most = stored or {}, 1 if stored is None else _FOR_STORED
    given, model = model, model.with_finer_fields(chosen)
    for rounds_left in range(_ROUNDS, -1, -1):
        probes = Probes(model)
        found = [s for s in shortcomings(model) if _level(model, s) <= finest]
        biases = [dict(zip(probes.names, s.bias(probes).tolist(), strict=True)) for s in found]
        losses = [_lost(model, shortcoming, probes) for shortcoming in found]
        excesses = [
            max(_excess(model, shortcoming, bias, probes.values), _excess_in_a_tail(model, lost))
            for shortcoming, bias, lost in zip(found, biases, losses, strict=True)
        ]
        finer = dict(chosen)
        for s, excess in zip(found, excesses, strict=True):
            if excess > most and s.is_free and (settings := s.finer(2 * excess)):
                finer[s.field] = finer.get(s.field, {}) | settings
        if finer == chosen or not rounds_left:
            break
        try:
            model = given.with_finer_fields(finer)
        except InputError:  # too large for the memory
            break
        chosen, most = finer, 1
    errors, certain = [], []
    for shortcoming, bias, lost, excess in zip(found, biases, losses, excesses, strict=True):
        error = FieldError(
            doubt=shortcoming.doubt(2 * excess),
            level=_level(model, shortcoming),
            bias=bias,
            of_spread=shortcoming.of_spread,
            field=shortcoming.field,
            lost=lost,
        )
        errors.append(error)
        if shortcoming.size > _MOST_LOSS and shortcoming.kind != "step":
            certain.append(shortcoming.doubt(max(2 * excess, 50)).about(*model.equation.quantities))
    return Resolution(chosen, errors, certain)


def _lost(model: Model, shortcoming: Shortcoming, probes: Probes) -> dict[str, float]:
    table = model.study.sampling
    if not (shortcoming.lost and table and (model.observations or table.estimator == "subset")):
        return {}
    return dict(zip(probes.names, shortcoming.lost(probes).tolist(), strict=True))


def _excess_in_a_tail(model: Model, lost: dict[str, float]) -> float:
    table = model.study.sampling
    if not (lost and table and table.relative_tolerance):
        return 0.0
    share = model.derived.largest(str(table.target), lost)
    return _FOR_A_LOSS * share / table.relative_tolerance


def _level(model: Model, shortcoming: Shortcoming) -> int:
    """The level from which a shortcoming is hidden. Plain Monte Carlo shows it on none."""
    assert model.study.sampling is not None
    is_plain = not model.study.sampling.is_multilevel
    return 1 if is_plain and shortcoming.kind != "interfaces" else shortcoming.level


def _excess(
    model: Model, shortcoming: Shortcoming, bias: dict[str, float], values: Floats
) -> float:
    """How many times larger a bias is than one that would not matter."""
    table = model.study.sampling
    assert table is not None
    spread = values.std(axis=0) + 1e-6 * np.abs(values).mean(axis=0) + 1e-300
    to_spread = float(np.max(np.array(list(bias.values())) / spread))
    strictness = _FOR_STEPS if shortcoming.kind == "step" else 1
    if not table.is_multilevel:
        return to_spread * _as_samples(model) ** 0.5 * strictness
    assert table.target is not None
    derived, columns = model.derived, dict(zip(bias, values.T, strict=True))
    tolerance = table.tolerance
    if table.relative_tolerance:
        seen = np.broadcast_to(derived.evaluate(table.target, columns), len(values))
        seen = np.nan_to_num(seen, posinf=0, neginf=0)
        size = max(abs(seen.mean()), seen.std() / len(seen) ** 0.5)
        tolerance = table.relative_tolerance * size
    of_target = derived.propagated(table.target, bias, columns)
    excess = strictness * of_target / (_SHARE_OF_TOLERANCE * tolerance) if tolerance else 0.0
    # A few samples cannot tell how a probability responds.
    if shortcoming.kind == "step" or derived.has_branches(table.target):
        return max(excess, to_spread / _SHARE_OF_SPREAD)
    return excess


def _as_samples(model: Model) -> float:
    """How many independent samples tell a mean as closely as this study needs it."""
    table = model.study.sampling
    if table and table.estimator == "subset":
        return (_IN_A_TAIL / (table.relative_tolerance or 1)) ** 2
    return _FOR_A_POSTERIOR if model.observations else model.sample_count()
