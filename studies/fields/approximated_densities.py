"""Densities against samples on six levels of approximation (Merkle and Barth, 7.2).

The paper reports a match on each level, and convergence to the law of the exact field.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import kstest, kstwo

from gslf_uq import GSLF, Gamma, GaussianField, SineBasis

LEVELS = [(1, 3), (0.5, 5), (0.01, 250), (1e-3, 2500), (1e-4, 25_000), (1e-7, 10**7)]
POINT = (0.4, 0.6)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/fields"))
    parser.add_argument("--samples", type=int, default=10**5)
    options = parser.parse_args(arguments)

    W = GaussianField(SineBasis(scale=10, shift=0.1, nu=0.6))
    L = GSLF(Gamma(3, 10), W, "1 + min(abs(w), 30)")
    exact, x = L.at(POINT, method="fourier"), np.linspace(0, 5, 1000)
    rng, bound = np.random.default_rng(0), kstwo.ppf(0.99, options.samples)

    figure, rows = Figure(figsize=(12, 9), layout="constrained"), []
    panels = figure.subplot_mosaic("123;456;AAA")
    for level, (step, terms) in enumerate(LEVELS, start=1):
        law = L.stepped(step).truncated(terms).at(POINT, method="fourier")
        values = law.rvs(options.samples, rng)
        rows.append((kstest(values, law.cdf).statistic, np.abs(law.cdf(x) - exact.cdf(x)).max()))
        print(
            f"level {level}: KS distance to its samples {rows[-1][0]:.4f}; paper: a match "
            f"(99% bound {bound:.4f}). To the exact law {rows[-1][1]:.4f}; paper: tends to 0"
        )
        axes, density = panels[str(level)], law.pdf(x)
        heights = np.full(options.samples, 1 / (0.05 * options.samples))
        axes.hist(values, np.linspace(0, 5, 101), weights=heights, color="0.8")
        axes.plot(x, density, color=f"C{level - 1}")
        axes.set(title=f"ε = {step:g}, N = {terms:g}", xlabel="L(0.4, 0.6)", ylabel="density")
        panels["A"].plot(x, density, label=f"level {level}")
    panels["A"].plot(x, exact.pdf(x), "k--", label="exact field")
    panels["A"].set(xlabel="L(0.4, 0.6)", ylabel="density")
    panels["A"].legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "approximated_densities.png", dpi=120)
    return rows


if __name__ == "__main__":
    main()
