"""From which level on the meshes see the data, so that their errors fall as a power of h.

Coarser meshes can agree with each other and all be wrong, which would pass for a small bias.
"""

import re

import numpy as np

from gslf_uq.fields.gaussian import GaussianSampler
from gslf_uq.study.model import Model
from gslf_uq.study.schema import MAX_LEVEL

_LEAST_CORRELATION = 0.6
_CHEAP_CELLS = 10_000
_JUMPING_FORMULA = re.compile(r"[<>=]|floor|ceil|sign")


def resolving_level(model: Model) -> int:
    """The first level on which neighbouring cells see well correlated values of every field."""
    domain, jumps = model.domain, model.fields.jumps
    used = {jumps[name].gaussian if name in jumps else name for name in model.pde.field_names}
    samplers = [model.fields.samplers[name] for name in used]
    for level in range(1, MAX_LEVEL):
        if all(_resolves(domain.mesh_size(level), sampler) for sampler in samplers):
            return level
    return MAX_LEVEL


def cautious_level(model: Model) -> int:
    """A level to go to in any case, where cell midpoints may miss a feature at a fixed place."""
    fixed_features = has_jumping_formula(model) or not model.pde.is_random
    return model.domain.level_within(_CHEAP_CELLS) if fixed_features else 1


def has_jumping_formula(model: Model) -> bool:
    texts = [*model.pde.coefficient.texts, *model.pde.source.texts]
    return any(map(_JUMPING_FORMULA.search, texts))


def _resolves(h: float, sampler: GaussianSampler) -> bool:
    low, high = sampler.box
    # Off the middle, where symmetric eigenfunctions have their nodes.
    start = low + 0.37 * (high - low)
    ends = start + np.diag(np.minimum(h, high - start))
    variances = sampler.variance(start) + sampler.variance(ends)
    increments = sampler.increment_variance(start, ends)
    return bool(np.all(increments <= (1 - _LEAST_CORRELATION) * variances))
