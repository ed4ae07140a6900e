"""The plots of a study's results."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gslf_uq.arrays import Floats
from gslf_uq.choices import MULTILEVEL
from gslf_uq.output.digits import half_width
from gslf_uq.output.plain import Results, printable
from gslf_uq.output.sequential_plots import draw_observations, draw_thresholds
from gslf_uq.output.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    figure_at,
    label_logarithmic,
    shorten,
)
from gslf_uq.output.water_summary import featured, without_ends

type Plot = tuple[str, Path]

_METHODS = {
    "uniform": (BLUE, "o"),
    "adaptive": (ORANGE, "s"),
    "fitted": (GREEN, "^"),
    "fitted-adaptive": (PURPLE, "D"),
}
# File name, key of a level, its power, axis label, and key and name of the rate in the legend.
_ABSCISSAE = (
    ("rmse_h", "level_h", -1, "1/h of the level", "rate_h", "rate in h"),
    ("rmse_dofs", "dofs", 1, "unknowns", "rate", "rate in cells"),
    ("rmse_time", "seconds", 1, "seconds per sample", "", ""),
)
# Key of a level, title, sign of its rate as a power of h.
_PER_LEVEL = (
    ("mean", "|mean|", 1),
    ("variance", "variance", 1),
    ("cost", "cost per sample", -1),
    ("samples", "samples", 0),
)


def write_plots(folder: Path, results: Results) -> list[Plot]:
    """Draw each plot for which there are numbers; return the captions and paths."""
    draw = _convergence if results["kind"] == "convergence" else _estimate
    plots = list(draw(folder, results))
    ours = [*(name for name, *_ in _ABSCISSAE), "histograms", "distributions", "levels"]
    ours += ["observations", "thresholds"]
    for stale in {folder / f"{name}.png" for name in ours} - {path for _, path in plots}:
        stale.unlink(missing_ok=True)
    return plots


def _column(levels: list[dict[str, Any]], key: str) -> Floats:
    """The magnitudes under `key`, with NaN where a logarithmic axis could show nothing."""
    return np.array([abs(level[key] or np.nan) for level in levels], dtype=float)


def _convergence(folder: Path, results: Results) -> Iterator[Plot]:
    # Results that were written without the level's own h have only the mean size of its cells.
    all_levels = {
        method: [{"level_h": level["h"]} | level for level in entry["levels"]]
        for method, entry in results["methods"].items()
    }
    for name, key, power, label, rate_key, rate_name in _ABSCISSAE:
        curves = {
            method: shown
            for method, levels in all_levels.items()
            if (shown := [level for level in levels if level[key] and level["rmse"]])
        }
        if not curves:
            continue
        path = folder / f"{name}.png"
        with figure_at(path, 4.8, 4.2) as figure:
            axes = figure.subplots()
            for method, levels in curves.items():
                rate = results["methods"][method].get(rate_key)
                legend = f"{method}, {rate_name} {rate:z.2f}" if rate else method
                _draw_errors(axes, _column(levels, key) ** power, levels, method, legend)
            _draw_reference(axes, results["reference"] or {})
            error = f"RMSE in the {results.get('norm', 'H¹')} norm"
            axes.set(xscale="log", yscale="log", xlabel=label, ylabel=error)
            label_logarithmic(axes.xaxis)
            label_logarithmic(axes.yaxis)
            axes.grid()
            figure.legend(loc="outside upper center", ncols=2, columnspacing=1)
        yield f"RMSE against {label}, with 95% intervals.", path


def _draw_errors(
    axes: Axes, x: Floats, levels: list[dict[str, Any]], method: str, legend: str
) -> None:
    colour, marker = _METHODS[method]
    axes.plot(x, _column(levels, "rmse"), marker=marker, markersize=5, color=colour, label=legend)
    for position, level in zip(x, levels, strict=True):
        # Drawn from end to end, as a bootstrap interval need not contain its estimate.
        if half_width(level["rmse_ci"]):
            axes.plot([position] * 2, level["rmse_ci"], marker="_", color=colour, linewidth=1)


def _draw_reference(axes: Axes, reference: dict[str, Any]) -> None:
    if reference.get("error"):
        axes.axhline(reference["error"], color=GREY, linestyle="--", label="reference's own error")


def _estimate(folder: Path, results: Results) -> Iterator[Plot]:
    quantities, total = featured(results).items(), len(without_ends(results))
    some = f" These are {len(quantities)} of {total:,} quantities." * (len(quantities) < total)
    if results.get("observations"):
        path = draw_observations(folder / "observations.png", results)
        yield "Observed against simulated values. A bar holds nine samples of ten.", path
    if results["estimator"] == "subset" and len(results["stages"]) > 1:
        path = draw_thresholds(folder / "thresholds.png", results)
        yield "The thresholds of the first wave, and the event with its 95% interval.", path
    if binned := {name: q for name, q in quantities if q["histogram"]}:
        path = _draw_each(folder / "histograms.png", binned, _draw_histogram)
        yield f"Histograms. The line marks the mean, and the band its 95% interval.{some}", path
    elif spread := {name: q for name, q in quantities if np.ptp(q.get("percentiles") or 0)}:
        path = _draw_each(folder / "distributions.png", spread, _draw_distribution)
        caption = "Distribution functions, with 95% intervals of quantiles. The line is the mean."
        yield caption + some, path
    levels = [level for level in results["levels"] if level["samples"]]
    if results["estimator"] in MULTILEVEL and levels:
        path = folder / "levels.png"
        with figure_at(path, 9, 5.8) as figure:
            for axes, (key, title, sign) in zip(
                figure.subplots(2, 2).flat, _PER_LEVEL, strict=True
            ):
                rate = (results["rates"] or {}).get(key)
                _draw_levels(axes, levels, key, None if rate is None else sign * rate)
                axes.set(title=title, xlabel="level")
        caption = (
            f"The levels of {results['target']}. An open marker is the quantity itself; "
            "full ones are differences between levels."
        )
        yield caption, path


def _draw_each(path: Path, quantities: dict[str, Any], draw: Callable[..., None]) -> Path:
    rows = math.ceil(len(quantities) / 3)
    columns = math.ceil(len(quantities) / rows)
    with figure_at(path, max(3.8 * columns, 5), 2.9 * rows) as figure:
        for index, (name, quantity) in enumerate(quantities.items(), start=1):
            axes = figure.add_subplot(rows, columns, index)
            draw(axes, quantity)
            axes.set(title=shorten(printable(name), 36))
            axes.locator_params(axis="x", nbins=5)
    return path


def _draw_distribution(axes: Axes, quantity: dict[str, Any]) -> None:
    shares = np.arange(1, 100) / 100
    if before := quantity.get("prior", {}).get("percentiles"):
        axes.plot(before, shares, "--", color=GREY, label="prior")
    axes.plot(quantity["percentiles"], shares, color=BLUE, label="posterior")
    if before:
        axes.legend(loc="lower right")
    for share, ci in (quantity["quantiles_ci"] or {}).items():
        if ci:
            axes.plot(ci, [float(share)] * 2, marker="|", color="black", linewidth=1)
    axes.axvline(quantity["mean"], color=ORANGE)
    axes.set(ylabel="probability of less", ylim=(0, 1), yticks=[0, 0.1, 0.5, 0.9, 1])
    axes.grid()


def _draw_histogram(axes: Axes, quantity: dict[str, Any]) -> None:
    edges = np.array(quantity["histogram"]["edges"], dtype=float)
    counts = quantity["histogram"]["counts"]
    # The outline keeps a bin of no width visible.
    axes.bar(edges[:-1], counts, np.diff(edges), align="edge", color="#8fbfdc", edgecolor=BLUE)
    if quantity["mean"] is not None:
        axes.axvline(quantity["mean"], color=ORANGE)
    if half_width(quantity["ci"]):
        axes.axvspan(*quantity["ci"], color=ORANGE, alpha=0.2, linewidth=0)
    axes.set(ylabel="samples")
    axes.locator_params(axis="y", integer=True)


def _draw_levels(axes: Axes, levels: list[dict[str, Any]], key: str, power: float | None) -> None:
    numbers = np.array([level["level"] for level in levels])
    values = _column(levels, key)
    axes.set(xticks=numbers, xlim=(numbers[0] - 0.3, numbers[-1] + 0.3))
    shown = np.isfinite(values)
    for level in levels:
        if not level[key]:
            word = "n/a" if level[key] is None else "0"
            axes.text(level["level"], 0.03, word, ha="center", transform=axes.get_xaxis_transform())
    if not shown.any():
        axes.set_yticks([])
        return
    axes.plot(numbers[:1], values[:1], "o", color=BLUE, markerfacecolor="white")
    axes.plot(numbers[1:], values[1:], "o-", color=BLUE)
    # Level 0 has the mesh size of level 1, so their difference lies on no line in h.
    on_line = shown & (numbers > max(numbers[0], 1))
    if power is not None and on_line.sum() > 1:
        line = 0.5 ** (power * numbers[on_line])
        line *= np.exp(np.log(values[on_line] / line).mean())
        axes.plot(numbers[on_line], line, "--", color=ORANGE, label=f"h^{power:z.2f}")
        axes.legend()
    axes.set_yscale("log")
    label_logarithmic(axes.yaxis)
    axes.grid()
