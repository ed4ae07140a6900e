"""Time one draw of a Matérn-1.5 field against gaussianfft and parafields, on one thread.

    python benchmarks/samplers.py        # the peers: gaussianfft==1.1.4 parafields==1.0.3

Each library draws the same covariance on the same grid and returns the values as an array. Set-up
is timed apart, where a library has one. The last column checks the conversion of parameters: the
mean square of increments over r/4, divided by the model's, should be near 1.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import importlib.metadata
import math
import time

import numpy as np

from gslf_uq.fields.gaussian import GaussianField, Matern

LENGTH = 0.1
FIELD = GaussianField(Matern(nu=1.5, sigma=1, correlation_length=LENGTH))
DECAY = 2 * math.sqrt(1.5) / LENGTH  # the covariance is (1 + DECAY s) exp(−DECAY s)
CASES = [(2, 513, 30), (3, 65, 10)]  # dimension, points per axis, draws


def gslf_uq(dimension, points):
    sampler = FIELD.sampler([[0] * dimension, [1] * dimension], 1 / (points - 1), "circulant")
    axes = [np.linspace(0, 1, points)] * dimension
    nodes = sampler.locate(np.reshape(np.meshgrid(*axes), (dimension, -1)))
    return lambda seed: sampler.draw(seed)(nodes)


def gaussianfft(dimension, points):
    import gaussianfft as peer

    variogram = peer.variogram("matern32", 4.744 / DECAY)  # its range is where ρ = 0.05
    assert math.isclose(variogram.corr(1 / DECAY), 2 / math.e, rel_tol=1e-3)
    peer.seed(0)
    return lambda seed: peer.simulate(variogram, *[points, 1 / (points - 1)] * dimension)


def parafields(dimension, points):
    import parafields as peer

    field = peer.generate_field(
        cells=(points,) * dimension,
        extensions=(points / (points - 1),) * dimension,  # its values sit at cell centres
        covariance="matern32",
        corrLength=math.sqrt(3) / DECAY,
        approximate=True,
        distribution_algorithm="ziggurat",
        seed=0,
    )

    def draw(seed):
        field.generate(seed=seed)
        return field.evaluate()

    return draw


def increment_ratio(values, dimension, points):
    lag = round(LENGTH / 4 * (points - 1))
    values = np.reshape(values, (points,) * dimension)
    model = FIELD.increment_variance(0.0, lag / (points - 1))
    return np.mean((values[lag:] - values[:-lag]) ** 2) / model


def compare(dimension, points, draws):
    samplers, setup, missing = {}, {}, []
    for library in (gslf_uq, gaussianfft, parafields):
        start = time.process_time()
        try:
            samplers[library.__name__] = library(dimension, points)
        except ImportError:
            missing.append(library.__name__)
        setup[library.__name__] = time.process_time() - start

    seconds, ratios = {name: [] for name in samplers}, {name: [] for name in samplers}
    for seed in range(1, draws + 1):
        for name, draw in samplers.items():  # in turns, so that a change of load hits all alike
            start = time.process_time()
            values = draw(seed)
            seconds[name].append(time.process_time() - start)
            ratios[name].append(increment_ratio(values, dimension, points))

    grid = " × ".join([str(points)] * dimension)
    # The mean, since a library may make two fields at every second call.
    mean = {name: np.mean(times) for name, times in seconds.items()}
    for name in samplers:
        label = name if name == "gslf_uq" else f"{name} {importlib.metadata.version(name)}"
        print(
            f"| {grid} | {label} | {setup[name]:.2f} | {1e3 * mean[name]:.1f} "
            f"| {mean[name] / mean['gslf_uq']:.2f} | {np.mean(ratios[name]):.3f} |"
        )
    for name in missing:
        print(f"| {grid} | {name} | not installed | | | |")


if __name__ == "__main__":
    print("| Points | Library | Set-up (s) | Draw (ms) | Time ÷ gslf_uq's | Increments ÷ model |")
    print("|---|---|---:|---:|---:|---:|")
    for case in CASES:
        compare(*case)
