"""The paths of particles, for ParaView and as a picture that needs no OpenGL."""

import html
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gslf_uq.arrays import Floats
from gslf_uq.output.paraview import to_polylines, write_grid
from gslf_uq.output.plain import printable
from gslf_uq.output.style import BLUE, GREEN, GREY, ORANGE, PURPLE, figure_at, shorten

# By dimension, the upright axis of each view. None is time.
_VIEWS: dict[int, list[int | None]] = {1: [None], 2: [1], 3: [1, 2]}
_COLOURS = BLUE, ORANGE, GREEN, PURPLE, "#e69f00", "#56b4e9"
_FLATTEST = 1 / 4


class Pathline(NamedTuple):
    """The path of a particle in one sample. `particle` and `end` number a `Bundle`'s names."""

    points: Floats
    times: Floats
    sample: int
    particle: int
    end: int


class Bundle(NamedTuple):
    """Pathlines, with their names and surroundings.

    Attributes:
        ends: What each end is called. The last is that of never leaving.
        outline: Segments, of shape (n, 2, d), that show the domain and the groups inside it.
        wells: The point or the two ends of each.
    """

    lines: Sequence[Pathline]
    particles: Sequence[str]
    ends: Sequence[str]
    outline: Floats
    wells: dict[str, Floats]


def write_paths(path: Path, bundle: Bundle) -> None:
    # VTK's lines need two points, and a particle in still water has one.
    lines = [(line, [0, 0] if len(line.times) == 1 else slice(None)) for line in bundle.lines]
    grid = to_polylines([line.points[rows] for line, rows in lines]).cast_to_unstructured_grid()
    grid.point_data["time"] = np.concatenate([line.times[rows] for line, rows in lines])
    for key in ("sample", "particle", "end"):
        grid.cell_data[key] = np.array([getattr(line, key) for line in bundle.lines])
    for key, names in (("particles", bundle.particles), ("ends", bundle.ends)):
        for number, name in enumerate(names):
            grid.field_data[html.escape(f"{key}: {printable(name)}")] = [number]
    write_grid(path, grid)


def draw_paths(path: Path, bundle: Bundle) -> None:
    """Draw a map, and in 3D a section too. In 1D, position against time."""
    views = _VIEWS[bundle.outline.shape[2]]
    sides = np.ptp(bundle.outline, axis=(0, 1))
    shapes = [0.55 if up is None else sides[up] / sides[0] for up in views]
    shown = np.clip(shapes, _FLATTEST, 1 / _FLATTEST)
    width = min(7.0, 7.0 / shown.sum())
    with figure_at(path, max(width + 1, 6), width * shown.sum() + 0.7 * len(views) + 0.6) as figure:
        panels = figure.subplots(len(views), squeeze=False, height_ratios=[*shown])[:, 0]
        for axes, up, shape, ratio in zip(panels, views, shapes, shown, strict=True):
            _draw_view(axes, bundle, up)
            axes.set_box_aspect(ratio)
            if ratio != shape:
                axes.set_title("not to scale", loc="right", fontsize=9)
        handles, labels = panels[0].get_legend_handles_labels()
        labels = [shorten(label, 30) for label in labels]
        figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 3))


def _draw_view(axes: Axes, bundle: Bundle, up: int | None) -> None:
    def seen(line: Pathline) -> Floats:
        return np.c_[line.points[:, 0], line.times if up is None else line.points[:, up]]

    def name(text: str, at: Any, side: int) -> None:
        look = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.75}
        text, offset = shorten(text, 20), (0, 8 * side)
        place: Any = {"ha": "center", "va": "bottom" if side > 0 else "top"}
        axes.annotate(text, at, offset, textcoords="offset points", bbox=look, **place)

    if up is None:
        for x in np.unique(bundle.outline):
            axes.axvline(x, color=GREY, linewidth=1)
    else:
        outline = [*bundle.outline[:, :, [0, up]]]
        axes.add_collection(LineCollection(outline, color=GREY, linewidth=1))
    opacity = float(np.clip(4 / len(bundle.lines) ** 0.5, 0.3, 1))
    for k, end in enumerate(sorted({line.end for line in bundle.lines})):
        paths = [seen(line) for line in bundle.lines if line.end == end]
        colour = "black" if end == len(bundle.ends) - 1 else _COLOURS[k % len(_COLOURS)]
        axes.add_collection(LineCollection(paths, color=colour, linewidth=1, alpha=opacity))
        axes.plot(*np.transpose([path[-1] for path in paths]), ".", color=colour, markersize=4)
        axes.plot([], color=colour, label=f"{bundle.ends[end]} ({len(paths)})")
    for particle, start in {line.particle: seen(line)[0] for line in bundle.lines}.items():
        axes.plot(*start, "*", color="black", markersize=9)
        name(bundle.particles[particle], start, 1)
    for well, ends in bundle.wells.items():
        at = np.column_stack([ends[:, 0], np.zeros(len(ends)) if up is None else ends[:, up]])
        axes.plot(*at.T, "o-", color="black", markerfacecolor="white", markersize=5)
        name(well, at[at[:, 1].argmin()], 1 if up is None else -1)
    axes.margins(0.02)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=6)
    axes.set(xlabel="x", ylabel="time" if up is None else "xyz"[up])
