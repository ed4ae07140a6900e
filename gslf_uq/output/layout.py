"""Set panels side by side, with their titles, axes and colour bars."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.tri import Triangulation

from gslf_uq.arrays import Floats
from gslf_uq.output.panel import Colouring, Panel
from gslf_uq.output.scene import INK, View, render
from gslf_uq.output.style import BLUE, DPI, GREY, figure_at, label_log, shorten


def draw_panels(path: Path, panels: Sequence[Panel]) -> None:
    dimension = panels[0].snapshot.dimension
    view = View(panels[0].snapshot.points) if dimension > 1 else None
    aspect = view.width / view.height if view else 1.4
    most = 1 if aspect > 3 else 2 if aspect > 1.5 else 3
    rows = math.ceil(len(panels) / most)
    columns = math.ceil(len(panels) / rows)
    width = min(9.6 / columns, 4.4 * aspect)
    height = width / aspect
    with figure_at(path, columns * max(width + 1.4, 3), rows * (height + 0.75) + 0.1) as figure:
        for index, panel in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, index)
            axes.set_title(_title(panel, width))
            if view is None:
                _draw_curve(axes, panel)
                continue
            image = render(panel, view, round(1.1 * DPI * width))
            (_draw_plane if dimension == 2 else _draw_solid)(axes, panel, view, image)
            if panel.colouring and not panel.colouring.constant:
                _add_colour_bar(axes, panel.colouring, width)
        if view and (stretch := _stretch_note(view)):
            figure.supxlabel(stretch, fontsize=9, color=GREY)


def _title(panel: Panel, width: float) -> str:
    title = textwrap.fill(shorten(panel.title), round(10 * width) + 8)
    if panel.colouring is None:
        return f"{title}\n{len(panel.snapshot.cells):,} cells"
    if not np.isfinite(panel.colouring.values).any():
        return f"{title}\nnot known"
    return f"{title}\n{panel.colouring.high:.5g} everywhere" if panel.colouring.constant else title


def _stretch_note(view: View) -> str:
    pairs = zip("xyz", view.stretch, strict=False)
    return ", ".join(
        f"{axis} is stretched {factor:g} times" for axis, factor in pairs if factor > 1
    )


def _draw_curve(axes: Axes, panel: Panel) -> None:
    """Plot an array against x or, for a mesh, the size of its cells."""
    snapshot, colouring = panel.snapshot, panel.colouring
    x = snapshot.points[:, 0]
    cells = np.take_along_axis(snapshot.cells, x[snapshot.cells].argsort(), axis=1)
    if colouring is None:
        values = np.column_stack([snapshot.volumes()] * 2)
        axes.plot(x, np.zeros_like(x), "|", color=INK, transform=axes.get_xaxis_transform(), ms=14)
        axes.set_ylabel("cell size")
    else:
        shown = colouring.values
        shown = shown.clip(colouring.low, colouring.high) if colouring.constant else shown
        values = shown[cells] if colouring.on_points else np.column_stack([shown] * 2)
    order = x[cells[:, 0]].argsort()
    axes.plot(x[cells[order]].ravel(), values[order].ravel(), color=BLUE)
    if colouring is None or colouring.logarithmic:
        axes.set_yscale("log")
        if colouring is None:
            axes.set_ylim(values.min() / 2, values.max() * 2)
        label_log(axes.yaxis)
    axes.set(xlabel="x", xlim=(x.min(), x.max()))
    _label_coordinates(axes, "x", 4)
    axes.grid()


def _draw_plane(axes: Axes, panel: Panel, view: View, image: Any) -> None:
    margin = (view.high - view.low) * ([view.width, view.height] / view.sides - 1) / 2
    (left, bottom), (right, top) = view.low - margin, view.high + margin
    axes.imshow(image, extent=(left, right, bottom, top), aspect=view.stretch[1] / view.stretch[0])
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.spines[:].set_visible(False)
    _label_coordinates(axes, "x", 2 if view.width < 0.4 else 5 if view.height > 0.4 else 8)
    _label_coordinates(axes, "y", 5)
    if panel.colouring and panel.contours:
        x, y = panel.snapshot.points.T
        contours = axes.tricontour(
            Triangulation(x, y, panel.snapshot.cells),
            panel.colouring.values,
            panel.contours,
            colors=INK,
            linewidths=0.6,
            linestyles="solid",
        )
        axes.clabel(contours, panel.contours[::2], fmt="%.7g", fontsize=8)
    for index, line in enumerate(panel.streamlines):
        axes.plot(*line.T, color=INK, linewidth=0.7)
        _add_arrow(axes, line, (0.15, 0.5, 0.85)[index % 3])


def _label_coordinates(axes: Axes, axis: Literal["x", "y"], most: int) -> None:
    axes.ticklabel_format(axis=axis, useOffset=False, scilimits=(-4, 9))
    axes.locator_params(axis=axis, nbins=most)
    axes.tick_params(axis=axis, labelsize=9, colors=GREY)


def _add_arrow(axes: Axes, line: Floats, share: float) -> None:
    travelled = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
    places = np.array([share, share + 0.01]) * travelled[-1]
    tail, tip = zip(*(np.interp(places, travelled, axis) for axis in line.T), strict=True)
    style = {"arrowstyle": "-|>", "color": INK, "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tip, tail, arrowprops=style).set_in_layout(False)


def _draw_solid(axes: Axes, panel: Panel, view: View, image: Any) -> None:
    """Show the image, with the range of each coordinate along an edge of the bounding box."""
    right, top = view.width / 2, view.height / 2
    axes.imshow(image, extent=(-right, right, -top, top))
    axes.set_axis_off()
    for axis, edge in enumerate([(0, -1, -1), (1, 0, -1), (-1, -1, 0)]):
        middle, along = view.frame @ (view.sides * edge / 2), view.frame[:, axis]
        separator = "\n" if view.sides[axis] < 0.4 else " "
        x, y = middle + 0.015 * np.array([along[1], -along[0]]) * (-1 if axis == 2 else 1)
        axes.text(
            x,
            y,
            f"{'xyz'[axis]}:{separator}{view.low[axis]:.7g} to {view.high[axis]:.7g}",
            rotation=math.degrees(math.atan2(along[1], along[0])),
            rotation_mode="anchor",
            ha="center",
            va="bottom" if axis == 2 else "top",
            fontsize=8,
            color=GREY,
        )


def _add_colour_bar(axes: Axes, colouring: Colouring, panel_width: float) -> None:
    below = bool((colouring.values < colouring.low).any())
    above = bool((colouring.values > colouring.high).any())
    bar = axes.figure.colorbar(
        ScalarMappable(colouring.scale, colouring.palette),
        cax=axes.inset_axes((1 + 0.12 / panel_width, 0, 0.14 / panel_width, 1)),
        extend=("neither", "min", "max", "both")[below + 2 * above],
    )
    bar.ax.tick_params(labelsize=9)
    if colouring.logarithmic:
        label_log(bar.ax.yaxis)
    else:
        bar.ax.yaxis.set_major_formatter("{x:z.7g}")
