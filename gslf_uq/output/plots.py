"""The plots of a study's results."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gslf_uq.arrays import Floats
from gslf_uq.choices import MULTILEVEL
from gslf_uq.output.digits import half_width
from gslf_uq.output.plain import Results
from gslf_uq.output.style import BLUE, GREEN, GREY, ORANGE, PURPLE, Plots, label_log, shorten
from gslf_uq.output.tables import featured, without_ends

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
# Key of a level: its title, and the sign of its rate as a power of h.
_PER_LEVEL = {"mean": ("|mean|", 1), "variance": ("variance", 1), "cost": ("cost per sample", -1)}
_MOST_TABLES = 6
_PRIOR = "#b9bfc6"


def write_plots(folder: Path, results: Results) -> Plots:
    """Draw each plot for which there are numbers."""
    plots = Plots(folder)
    if results["kind"] == "convergence":
        _errors(plots, results)
    else:
        for draw in (_observations, _thresholds, _distributions, _levels):
            draw(plots, results)
    plots.remove_stale(*(name for name, *_ in _ABSCISSAE))
    plots.remove_stale("observations", "thresholds", "histograms", "distributions", "levels")
    return plots


def _column(levels: list[dict[str, Any]], key: str) -> Floats:
    """The magnitudes under `key`, with NaN where a logarithmic axis could show nothing."""
    return np.array([abs(level[key] or np.nan) for level in levels], dtype=float)


def _errors(plots: Plots, results: Results) -> None:
    for name, key, power, label, rate_key, rate_name in _ABSCISSAE:
        curves = {}
        for method, entry in results["methods"].items():
            # Results that were written without the level's own h have the mean size of its cells.
            levels = [{"level_h": level["h"]} | level for level in entry["levels"]]
            if shown := [level for level in levels if level[key] and level["rmse"]]:
                curves[method] = shown
        if not curves:
            continue
        with plots.figure(name, f"RMSE against {label}, with 95% intervals.", 4.8, 4.2) as figure:
            axes = figure.subplots()
            for method, levels in curves.items():
                rate, (colour, marker) = results["methods"][method].get(rate_key), _METHODS[method]
                legend = f"{method}, {rate_name} {rate:z.2f}" if rate else method
                x, rmse = _column(levels, key) ** power, _column(levels, "rmse")
                axes.plot(x, rmse, marker=marker, markersize=5, color=colour, label=legend)
                for at, level in zip(x, levels, strict=True):
                    # From end to end, as a bootstrap interval need not contain its estimate.
                    if half_width(level["rmse_ci"]):
                        axes.plot([at, at], level["rmse_ci"], marker="_", color=colour, linewidth=1)
            if floor := (results["reference"] or {}).get("error"):
                axes.axhline(floor, color=GREY, linestyle="--", label="reference's own error")
            error = f"RMSE in the {results.get('norm', 'H¹')} norm"
            axes.set(xscale="log", yscale="log", xlabel=label, ylabel=error)
            label_log(axes.xaxis)
            label_log(axes.yaxis)
            axes.grid()
            figure.legend(loc="outside upper center", ncols=2, columnspacing=1)


def _distributions(plots: Plots, results: Results) -> None:
    quantities, total = featured(results).items(), len(without_ends(results))
    if shown := {name: q for name, q in quantities if q["histogram"]}:
        file, draw = "histograms", _draw_histogram
        caption = "Histograms. The line marks the mean, and the band its 95% interval."
    elif shown := {name: q for name, q in quantities if np.ptp(q.get("percentiles") or 0)}:
        file, draw = "distributions", _draw_distribution
        caption = "Distribution functions, with 95% intervals of quantiles. The line is the mean."
    else:
        return
    caption += f" These are {len(quantities)} of {total:,} quantities." * (len(quantities) < total)
    rows = math.ceil(len(shown) / 3)
    columns = math.ceil(len(shown) / rows)
    with plots.figure(file, caption, max(3.8 * columns, 5), 2.9 * rows) as figure:
        for place, (name, quantity) in enumerate(shown.items(), start=1):
            axes = figure.add_subplot(rows, columns, place, title=shorten(name, 36))
            draw(axes, quantity)
            axes.locator_params(axis="x", nbins=5)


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


def _levels(plots: Plots, results: Results) -> None:
    levels = [level for level in results["levels"] if level["samples"]]
    if results["estimator"] not in MULTILEVEL or not levels:
        return
    caption = (
        f"The levels of {results['target']}. An open marker is the quantity itself; "
        "full ones are differences between levels."
    )
    with plots.figure("levels", caption, 9, 5.8) as figure:
        for axes, key in zip(figure.subplots(2, 2).flat, [*_PER_LEVEL, "samples"], strict=True):
            (title, sign), rate = _PER_LEVEL.get(key, (key, 0)), (results["rates"] or {}).get(key)
            _draw_levels(axes, levels, key, None if rate is None else sign * rate)
            axes.set(title=title, xlabel="level")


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
    label_log(axes.yaxis)
    axes.grid()


def _observations(plots: Plots, results: Results) -> None:
    """Draw a panel for each key of [observations], since their units differ."""
    tables: dict[str, list[Results]] = {}
    for each in results.get("observations") or ():
        tables.setdefault(each["table"], []).append(each)
    if not (shown := sorted(tables.items(), key=lambda item: -len(item[1]))[:_MOST_TABLES]):
        return
    columns, rows = min(len(shown), 3), (len(shown) + 2) // 3
    caption = "Observed against simulated values. A bar holds nine samples of ten."
    with plots.figure("observations", caption, max(3.8 * columns, 4.8), 3.9 * rows + 0.3) as figure:
        for place, (name, table) in enumerate(shown, start=1):
            axes = figure.add_subplot(rows, columns, place)
            _draw_observed(axes, table)
            axes.set(title=shorten(name, 36), xlabel="observed", ylabel="simulated")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _draw_observed(axes: Axes, table: list[Results]) -> None:
    observed, noise = np.array([each["value"] for each in table]), table[0]["noise"]
    ends = np.array([observed.min() - 4 * noise, observed.max() + 4 * noise])
    band = ends - 2 * noise, ends + 2 * noise
    axes.fill_between(ends, *band, color=ORANGE, alpha=0.2, lw=0, label="±2 noise")
    axes.plot(ends, ends, color=ORANGE, linewidth=0.8)
    for key, colour, label in (("prior_band", _PRIOR, "prior"), ("band", BLUE, "posterior")):
        low, high = np.array([each[key] for each in table]).T
        axes.vlines(observed, low, high, color=colour, linewidth=1.6, label=label)
    axes.plot(observed, [each["simulated"] for each in table], "o", color=BLUE, markersize=3.5)
    axes.locator_params(nbins=5)


def _thresholds(plots: Plots, results: Results) -> None:
    if results["estimator"] != "subset" or len(results["stages"]) < 2:
        return
    caption = "The thresholds of the first replicate, and the event with its 95% interval."
    stages, event = results["stages"][1:], results["quantities"][results["target"]]
    margins, shares = [s["margin"] for s in stages], np.exp([s["log_mass"] for s in stages])
    # The margin of a factor that is merely true or false has no size.
    shown = np.abs(margins) < 1e99
    with plots.figure("thresholds", caption, 4.8, 3.8) as figure:
        axes = figure.subplots()
        axes.plot(np.compress(shown, margins), shares[shown], "o-", color=BLUE, label="thresholds")
        axes.axvline(0, color=GREY, linewidth=0.8)
        if event["mean"]:
            axes.plot(0, event["mean"], "D", color=ORANGE, label="the event")
        if event["ci"] and event["ci"][0]:
            axes.plot([0, 0], event["ci"], marker="_", color=ORANGE)
        axes.set(yscale="log", xlabel="margin", ylabel="probability of more")
        axes.set_title(shorten(results["target"], 36))
        label_log(axes.yaxis)
        axes.locator_params(axis="x", nbins=5)
        axes.grid()
        axes.legend()
