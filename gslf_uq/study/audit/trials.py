"""The samples that the audit looks at: the first of the study."""

import math
from collections.abc import Callable, Iterable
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
    """How many samples to try: `most`, or fewer where a field is costly to draw."""
    fields, size = model.fields, np.ptp(model.domain.box, axis=0)
    samplers = [fields.samplers[name] for name in fields.gaussians_of(model.pde.field_names)]
    nodes = sum(math.prod(size / s.grid_steps) for s in samplers if s.method == "circulant")
    return min(max(int(_MOST_NODES / (nodes + 1)), _FEWEST), most)


def over_trials[T](model: Model, count: int, measure: Callable[[PdeSample], T]) -> list[T]:
    """Measure the first samples, but for those that fail."""
    drawn = (_drawn(model.fields, model.noise, index) for index in range(count))
    return over_samples(model, drawn, measure)


def over_samples[T](
    model: Model, drawn: Iterable[Realisation], measure: Callable[[PdeSample], T]
) -> list[T]:
    """Measure these samples, but for those that fail. The run will meet those, and name them."""
    outcomes = []
    for realisation in drawn:
        with suppress(InputError, SampleError), np.errstate(all="ignore"):
            outcomes.append(measure(PdeSample(model.pde, realisation)))
    return outcomes


@lru_cache(maxsize=32)
def _drawn(fields: RandomFields, noise: Source, index: int) -> Realisation:
    return draw(fields, noise(range(index, index + 1)))[0]


#: Free the memory of the samples, which are kept while the audit looks at them again and again.
forget_trials = _drawn.cache_clear
