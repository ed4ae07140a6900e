"""Observed against simulated values, and the way to a rare event."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from gslf_uq.output.plain import Results, printable
from gslf_uq.output.style import BLUE, GREY, ORANGE, figure_at, label_logarithmic, shorten

_MOST_PANELS = 6
_PRIOR = "#b9bfc6"


def draw_observations(path: Path, results: Results) -> Path:
    """A panel for each key of [observations], since their units differ."""
    tables: dict[str, list[Results]] = {}
    for each in results["observations"]:
        tables.setdefault(each["table"], []).append(each)
    shown = sorted(tables.items(), key=lambda item: -len(item[1]))[:_MOST_PANELS]
    columns, rows = min(len(shown), 3), (len(shown) + 2) // 3
    with figure_at(path, max(3.8 * columns, 4.8), 3.9 * rows + 0.3) as figure:
        for place, (name, table) in enumerate(shown, start=1):
            axes = figure.add_subplot(rows, columns, place)
            _draw_table(axes, table)
            axes.set(title=shorten(printable(name), 36), xlabel="observed", ylabel="simulated")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return path


def _draw_table(axes: Axes, table: list[Results]) -> None:
    observed, noise = np.array([each["value"] for each in table]), table[0]["noise"]
    ends = np.array([observed.min() - 4 * noise, observed.max() + 4 * noise])
    axes.fill_between(
        ends, ends - 2 * noise, ends + 2 * noise, color=ORANGE, alpha=0.2, lw=0, label="±2 noise"
    )
    axes.plot(ends, ends, color=ORANGE, linewidth=0.8)
    for key, colour, label in (("prior_band", _PRIOR, "prior"), ("band", BLUE, "posterior")):
        low, high = np.array([each[key] for each in table]).T
        axes.vlines(observed, low, high, color=colour, linewidth=1.6, label=label)
    axes.plot(observed, [each["simulated"] for each in table], "o", color=BLUE, markersize=3.5)
    axes.locator_params(nbins=5)


def draw_thresholds(path: Path, results: Results) -> Path:
    stages, event = results["stages"][1:], results["quantities"][results["target"]]
    margins, shares = [s["margin"] for s in stages], np.exp([s["log_mass"] for s in stages])
    # The margin of a factor that is merely true or false has no size.
    shown = np.abs(margins) < 1e99
    with figure_at(path, 4.8, 3.8) as figure:
        axes = figure.subplots()
        axes.plot(np.compress(shown, margins), shares[shown], "o-", color=BLUE, label="thresholds")
        axes.axvline(0, color=GREY, linewidth=0.8)
        if event["mean"]:
            axes.plot(0, event["mean"], "D", color=ORANGE, label="the event")
        if event["ci"] and event["ci"][0]:
            axes.plot([0, 0], event["ci"], marker="_", color=ORANGE)
        axes.set(yscale="log", xlabel="margin", ylabel="probability of more")
        axes.set_title(shorten(printable(results["target"]), 36))
        label_logarithmic(axes.yaxis)
        axes.locator_params(axis="x", nbins=5)
        axes.grid()
        axes.legend()
    return path
