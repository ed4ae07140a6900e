"""Jumps that unfitted levels all put in the same wrong place, or all miss.

An interface that moves little snaps to one node in every sample, and a seam that few samples have
shows in none. The levels then agree, and their differences say nothing. What fitting changes does.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats
from gslf_uq.choices import Method, is_fitted
from gslf_uq.study.audit.extremes import moves
from gslf_uq.study.audit.findings import Doubt, Misfit
from gslf_uq.study.audit.probes import Probes, sketch
from gslf_uq.study.audit.refining import with_fitting
from gslf_uq.study.audit.trials import over_samples, over_trials, trial_count
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample

_TRIALS, _FIRST_LEVELS, _MOST_CELLS = 16, 3, 5000
# Each extreme sample stands for all that lie beyond the score before its own.
_SCORES = (1.4, 2.0, 3.0, 4.0, 5.5)
_STEADY = 0.3  # a change that moves by less than this share of itself over the levels does not fall
_MOSTLY = 0.7  # of the samples. One in four is steady over three levels by chance.
_ROUNDING = 1e-6
_MARGIN = 1.5


class _Trial(NamedTuple):
    """What fitting changes, as levels × quantities: 0 from where the levels show that change."""

    changes: Floats
    has_any: bool


def audit_misfit(model: Model, probes: Probes, method: Method, finest: int) -> Misfit | None:
    pde, names = model.pde, [*model.derived.names, *model.derived.numbers]
    has_porous_jumps = model.equation.ends and any(part.level_sets for part in pde.on_cells)
    has_jumps = pde.coefficient_jumps or has_porous_jumps
    if is_fitted(method) or model.fields.is_erratic or not (pde.is_random and has_jumps):
        return None
    if model.domain.cell_count(_FIRST_LEVELS) > _MOST_CELLS or pde.sharp:
        return None
    levels = max(min(model.domain.level_within(_MOST_CELLS), finest), _FIRST_LEVELS)

    trial = partial(_trial, model, probes, names, levels)
    means, squares = np.zeros((2, levels, len(names)))
    usual = over_trials(model, trial_count(model, _TRIALS), trial)
    if changed := [each.changes for each in usual if each.has_any]:
        is_common = np.any(changed, axis=2).mean(axis=0) >= _MOSTLY
        squares = is_common[:, None] * np.square(changed).sum(axis=0) / len(usual)
        means = np.sqrt(squares)
    for moved in moves(model, pde.coefficient_names):
        for before, score in pairwise(_SCORES):
            chance = float(special.ndtr(-before))
            for each in over_samples(model, [moved(-score), moved(score)], trial):
                means, squares = means + chance * each.changes, squares + chance * each.changes**2
    if not means.any():
        return None
    settings = {f"{model.study.kind}.method": with_fitting(method)}
    cause = "The data have jumps that the coarse levels all misplace or miss alike."
    bias = dict(zip(names, (_MARGIN * means).T.tolist(), strict=True))
    spread = dict(zip(names, (_MARGIN * np.sqrt(squares)).T.tolist(), strict=True))
    return Misfit(doubt=Doubt.cured_by(cause, settings), bias=bias, spread=spread)


def _trial(
    model: Model, probes: Probes, names: list[str], levels: int, sample: PdeSample
) -> _Trial:
    derived, measured = model.derived, [names.index(name) for name in probes.names]

    def values(method: Method, level: int) -> Floats:
        solution = model.discretisation.solution(sketch(sample), method, level)
        found = dict(zip(probes.names, probes.measure(sample, solution), strict=True))
        return np.nan_to_num([derived.evaluate(name, found) for name in names], posinf=0, neginf=0)

    def change(level: int) -> Floats:
        plain, fitted = values("uniform", level), values("fitted", level)
        return np.where(np.abs(fitted - plain) > _ROUNDING * np.abs(plain), fitted - plain, 0)

    def is_steady(other: Floats) -> bool:
        return bool(np.any((np.abs(other - third) < _STEADY * np.abs(third))[measured]))

    changes, third = np.zeros((levels, len(names))), change(_FIRST_LEVELS)
    if third.any() and all(is_steady(change(level)) for level in range(1, _FIRST_LEVELS)):
        changes[:_FIRST_LEVELS] = np.abs(third)
        for level in range(_FIRST_LEVELS + 1, levels + 1):
            if not is_steady(later := change(level)):
                # The first level that differs shows only that there is something to see.
                changes[level - 1] = np.minimum(np.abs(later), np.abs(third))
                break
            changes[level - 1] = np.abs(later)
    return _Trial(changes, bool(third.any()))
