"""The map, the variogram and the validation of a fit."""

from pathlib import Path

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from scipy import special

from gslf_uq.output.fit_summary import axis_name, value_name
from gslf_uq.output.plain import Results
from gslf_uq.output.style import BLUE, GREY, ORANGE, Plots, shorten


def write_fit_plots(folder: Path, results: Results) -> Plots:
    plots = Plots(folder)
    _map(plots, results)
    if results["variograms"]:
        _variograms(plots, results)
    _validation(plots, results)
    plots.remove_stale("variogram")
    return plots


def _dot_area(count: int) -> float:
    return float(np.clip(12000 / count, 6, 36))


def _map(plots: Plots, results: Results) -> None:
    points, values = (np.array(results["measurements"][key]) for key in ("points", "values"))
    names, extents = results["data"]["coordinates"], np.ptp(points, axis=0)
    caption = "The measured values at their places."
    views, area = [(0, 1)], _dot_area(len(values))
    scale = Normalize(*np.quantile(values, [0.01, 0.99]))  # so that no outlier takes all colours
    if len(names) == 1:
        points, names = np.column_stack([points, values]), [*names, value_name(results)]
    elif len(names) == 3:
        views += [(axis, 2) for axis in (0, 1) if extents[axis] > 0]
        caption = "The measured values from above and from the side. Some hide others."
    with plots.figure("map", caption, *((6.4, 4.8) if len(views) == 1 else (10.5, 3.4))) as fig:
        panels = fig.subplots(1, len(views), squeeze=False)[0]
        for axes, view in zip(panels, views, strict=True):
            dots = axes.scatter(*points[:, view].T, c=values, s=area, norm=scale, lw=0)
            axes.set(xlabel=shorten(names[view[0]]), ylabel=shorten(names[view[1]]))
            axes.ticklabel_format(useOffset=False, scilimits=(-4, 9))
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            if view[1] == 1 < len(extents) and extents[:2].max() < 5 * extents[:2].min():
                axes.set_aspect("equal", adjustable="datalim")
        fig.colorbar(dots, ax=panels, extend="both", label=shorten(value_name(results)))


def _variograms(plots: Plots, results: Results) -> None:
    variograms = results["variograms"]
    caption = (
        "The variogram. Larger dots hold more pairs. The curve is fitted to the values, not to the "
        "dots, which stray far from it at long distances even where the model is right."
    )
    with plots.figure("variogram", caption, 3.4 + 2.4 * len(variograms), 3.8) as figure:
        panels = figure.subplots(1, len(variograms), squeeze=False, sharey=True)[0]
        for axes, variogram in zip(panels, variograms, strict=True):
            areas = 8 + 50 * np.array(variogram["pairs"]) / max(variogram["pairs"])
            curve = variogram["model_distance"], variogram["model_semivariance"]
            axes.plot(*curve, color=ORANGE, label="fit, with its noise")
            dots = variogram["distance"], variogram["semivariance"]
            axes.scatter(*dots, s=areas, color=BLUE, lw=0, zorder=3, label="pairs of values")
            axis = variogram["axis"]
            along = "" if axis is None else f" along {shorten(axis_name(results, axis))}"
            axes.set(xlabel=f"distance{along}", xlim=(0, None))
            axes.grid()
        panels[0].set(ylabel="half the mean squared difference", ylim=(0, None))
        panels[-1].legend(loc="lower right")


def _validation(plots: Plots, results: Results) -> None:
    values, predictions, deviations = (
        np.array(results["measurements"][key])
        for key in ("values", "predictions", "prediction_deviations")
    )
    scores = (values - predictions) / deviations
    outside = np.abs(scores) > special.ndtri(0.975)
    ranks = scores.argsort().argsort()
    quantiles = special.ndtri((ranks + 0.5) / len(scores))
    name = shorten(value_name(results))
    pairs = [(predictions, values), (quantiles, scores)]
    caption = (
        "Leave-one-out validation. On the right, the errors follow the line if they are Gaussian "
        "and as large as the model says."
    )
    with plots.figure("validation", caption, 8.6, 3.9) as figure:
        left, right = figure.subplots(1, 2)
        for axes, (x, y) in zip((left, right), pairs, strict=True):
            axes.axline((x.mean(), x.mean()), slope=1, color=GREY, lw=1)
            for chosen, colour, label in ((~outside, BLUE, "within"), (outside, ORANGE, "outside")):
                area, label = _dot_area(len(x)) / 2 + 2, f"{label} the 95% interval"
                axes.scatter(x[chosen], y[chosen], s=area, color=colour, lw=0, label=label)
            axes.grid()
        left.set(xlabel="predicted from the other places", ylabel=f"measured {name}")
        right.set(xlabel="normal quantile", ylabel="error in standard deviations")
        right.legend(loc="upper left")
