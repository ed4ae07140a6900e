import itertools

import numpy as np
import pytest

from gslf_uq.output.snapshot import Snapshot


@pytest.fixture
def box():
    """Make a snapshot of the unit box, with cells of both orientations, from functions of x."""

    def make(dimension, divisions, on_points=(), on_cells=(), scale=1.0, shift=0.0):
        shape = (divisions + 1,) * dimension
        points = np.indices(shape).reshape(dimension, -1).T / divisions
        first = np.flatnonzero((points < 1).all(axis=1))
        strides = (divisions + 1) ** np.arange(dimension)
        paths = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
        cells = np.concatenate([first[:, None] + path for path in paths]).astype(np.int32)
        cells[::3, :2] = cells[::3, 1::-1]
        middles = points[cells].mean(axis=1)
        return Snapshot(
            points * scale + shift,
            cells,
            {name: function(points) for name, function in dict(on_points).items()},
            {name: function(middles) for name, function in dict(on_cells).items()},
        )

    return make


def _results(kind):
    study = {"kind": kind, "pde": {"coefficient": "1 + 30*L"}}
    return {
        "format": 1,
        "kind": kind,
        "samples": 40,
        "complete": True,
        "dimension": 2,
        "notes": ["A note on the run."],
        "provenance": {"name": "trial", "study": study, "versions": {"numpy": "2.0"}, "ranks": 2},
    }


@pytest.fixture
def convergence():
    def method(rate):
        levels = [
            {
                "level": level,
                "cells": 8 * 4**level,
                "dofs": (2 * 2**level + 1) ** 2,
                "h": 0.35 / 2**level,
                "rmse": 3 * 2 ** (-rate * level),
                "rmse_ci": [2.7 * 2 ** (-rate * level), 3.4 * 2 ** (-rate * level)],
                "seconds": 1e-3 * 3**level,
            }
            for level in (1, 2, 3)
        ]
        rates = {"rate": rate, "rate_ci": [rate - 0.03, rate + 0.04]}
        return rates | {"tail_rate": 0.9, "tail_rate_ci": [0.8, 1.0], "levels": levels}

    reference = {"method": "uniform", "level": 6, "cells": 32768, "dofs": 16641, "seconds": 0.7}
    return _results("convergence") | {
        "reference": reference | {"error": 0.21},
        "methods": {"uniform": method(0.57), "fitted-adaptive": method(1.14)},
    }


@pytest.fixture
def estimate():
    outflow = {
        "mean": 24.15007,
        "standard_error": 0.3367,
        "bias": 0.2184,
        "ci": [23.2717, 25.0284],
        "variance": 338.8,
        "quantiles": {"0.05": 0.06831, "0.5": 20.12, "0.95": 55.7},
        "histogram": {"edges": [0.0, 30.0, 60.0], "counts": [31, 9]},
    }
    levels = [
        {
            "level": level,
            "samples": 4096 // 4**level,
            "mean": 25 * (-0.2) ** level,
            "variance": 300 / 5**level,
            "seconds": 1e-3 * 3**level,
            "cost": 25 * 4**level,
        }
        for level in range(4)
    ]
    return _results("estimate") | {
        "estimator": "mlmc",
        "method": "fitted",
        "target": "outflow",
        "tolerance": 0.5,
        "converged": True,
        "rmse": 0.4013,
        "rates": {"mean": 2.3, "variance": 2.2, "cost": 2.0},
        "quantities": {"outflow": outflow},
        "levels": levels,
    }
