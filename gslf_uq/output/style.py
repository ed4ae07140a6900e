"""The look that all plots and pictures share."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from matplotlib import style, ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from gslf_uq.output.files import replace_file
from gslf_uq.output.plain import printable

DPI = 140
# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555b63"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SETTINGS: dict[str, Any] = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 7),
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "grid.color": "#e4e6e9",
    "legend.fontsize": 9,
    "legend.edgecolor": "none",
}


@contextmanager
def figure_at(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure, sized in inches, that is saved as a PNG. The caller's pyplot is left alone."""
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(width, height), dpi=DPI, layout="compressed")
        yield figure
        png = io.BytesIO()
        figure.savefig(png, format="png")
    replace_file(path, png.getvalue())


class Plots(list[tuple[str, Path]]):
    """The captions and paths of the plots that have been drawn into a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def figure(self, name: str, caption: str, *size: float) -> AbstractContextManager[Figure]:
        self.append((caption, self._folder / f"{name}.png"))
        return figure_at(self[-1][1], *size)

    def remove_stale(self, *names: str) -> None:
        """Delete what an earlier report left under these names, unless it was drawn anew."""
        for path in {self._folder / f"{name}.png" for name in names} - {path for _, path in self}:
            path.unlink(missing_ok=True)


def label_log(axis: Axis) -> None:
    """Label a logarithmic axis, whose limits are set, in plain text and at a fitting density."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high) - math.log10(low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif decades < 2.4:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=99))

    def label(value: float, _: int) -> str:
        if low >= 1e-4 and high < 1e5:
            return f"{value:g}"
        mantissa, exponent = f"{value:.5e}".split("e")
        power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
        return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"

    axis.set_major_formatter(ticker.FuncFormatter(label))
    axis.set_minor_formatter(ticker.NullFormatter())


def shorten(text: str, length: int = 44) -> str:
    """A user's text as a label: printable, and cut off if long."""
    text = printable(text)
    return text if len(text) <= length else text[: length - 1] + "…"
