"""The samples that the audit looks at: the first of the study."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from gslf_uq.errors import InputError, SampleError
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample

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
            if index not in model.trials:
                model.trials[index] = model.sample(index)
            outcomes.append(measure(index, model.trials[index]))
    return outcomes
