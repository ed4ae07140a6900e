"""Draw meshes.png: one sample of studies/contrast_fitted.toml on three kinds of mesh.

rmse_time.png beside it is the plot of that name from a full run of the same study.
"""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

import gslf_uq

HERE = Path(__file__).parent
SAMPLE, LEVEL = 0, 4


def main() -> None:
    model = gslf_uq.load(HERE.parents[1] / "studies/contrast_fitted.toml")
    # Without the dark end, on which the edges would not show.
    light = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.65, 64)))
    figure = Figure(figsize=(10, 3.35), layout="constrained")
    panels = figure.subplots(1, 3)
    for axes, method in zip(panels, ("uniform", "adaptive", "fitted"), strict=True):
        solution = model.solve(SAMPLE, LEVEL, method)
        mesh = solution.mesh
        drawn = axes.tripcolor(
            *mesh.points.T[:2],
            mesh.cells,
            facecolors=solution.data.cell_means,
            norm=LogNorm(0.01, 200),
            cmap=light,
            edgecolors="#00000080",
            linewidth=0.25,
        )
        axes.set(title=f"{method}, {len(mesh.cells):,} cells", aspect="equal", xticks=[], yticks=[])
        axes.margins(0)
    figure.colorbar(drawn, ax=panels, label="coefficient", pad=0.015)
    figure.savefig(HERE / "meshes.png", dpi=120)


if __name__ == "__main__":
    main()
