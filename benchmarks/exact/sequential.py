"""Posteriors and rare events with answers in closed form."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

type Table = dict[str, Any]

NORMAL = {"distribution": "normal", "mean": 0, "sigma": 1}
PLACES = np.array([0.125, 0.25, 0.5, 0.875])
LENGTH, NOISE = 0.3, 0.004


def write_heads(path: Path, places: Any, heads: Any) -> Table:
    """Returns the entry of [observations], but for its noise."""
    axes = [*"xyz"[: np.reshape(places, (len(heads), -1)).shape[1]]]
    header = ",".join([*axes, "head"])
    np.savetxt(path, np.column_stack([places, heads]), delimiter=",", header=header, comments="")
    return {"file": str(path), "coordinates": axes, "value": "head"}


def random_source(folder: Path, heads: Any, **posterior: Any) -> Table:
    """−u″ = W between two ends at 0, so that heads and flows are linear in a Gaussian field."""
    observed = write_heads(folder / "heads.csv", PLACES, heads) | {"noise": NOISE}
    return {
        "kind": "posterior",
        "domain": {"box": [[0], [1]], "cells": [32]},
        "fields": {
            "W": {"covariance": "matern", "nu": 1.5, "sigma": 1, "correlation_length": LENGTH}
        },
        "pde": {"coefficient": 1, "source": "W"},
        "boundary": {"all": {"dirichlet": 0}},
        "quantities": {"outflow": {"flux": "right"}},
        "observations": {"heads": observed},
        "posterior": {"level": 1, "particles": 1000} | posterior,
    }


def joint_covariance() -> np.ndarray:
    """Of the observed heads and the outflow of `random_source`, by Green's function."""
    s = (np.arange(800) + 0.5) / 800
    green = np.minimum(PLACES[:, None], s) * (1 - np.maximum(PLACES[:, None], s))
    rows, z = np.vstack([green, s]) / len(s), 2 * 1.5**0.5 * np.abs(s[:, None] - s) / LENGTH
    return rows @ ((1 + z) * np.exp(-z)) @ rows.T + np.diag([NOISE**2] * len(PLACES) + [0])


def exact_posterior(heads: Any) -> tuple[float, float, float]:
    """The outflow's mean and standard deviation, and the log evidence."""
    joint = joint_covariance()
    gain = np.linalg.solve(joint[:-1, :-1], joint[-1, :-1])
    evidence = stats.multivariate_normal(cov=joint[:-1, :-1]).logpdf(heads)
    return gain @ heads, (joint[-1, -1] - gain @ joint[-1, :-1]) ** 0.5, evidence


def resistors(probability: float, count: int = 4, **estimate: Any) -> Table:
    """The flow through a lognormal conductivity, which is the product of several factors."""
    names = [f"k{k}" for k in range(count)]
    limit = np.exp(0.25 * count**0.5 * stats.norm.isf(probability))
    return {
        "kind": "estimate",
        "domain": {"box": [[0], [1]], "cells": [2]},
        "fields": dict.fromkeys(names, NORMAL),
        "pde": {"coefficient": f"exp(({' + '.join(names)})/4)"},
        "boundary": {"left": {"dirichlet": 1}, "right": {"dirichlet": 0}},
        "quantities": {"flow": {"flux": "right"}, "flood": {"formula": f"flow > {limit:.12g}"}},
        "estimate": {
            "estimator": "subset",
            "target": "flood",
            "level": 1,
            "relative_tolerance": 0.1,
        }
        | estimate,
    }


def layered(**more: Any) -> Table:
    """A GSLF with an uncertain intensity in 1D, as a plain estimate."""
    return {
        "kind": "estimate",
        "domain": {"box": [[0], [1]], "cells": [8]},
        "fields": {
            "W": {"covariance": "squared_exponential", "sigma": 0.7, "correlation_length": 0.6},
            "rate": {"distribution": "lognormal", "median": 3, "sigma": 0.5},
            "L": {
                "levy": {"process": "poisson", "intensity": "rate"},
                "gaussian": "W",
                "transform": "abs(w)",
            },
        },
        "pde": {"coefficient": "1 + L"},
        "boundary": {"left": {"dirichlet": 1}, "right": {"dirichlet": 0}},
        "quantities": {
            "flow": {"flux": "right"},
            "near": {"point": [0.25]},
            "middle": {"point": [0.5]},
            "far": {"point": [0.75]},
        },
        "estimate": {"estimator": "mc", "level": 2, "method": "fitted", "field_samples": 0},
        "posterior": {"level": 2, "method": "fitted", "particles": 1000, "field_samples": 0},
    } | more
