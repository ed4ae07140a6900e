"""The Lᵖ error of the approximated field falls like ε^(1/p) (Merkle and Barth, 7.3)."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gslf_uq import GSLF, Gamma, GaussianField, Poisson, SineBasis, equilibrated

# The process, ν, and the terms and step of the reference.
FIELDS = {
    "Poisson(8)": (Poisson(8), 2.5, 150, None),
    "Gamma(2,4)": (Gamma(2, 4), 2, 500, 2.0**-13),
}
POWERS = np.array([1, 2, 2.5, 3, 3.3])
STEPS = 2.0 ** -np.arange(2, 11)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/fields"))
    parser.add_argument("--samples", type=int, default=150)
    parser.add_argument("--points", type=int, default=20_000, help="for the integral over space")
    options = parser.parse_args(arguments)

    points, seeds = np.random.default_rng(0).random((2, options.points)), np.random.SeedSequence(1)
    figure, rates = Figure(figsize=(10, 4.2), layout="constrained"), {}
    for (name, field), axes in zip(FIELDS.items(), figure.subplots(1, 2), strict=True):
        process, nu, reference_terms, reference_step = field
        W = GaussianField(SineBasis(scale=100, shift=0.2, nu=nu))
        L = GSLF(process, W, "min(abs(w), 30)", reference_step)
        sampler = L.sampler([[0, 0], [1, 1]], terms=reference_terms)
        levels = [equilibrated(step, kappa=0.5, beta=2 * nu - 1) for step in STEPS]

        sums = np.zeros((POWERS.size, STEPS.size))
        for path in map(sampler.draw, seeds.spawn(options.samples)):
            reference = path(points)
            for index, (step, terms) in enumerate(levels):
                error = np.abs(path.stepped(step).truncated(terms)(points) - reference)
                sums[:, index] += (error[error > 0] ** POWERS[:, None]).sum(axis=1)

        for p, total in zip(POWERS, sums, strict=True):
            errors = (total / (options.samples * options.points)) ** (1 / p)
            # The rate is asymptotic: on coarse levels, one step holds several jumps.
            rates[name, p] = np.polyfit(np.log(STEPS[-4:]), np.log(errors[-4:]), 1)[0]
            print(f"{name}, p = {p:g}: rate {rates[name, p]:.3f} for ε ≤ 1/128, paper {1 / p:.3f}")
            (line,) = axes.loglog(STEPS, errors, "o-", markersize=3, label=f"p = {p:g}")
            axes.loglog(STEPS, errors[-1] * (STEPS / STEPS[-1]) ** (1 / p), ":", c=line.get_c())
        axes.set(title=f"{name}; dotted: $ε^{{1/p}}$", xlabel="ε", ylabel="$L^p$ error")
        axes.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "approximation_errors.png", dpi=120)
    return rates


if __name__ == "__main__":
    main()
