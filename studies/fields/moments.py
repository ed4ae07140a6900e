"""E|l(t)|^s = O(t) as t → 0 for three Lévy processes (Merkle and Barth, section 5).

For NIG and s = 1 the true order is t·log(1/t), so that slope stays below 1.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gslf_uq import NIG, Gamma, Poisson

PROCESSES = {"Gamma(2,4)": Gamma(2, 4), "Poisson(5)": Poisson(5), "NIG(2,1,1)": NIG(2, 1, 1)}
POWERS = (1, 2, 3)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/fields"))
    parser.add_argument("--samples", type=int, default=10**7)
    parser.add_argument("--halvings", type=int, default=16, help="t goes down to 2^-halvings")
    options = parser.parse_args(arguments)

    rng = np.random.default_rng(0)
    times = 2.0 ** np.arange(1, -options.halvings - 1, -1)
    small = times <= 2.0**-6
    figure, slopes = Figure(figsize=(12, 3.8), layout="constrained"), {}
    for (name, process), axes in zip(PROCESSES.items(), figure.subplots(1, 3), strict=True):
        draws = (np.abs(process.sample(np.full(options.samples, t), rng)) for t in times)
        moments = np.array([[np.mean(moduli**s) for s in POWERS] for moduli in draws])
        for s, moment in zip(POWERS, moments.T, strict=True):
            # The relative error of an estimate grows like 1/√t.
            fit = np.polyfit(np.log(times[small]), np.log(moment[small]), 1, w=times[small] ** 0.5)
            slopes[name, s] = fit[0]
            print(f"{name}, s = {s}: slope {fit[0]:.2f} for t ≤ 1/64, paper 1")
            axes.loglog(times, moment, "o-", markersize=3, label=f"s = {s}")
        axes.loglog(times, times, "k--", label="t")
        axes.set(title=name, xlabel="t", ylabel="$E\\,|l(t)|^s$")
        axes.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "moments.png", dpi=120)
    return slopes


if __name__ == "__main__":
    main()
