"""Pictures of Matérn-1.5-subordinated Poisson fields (Merkle and Barth, section 3).

The paper gives no parameters for its pictures and no number. Here the mean of the paths is set
beside the value λ·E|W| that its characteristic function implies.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gslf_uq import GSLF, GaussianField, Matern, Poisson


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/fields"))
    parser.add_argument("--cells", type=int, default=512)
    parser.add_argument("--samples", type=int, default=200)
    options = parser.parse_args(arguments)

    W = GaussianField(Matern(nu=1.5, sigma=1, correlation_length=0.3))
    L = GSLF(Poisson(3), W, "abs(w)")
    sampler = L.sampler([[0, 0], [1, 1]], grid_step=1 / options.cells)
    side = np.linspace(0, 1, options.cells + 1)
    sites = sampler.locate(np.reshape(np.meshgrid(side, side), (2, -1)))

    figure = Figure(figsize=(12, 3.6), layout="constrained")
    for seed, axes in enumerate(figure.subplots(1, 3)):
        picture = sampler.draw(seed)(sites).reshape(side.size, side.size)
        image = axes.imshow(picture, origin="lower", extent=(0, 1, 0, 1), interpolation="nearest")
        axes.set(title=f"seed {seed}", xlabel="x", ylabel="y")
        figure.colorbar(image, label="L(x, y)", ticks=MaxNLocator(integer=True))
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "samples.png", dpi=120)

    means = [sampler.draw(seed)(sites).mean() for seed in range(options.samples)]
    mean, error = np.mean(means), np.std(means, ddof=1) / np.sqrt(len(means))
    print(f"mean of the paths {mean:.3f} ± {error:.3f}, paper's formula {L.at((0, 0)).mean():.3f}")
    return mean, error


if __name__ == "__main__":
    main()
