"""Densities by Fourier inversion against paths of two Gamma fields (Merkle and Barth, 7.1).

The paper reports a perfect match. The Kolmogorov–Smirnov distance puts a number on it.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import kstest, kstwo

from gslf_uq import GSLF, Gamma, GaussianField, Matern

FIELDS = {"Gamma(3,10), σ = 2": (Gamma(3, 10), 2), "Gamma(2,4), σ = 1.5": (Gamma(2, 4), 1.5)}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/fields"))
    parser.add_argument("--samples", type=int, default=10**5)
    options = parser.parse_args(arguments)

    figure, distances = Figure(figsize=(10, 3.8), layout="constrained"), []
    seeds, bound = np.random.SeedSequence(0), kstwo.ppf(0.99, options.samples)
    for (name, (process, sigma)), axes in zip(FIELDS.items(), figure.subplots(1, 2), strict=True):
        W = GaussianField(Matern(nu=1.5, sigma=sigma, correlation_length=0.5))
        L = GSLF(process, W, "1 + abs(w)")
        # (1, 1) is a node of the grid, so a coarse grid has the exact law there.
        sampler = L.sampler([[0, 0], [1, 1]], grid_step=1 / 4)
        corner = sampler.locate([[1], [1]])
        values = [sampler.draw(seed)(corner)[0] for seed in seeds.spawn(options.samples)]

        law = L.at((1, 1), method="fourier")
        distances.append(kstest(values, law.cdf).statistic)
        print(f"{name}: KS distance {distances[-1]:.4f}; paper: a match (99% bound {bound:.4f})")
        x = np.linspace(0, law.ppf(0.9999), 1000)
        axes.hist(values, np.linspace(0, x[-1], 80), density=True, color="0.8", label="paths")
        axes.plot(x, law.pdf(x), label="Fourier inversion")
        axes.set(title=name, xlabel="L(1, 1)", ylabel="density")
        axes.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "densities.png", dpi=120)
    return distances


if __name__ == "__main__":
    main()
