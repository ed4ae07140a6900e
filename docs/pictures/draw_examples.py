"""Draw own_pde.png: one sample of each example with an equation of its own."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import gslf_uq

HERE = Path(__file__).parent
# For each study: the sample, the level, the coefficient's name and the solution's.
SHOWN = {
    "cantilever": (0, 2, "modulus, MPa", "displacement in m, magnified 30 times"),
    "unconfined": (0, 2, "conductivity, m/d", "water table, m"),
    "pumping": (0, 2, "transmissivity, m²/d", "drawdown near the well, m"),
    "paper": (1, 3, "coefficient", "solution"),
}


def main() -> None:
    # Without the dark end, on which the edges would not show.
    light = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.65, 64)))
    figure = Figure(figsize=(11, 6.2), layout="constrained")
    cells = figure.subfigures(2, 2, width_ratios=[1, 1.25]).T.ravel()
    for cell, (name, (index, level, *labels)) in zip(cells, SHOWN.items(), strict=True):
        model = gslf_uq.load(HERE.parents[1] / f"studies/{name}.toml")
        answer = model.solve(index, level, "fitted")
        on_points, on_cells = model.equation.shown(model.sample(index), answer)
        x, triangles, u = answer.mesh.points, answer.mesh.cells, on_points["solution"]
        is_wide = np.ptp(x[:, 0]) > 1.5 * np.ptp(x[:, 1])
        panels = cell.subplots(2, 1) if is_wide else cell.subplots(1, 2)
        edges = {"edgecolors": "#00000080", "linewidth": 0.25, "cmap": light}
        drawn = [panels[0].tripcolor(*x.T, triangles, facecolors=on_cells["coefficient"], **edges)]
        if u.ndim > 1:
            x, u = x + 30 * u, np.linalg.norm(u, axis=1)
        drawn.append(panels[1].tricontourf(*x.T, triangles, u, 12, cmap="RdYlBu_r"))
        for axes, image, label in zip(panels, drawn, labels, strict=True):
            axes.set_title(label, fontsize=9)
            axes.set(aspect="equal")
            axes.set_axis_off()
            cell.colorbar(image, shrink=0.85 if is_wide else 0.7).ax.tick_params(labelsize=8)
        if name == "pumping":
            panels[1].set(xlim=(-400, 400), ylim=(-400, 400))
        cell.suptitle(name, fontweight="bold")
    figure.savefig(HERE / "own_pde.png", dpi=100)


if __name__ == "__main__":
    main()
