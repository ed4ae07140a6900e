"""Time conditioning on one thread, or test the error that the particles of a jump field claim.

    python benchmarks/conditioning.py cost [HOLES]       # against a sample without data
    python benchmarks/conditioning.py gstools [HOLES]    # the peer: gstools==1.7.0
    python benchmarks/conditioning.py particles [HOLES] [SEEDS]

Each prints a Markdown table. Times are of the processor. A sample includes its values on a grid.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import sys
import time

import numpy as np

from gslf_uq import (
    GSLF,
    Exponential,
    Gamma,
    GaussianField,
    LevelSetField,
    Matern,
    Poisson,
    SquaredExponential,
)

LENGTH = 0.1
# The model, the dimension, the points along an axis, and the noise.
GAUSSIANS = [
    (Matern(1.5, 1, LENGTH), 2, 129, 0),
    (Matern(1.5, 1, LENGTH), 2, 513, 0),
    (Matern(1.5, 1, LENGTH), 2, 513, 0.3),
    (Exponential(1, LENGTH), 2, 257, 0),
    (SquaredExponential(1, LENGTH), 2, 257, 0.3),
    (Matern(1.5, 1, LENGTH), 3, 65, 0),
]
W = GaussianField(Matern(1.5, 1, 0.4))
JUMPING = [
    ("Level set", LevelSetField(W, [-0.3, 0.5], [1, 2, 3]), 0),
    ("Poisson GSLF", GSLF(Poisson(5), W, "abs(w)"), 0),
    ("Gamma GSLF, with noise", GSLF(Gamma(4, 4), W, "abs(w)", step=1e-3), 0.1),
]


def timed(task, *arguments):
    start = time.process_time()
    return task(*arguments), time.process_time() - start


def a_sample(draw, count=9):
    return np.median([timed(draw, seed)[1] for seed in range(1, count + 1)])


def measurements(model, dimension, count, noise):
    rng = np.random.default_rng(0)
    points = rng.random((count, dimension))
    matrix = model.covariance(points[:, None], points) + (noise**2 + 1e-12) * np.eye(count)
    return points, np.linalg.cholesky(matrix) @ rng.standard_normal(count), noise


def ours(model, axes, data=None):
    field = GaussianField(model).conditioned(*data) if data else GaussianField(model)
    sampler = field.sampler([[0] * len(axes), [1] * len(axes)], axes[0][1])
    nodes = sampler.locate(np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1)))
    sampler.draw(0)(nodes)
    return lambda seed: sampler.draw(seed)(nodes)


def theirs(axes, data):
    """With its default of 1,000 modes, and the kriged field kept from sample to sample."""
    import gstools

    model = gstools.Matern(len(axes), len_scale=LENGTH / 2, nu=1.5)
    field = gstools.CondSRF(gstools.krige.Simple(model, data[0].T, data[1], mean=0))
    field.set_pos(axes, "structured")
    field(seed=0)
    return lambda seed: field(seed=seed, store=[False, False, True]).ravel()


def cost(holes=500):
    print(f"| Field | Grid | Noise | ms without data | With {holes} holes | Ratio | Set-up, s |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for model, dimension, points, noise in GAUSSIANS:
        axes = [np.linspace(0, 1, points)] * dimension
        draw, set_up = timed(ours, model, axes, measurements(model, dimension, holes, noise))
        free, given = 1e3 * a_sample(ours(model, axes)), 1e3 * a_sample(draw)
        print(
            f"| {type(model).__name__} | {points}^{dimension} | {noise} | {free:.2f} | "
            f"{given:.2f} | {given / free:.2f} | {set_up:.1f} |",
            flush=True,
        )


def gstools(holes=500):
    """The last column checks that the work is the same: a sample's squared departure from the
    kriged mean, over the kriging variance, should be near 1."""
    model, axes = Matern(1.5, 1, LENGTH), [np.linspace(0, 1, 257)] * 2
    data = measurements(model, 2, holes, 0)
    field, some = GaussianField(model).conditioned(*data), slice(None, None, 31)
    nodes = np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1)).T[some]
    mean, variance = field.mean_at(nodes), field.variance(nodes)
    print("| Library | Set-up, s | ms a sample | 100 samples, s | Check |\n|---|--:|--:|--:|--:|")
    for name, *task in (("gslf-uq", ours, model, axes, data), ("GSTools", theirs, axes, data)):
        draw, set_up = timed(*task)
        each = a_sample(draw, 3)
        check = np.mean([(draw(seed)[some] - mean) ** 2 / variance for seed in range(3)])
        total = set_up + 100 * each
        print(
            f"| {name} | {set_up:.1f} | {1e3 * each:.1f} | {total:.1f} | {check:.2f} |", flush=True
        )


def particles(holes=50, seeds=4):
    """The means at 63 places, by fields with the default particles, against one with 4
    times as many. All are in standard deviations, and include the noise of the draws."""
    print("| Field | Particles | Seconds | Claimed error | Found, RMS | Covered | Draws' noise |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    rng, draws = np.random.default_rng(0), 2**14
    points, places = rng.random((holes, 2)), rng.random((63, 2))

    def values(field):
        count = len(field.gaussian.ensemble)
        means, variance = field.gaussian.kriging.of_members(places, np.arange(count))
        rows = np.arange(max(draws, count)) % count
        w = means[rows] + variance**0.5 * rng.standard_normal((len(rows), len(places)))
        if isinstance(field, GSLF):
            parts = (field.known_part(row, own, rng) for row, own in zip(rows, w, strict=True))
            known, free = np.transpose([*parts], (1, 0, 2))
            return known + field.levy.sample(free, rng)
        return field.profile(0)(w)

    for name, prior, noise in JUMPING:
        seen = prior.sampler([[0, 0], [1, 1]], grid_step=1 / 256).draw(1)(points.T)
        data = points, seen + noise * rng.standard_normal(holes), noise
        runs = [timed(prior.conditioned, *data, None, seed) for seed in range(seeds)]
        count, claims = len(runs[0][0].gaussian.ensemble), [run[0].particle_error for run in runs]
        truth = values(prior.conditioned(*data, 4 * count, seeds))
        varies = truth.std(axis=0) > 0.1 * truth.std()
        means = np.array([values(field).mean(axis=0) for field, _ in runs])
        errors = np.abs(means - truth.mean(axis=0))[:, varies] / truth.std(axis=0)[varies]
        print(
            f"| {name} | {count:,} | {np.median([run[1] for run in runs]):.1f} | "
            f"{np.median(claims):.1%} | {np.mean(errors**2) ** 0.5:.1%} | "
            f"{np.mean(claims >= errors.T):.1%} | {max(draws, count) ** -0.5:.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    command, *sizes = sys.argv[1:] or ["cost"]
    {"cost": cost, "gstools": gstools, "particles": particles}[command](*map(int, sizes))
