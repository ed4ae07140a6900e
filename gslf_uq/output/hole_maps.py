"""Maps of the mean and the spread of conditioned fields, with their holes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from gslf_uq.output.snapshot import HoleMap
from gslf_uq.output.style import BLUE, ORANGE, figure_at, shorten

_WIDTH = 10.0
_MOST_STRETCH = 5  # a domain that is longer than this is not drawn to scale


def draw_hole_maps(path: Path, maps: Sequence[HoleMap]) -> None:
    heights = [_height(each) for each in maps]
    with figure_at(path, _WIDTH, sum(heights)) as figure:
        grid = figure.add_gridspec(len(maps), 2, height_ratios=heights)
        for row, each in enumerate(maps):
            if len(each.axes) == 1:
                _line(figure.add_subplot(grid[row, :]), each)
            else:
                _plane(figure.add_subplot(grid[row, 0]), figure.add_subplot(grid[row, 1]), each)


def _height(shown: HoleMap) -> float:
    if len(shown.axes) == 1:
        return 3.2
    width, height = np.ptp(shown.points, axis=0)
    return 0.9 + 0.36 * _WIDTH * float(np.clip(height / width, 0.4, 1.4))


def _line(axes: Axes, shown: HoleMap) -> None:
    order = shown.points[:, 0].argsort()
    x, mean, reach = shown.points[order, 0], shown.mean[order], 2 * shown.deviation[order]
    label = "± 2 standard deviations"
    axes.fill_between(x, mean - reach, mean + reach, color=BLUE, alpha=0.2, lw=0, label=label)
    axes.plot(x, mean, color=BLUE, label="mean")
    axes.plot(shown.holes[:, 0], shown.values, "o", color=ORANGE, ms=4, label="measured")
    axes.set(title=shorten(shown.title), xlabel=shown.axes[0], xlim=(x[0], x[-1]))
    axes.legend()


def _plane(left: Axes, right: Axes, shown: HoleMap) -> None:
    low, high = shown.points.min(axis=0), shown.points.max(axis=0)
    inside = ((shown.holes >= low) & (shown.holes <= high)).all(axis=1)
    (x, y), values = shown.holes[inside].T, shown.values[inside]
    size = float(np.clip(2500 / max(len(values), 1), 4, 36))
    both = np.concatenate([shown.mean, values])
    triangles = Triangulation(shown.points[:, 0], shown.points[:, 1], shown.cells)
    panels = (
        (left, "mean", shown.mean, Normalize(both.min(), both.max()), "viridis"),
        (right, "standard deviation", shown.deviation, Normalize(0), "magma"),
    )
    for axes, name, field, norm, colours in panels:
        image = axes.tripcolor(triangles, field, shading="gouraud", cmap=colours, norm=norm)
        faces = image.to_rgba(values) if axes is left else "white"
        axes.scatter(x, y, size, "none", edgecolors="white", linewidths=1.6, clip_on=False)
        axes.scatter(x, y, size, faces, edgecolors="black", linewidths=0.5, clip_on=False)
        axes.set(title=f"{shorten(shown.title, 30)}: {name}", xlabel=shown.axes[0])
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        if (high - low).max() < _MOST_STRETCH * (high - low).min():
            axes.set_aspect("equal")
        axes.ticklabel_format(useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.figure.colorbar(image, ax=axes)
    left.set_ylabel(shown.axes[1])
    right.tick_params(labelleft=False)
