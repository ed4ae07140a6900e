"""Flow through a field of your own: Barth and Merkle's subordinated Gaussian field."""

import sys

import numpy as np
from scipy.special import log_ndtr

import gslf_uq


class SubordinatedField:
    """W(l₁(x), l₂(y)), for a Gaussian field W and two Poisson processes.

    Each process stops after `jumps`. At the intensity 4, one path in a million would have more.
    """

    def __init__(self, intensity=4.0, correlation_length=2.0, jumps=16):
        self.intensity, self.jumps = intensity, jumps
        self.size = 2 * jumps + (jumps + 1) ** 2
        # W is read at whole numbers only, and its covariance is a product over the axes.
        counts = np.arange(jumps + 1)
        self.root = np.linalg.cholesky(np.exp(-abs(counts - counts[:, None]) / correlation_length))

    def __call__(self, noise):
        waits, normals = np.split(noise, [2 * self.jumps])
        xs, ys = np.cumsum(-log_ndtr(waits.reshape(-1, 2)) / self.intensity, axis=0).T
        W = self.root @ normals.reshape(self.root.shape) @ self.root.T

        def field(x):
            return W[xs.searchsorted(x[0]), ys.searchsorted(x[1])]

        field.level_sets = [(lambda x: x[0], xs), (lambda x: x[1], ys)]
        return field


study = {
    "kind": "estimate",
    "domain": {"box": [[0, 0], [1, 1]], "cells": [4, 4]},
    "fields": {"S": SubordinatedField()},
    "pde": {"coefficient": "exp(S)"},
    "boundary": {"left": {"dirichlet": 1}, "right": {"dirichlet": 0}},
    "quantities": {"flow": {"flux": "right"}, "log_flow": {"formula": "log(flow)"}},
    "estimate": {"estimator": "mlmc", "method": "fitted", "target": "log_flow", "tolerance": 0.02},
}

if __name__ == "__main__":
    results = gslf_uq.run(study, sys.argv[1] if sys.argv[1:] else "out/subordinated_field")
    # Swapping the axes inverts the flow, as inverting the coefficient does. So the mean is 0.
    print("mean of log(flow):", results["quantities"]["log_flow"]["ci"])
