"""Draw site.png from the folder of a run of studies/site.toml.

python docs/pictures/draw_site.py out/site
"""

import sys
from pathlib import Path

import numpy as np
import pyvista
from matplotlib.figure import Figure

HERE = Path(__file__).parent


def main() -> None:
    folder = Path(sys.argv[1], "paraview")
    fields, paths = (pyvista.read(folder / name) for name in ("statistics.vtu", "paths.vtu"))
    table = HERE.parents[1] / "studies/site/boreholes.csv"
    east, north, k = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(1, 2, 3)).T

    figure = Figure(figsize=(10, 3.3), layout="constrained")
    holes, bundle = figure.subplots(1, 2, sharex=True, sharey=True)
    dots = holes.scatter(east, north, c=k, norm="log")
    figure.colorbar(dots, ticks=[10, 20, 40, 80], format="%g").minorticks_off()
    heads = bundle.tricontour(
        *fields.points[:, :2].T, fields["solution_mean"], 8, colors="grey", linewidths=0.6
    )
    bundle.clabel(heads, fontsize=7)
    for line in paths.cell:
        is_early = paths["time"][line.point_ids[-1]] < 3652.5
        colour = "#d55e00" if is_early else "#0072b2"
        bundle.plot(*line.points[:, :2].T, color=colour, linewidth=0.6, alpha=0.5)
    bundle.plot([], color="#d55e00", label="within ten years")
    bundle.plot([], color="#0072b2", label="later")
    bundle.legend(loc="lower right", fontsize=8)
    for axes, title in (
        (holes, "The boreholes, with K in m/d"),
        (bundle, "100 paths, and the mean head in m"),
    ):
        axes.axvline(0, color="#56b4e9", linewidth=8)
        axes.text(50, 1850, "river")
        for name, at, mark in (("well", (830, 930), "o"), ("spill", (1730, 1200), "*")):
            axes.plot(*at, mark, color="black", markerfacecolor="white", markersize=8)
            axes.annotate(name, at, (-9, -14), textcoords="offset points")
        axes.set(title=title, aspect="equal", xlim=(0, 3000), ylim=(0, 2000))
    figure.savefig(HERE / "site.png", dpi=90)


if __name__ == "__main__":
    main()
