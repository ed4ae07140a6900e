"""The samples that the audit looks at: the first of the study."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from gslf_uq.errors import InputError, SampleError
from gslf_uq.montecarlo.noise import Source
from gslf_uq.study.model.fields import RandomFields
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.realisation import Realisation, draw

TRIALS = 24
_FEWEST, _MOST_NODES = 6, 2e7


def trial_count(model: Model, most: int = TRIALS) -> int:
    """Fewer, where a field is costly to draw."""
    fields, size = model.fields, np.ptp(model.domain.box, axis=0)
    samplers = [fields.samplers[name] for name in fields.gaussians_of(model.pde.field_names)]
    nodes = sum(math.prod(size / s.grid_steps) for s in samplers if s.method == "circulant")
    return min(max(int(_MOST_NODES / (nodes + 1)), _FEWEST), most)


def over_trials[T](model: Model, count: int, measure: Callable[[int, PdeSample], T]) -> list[T]:
    """A sample that fails is left out: the run will meet it, and name it."""
    outcomes = []
    for index in range(count):
        with suppress(InputError, SampleError), np.errstate(all="ignore"):
            sample = PdeSample(model.pde, _drawn(model.fields, model.noise, index))
            outcomes.append(measure(index, sample))
    return outcomes


@lru_cache(maxsize=32)
def _drawn(fields: RandomFields, noise: Source, index: int) -> Realisation:
    return draw(fields, noise(range(index, index + 1)))[0]


#: Free the memory of the samples, which are kept while the audit looks at them again and again.
forget_trials = _drawn.cache_clear
