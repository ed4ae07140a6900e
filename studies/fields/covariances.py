"""Four covariances, and how their Monte Carlo estimates converge (Merkle and Barth, 7.4)."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gslf_uq import GSLF, Gamma, GaussianField, Poisson, SquaredExponential

# The process, r, σ, the two points, and the paper's covariance.
FIELDS = {
    "Gamma(4,1.5)": (Gamma(4, 1.5), 1, 2, [(0.2, 1.5), (0.9, 0.8)], 3.0265),
    "Gamma(5,6)": (Gamma(5, 6), 1.2, 1.5, [(0.9, 1.2), (1.6, 0.5)], 0.236),
    "Poisson(8)": (Poisson(8), 0.5, 1.5, [(0.5, 0.8), (0.6, 1.5)], 6.4807),
    "Poisson(3)": (Poisson(3), 1, 1, [(1.2, 0.6), (0.9, 1.7)], 1.6485),
}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/fields"))
    parser.add_argument("--samples", type=int, default=10**5, help="the largest M")
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args(arguments)

    sizes, seeds = np.geomspace(10, options.samples, 9).astype(int), np.random.SeedSequence(0)
    figure, results = Figure(figsize=(6, 4.5), layout="constrained"), {}
    axes = figure.subplots()
    for name, (process, r, sigma, points, printed) in FIELDS.items():
        W = GaussianField(SquaredExponential(sigma=sigma, correlation_length=r))
        L = GSLF(process, W, "abs(w)")
        exact, squares, products = L.covariance(*points), np.zeros(sizes.size), []
        for seed in seeds.spawn(options.runs):
            runs = np.split(L.sample(points, sizes.sum(), seed), sizes.cumsum()[:-1])
            squares += [(np.cov(values.T)[0, 1] - exact) ** 2 for values in runs]
            products.append(runs[-1].prod(axis=1))
        rmse = np.sqrt(squares / options.runs)
        slope = np.polyfit(np.log(sizes), np.log(rmse), 1)[0]
        results[name] = exact, slope, np.std(products)
        print(f"{name}: covariance {exact:.6f}, paper {printed}; slope {slope:.3f}, paper -0.5")
        axes.loglog(sizes, rmse, "o-", markersize=3, label=name)
    print(f"Poisson(8): standard deviation of L·L' {results['Poisson(8)'][2]:.2f}, paper 138.46")

    axes.loglog(sizes, sizes**-0.5, "k--", label="$M^{-1/2}$")
    axes.set(xlabel="samples M", ylabel="RMSE of the estimated covariance")
    axes.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "covariances.png", dpi=120)
    return results


if __name__ == "__main__":
    main()
