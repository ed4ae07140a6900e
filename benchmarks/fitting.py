"""Time `gslf_uq.fit` on one thread, or count how often its intervals hold the truth.

    python benchmarks/fitting.py time [POINTS]
    python benchmarks/fitting.py coverage [SITES]

Both print a Markdown table. The values are drawn by a dense Cholesky factor, at random places.
"""

import sys
import time
from collections import Counter

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

import gslf_uq
from gslf_uq import Matern

MEAN = 3
# The name, the dimension, the truth and its noise, and whether ν is given.
TIMED = [
    ("2D, ν given", 2, Matern(0.5, 1, 0.2), 0.3, True),
    ("2D", 2, Matern(1, 1, 0.2), 0.3, False),
    ("2D, no noise", 2, Matern(1.5, 1, 0.2), 0, False),
    ("2D, length beyond the site", 2, Matern(1, 1, 3), 0.3, False),
    ("2D, noise alone", 2, Matern(1, 0, 0.2), 1, False),
    ("2D, anisotropic", 2, Matern(1, 1, (0.3, 0.1), 30), 0.3, False),
    ("3D, anisotropic", 3, Matern(1, 1, (0.5, 0.25, 0.1), 30), 0.3, False),
]
# The same, after the number of points.
COUNTED = [
    (30, "ν given", 2, Matern(0.5, 1, 0.3), 0.3, True),
    (100, "ν given", 2, Matern(0.5, 1, 0.2), 0.4, True),
    (100, "ν fitted", 2, Matern(1.5, 1, 0.2), 0.3, False),
    (100, "length as the site's", 2, Matern(1.5, 1, 1), 0.2, True),
    (150, "anisotropic", 2, Matern(1.5, 1, (0.3, 0.1), 30), 0.3, True),
]
NAMES = ("sigma", "correlation_length", "noise", "mean", "nu", "angle")


def site(seed, count, dimension, model, noise):
    rng = np.random.default_rng(seed)
    points = rng.random((count, dimension))
    matrix = model.covariance(points[:, None], points) + (noise**2 + 1e-12) * np.eye(count)
    return points, MEAN + linalg.cholesky(matrix, lower=True) @ rng.standard_normal(count)


def fitted(points, values, model, given):
    anisotropic = isinstance(model.correlation_length, tuple)
    return gslf_uq.fit(points, values, model.nu if given else None, anisotropic)


def seconds(task, *arguments):
    start = time.process_time()
    task(*arguments)
    return time.process_time() - start


def times(count=2000):
    matrix = np.eye(count) + 0.5
    unit = min(seconds(linalg.cholesky, matrix) for _ in range(5))
    print(f"| {count:,} points | Seconds | In Cholesky factorisations |\n|---|---|---|")
    for name, dimension, model, noise, given in TIMED:
        spent = seconds(fitted, *site(0, count, dimension, model, noise), model, given)
        print(f"| {name} | {spent:.0f} | {spent / unit:.0f} |", flush=True)


def coverage(sites=200):
    print(f"| Points | Case | {' | '.join(NAMES)} | predictions |\n{'|---' * (len(NAMES) + 3)}|")
    for count, name, dimension, model, noise, given in COUNTED:
        truth, held = vars(model) | {"noise": noise, "mean": MEAN}, Counter()
        for seed in range(sites):
            fit = fitted(*site(seed, count, dimension, model, noise), model, given)
            held["predictions"] += fit.cross_validation["coverage"]
            for key, interval in fit.intervals.items():
                low, high = np.transpose(interval)
                held[key] += np.mean((low <= truth[key]) & (truth[key] <= high))
        shares = [
            f"{held[key] / sites:.1%}" if key in held else "" for key in (*NAMES, "predictions")
        ]
        print(f"| {count} | {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    command, *sizes = sys.argv[1:] or ["time"]
    with threadpool_limits(1):
        {"time": times, "coverage": coverage}[command](*map(int, sizes))
