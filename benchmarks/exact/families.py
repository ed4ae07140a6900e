"""The problem that a seed stands for. No exact answer uses gslf_uq."""

from collections.abc import Callable

import numpy as np
from balances import balance
from columns import column, levy_source
from extremes import heavy_tail, rare_event
from groundwater import leaky_aquifer, river_bed, well
from layers import fixed_layers, moving_layers
from manufactured import manufactured
from problem import Problem
from symmetries import duality, mirror
from uncertain import uncertain_field, uncertain_layer, uncertain_recharge

_SHARES: dict[Callable[[np.random.Generator], Problem], int] = {
    column: 6,
    levy_source: 1,
    fixed_layers: 5,
    moving_layers: 3,
    duality: 2,
    mirror: 1,
    balance: 4,
    manufactured: 3,
    rare_event: 3,
    heavy_tail: 2,
    uncertain_layer: 2,
    uncertain_recharge: 2,
    uncertain_field: 2,
}
# These have the seeds from half a million on, so that each smaller one keeps its problem.
_GROUNDWATER, GROUNDWATER_SEEDS = (river_bed, leaky_aquifer, well), 500_000
FAMILIES = {family.__name__: family for family in (*_SHARES, *_GROUNDWATER)}
# Any 36 consecutive seeds hold each family in its share.
_ROTATION = [family.__name__ for family, share in _SHARES.items() for _ in range(share)]


def family_of(seed: int) -> str:
    if seed >= GROUNDWATER_SEEDS:
        return _GROUNDWATER[seed % len(_GROUNDWATER)].__name__
    return _ROTATION[seed % len(_ROTATION)]


def draw(seed: int) -> Problem:
    """Half of the problems take Sobol points, and a third of the tolerances are relative."""
    problem = FAMILIES[family_of(seed)](rng := np.random.default_rng(seed))
    table = problem.study["estimate"]
    if rng.random() < 1 / 2:
        table["estimator"] = table["estimator"].replace("mc", "qmc")
    if rng.random() < 1 / 3 and (mean := problem.exact.get(table.get("target"))):
        table["relative_tolerance"] = table.pop("tolerance") / abs(mean)
    return problem
