"""The number that weighs a particle: its fit to the observations, or its margin."""

from contextlib import suppress

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError, SampleError
from gslf_uq.montecarlo.noise import Noise
from gslf_uq.montecarlo.sequential.particles import LARGEST_SCORE, SCORE, Values
from gslf_uq.montecarlo.sequential.rounds import Evaluate
from gslf_uq.study.kinds.sequential.calibration import simulated
from gslf_uq.study.kinds.sequential.course import measured_in, wave_of
from gslf_uq.study.model.model import Model


def scores_of(model: Model, values: Values, index: int) -> Floats:
    """Of a batch from this index on. The ways to an event take turns between the waves."""
    derived, each = model.derived, model.observations.each
    measured = measured_in(values, derived)
    if not each:
        assert model.study.estimate is not None
        margins = derived.margins(str(model.study.estimate.target), measured)
        return margins[wave_of(index) % len(margins)].clip(-LARGEST_SCORE, LARGEST_SCORE)
    names, _, observed, noise, _ = zip(*each, strict=True)
    misfits = (simulated(names, measured, derived).T - observed) / noise
    if (lacking := np.isnan(misfits).any(axis=0)).any():
        raise SampleError(f"the observed quantity {names[lacking.argmax()]} has no value for it")
    return np.maximum(
        -np.sum(np.minimum(np.abs(misfits), LARGEST_SCORE) ** 2, axis=1) / 2, -LARGEST_SCORE
    )


def forgiving(model: Model, evaluate: Evaluate, noise: Noise) -> Values:
    """A probe may lie so far out that the model fails, and then tells nothing."""
    with suppress(InputError, SampleError):
        return evaluate(noise)
    names = [f"fine/{name}" for name in model.equation.quantities]
    names += [f"number/{name}" for name in model.fields.numbers]
    values = {name: np.zeros(len(noise)) for name in names}
    values[SCORE] = np.full(len(noise), -LARGEST_SCORE)
    assert noise.leading is not None and noise.phases is not None
    for row in range(len(noise)):
        own = slice(row, row + 1)
        with suppress(InputError, SampleError):
            one = evaluate(
                Noise(noise.seed, noise.indices[own], noise.leading[own], noise.phases[own])
            )
            for name, column in values.items():
                column[own] = one[name]
    return values
