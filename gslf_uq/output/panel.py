"""One panel of a picture: what it shows, and on which colour scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize

from gslf_uq.arrays import Floats
from gslf_uq.output.snapshot import Snapshot

_HIGH_CONTRAST = 50
_MOST_DECADES = 12


@dataclass(frozen=True)
class Colouring:
    """A number for each point or each cell, and the scale that turns it into a colour."""

    values: Floats
    on_points: bool
    palette: Colormap
    scale: Normalize
    low: float
    high: float

    @property
    def constant(self) -> bool:
        return self.low == self.high

    @property
    def logarithmic(self) -> bool:
        return isinstance(self.scale, LogNorm)

    def shades(self) -> Floats:
        """The values' places on the colour bar, from 0 to 1."""
        return np.ma.filled(self.scale(self.values.clip(self.low, self.high)), np.nan)


@dataclass(frozen=True)
class Panel:
    """An array in colour or, without `colouring`, the mesh; or in 3D the streamlines alone."""

    title: str
    snapshot: Snapshot
    colouring: Colouring | None = None
    contours: Sequence[float] = ()
    streamlines: Sequence[Floats] = ()


def colour_array(snapshot: Snapshot, name: str) -> Colouring:
    """Choose the colours for an array from its name and range."""
    on_points = name in snapshot.point_data
    values = (snapshot.point_data if on_points else snapshot.cell_data)[name].astype(float)
    if values.ndim == 2:
        values = np.hypot.reduce(np.abs(values), axis=1)
    finite = np.isfinite(values)
    low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0, 0)
    noise = 1e-7
    if name == "darcy_flux" and not on_points and finite.all():
        # Singular corners and still water would take up the whole scale.
        low, high = np.quantile(
            values, [0.01, 0.999], weights=snapshot.volumes(), method="inverted_cdf"
        )
        low, high = (low, high) if high > 1.01 * low else (values.min(), values.max())
        noise = 1e-5
    palette = _palette(name)
    if high - low <= noise * max(abs(low), abs(high)):
        margin = abs(high) or 1
        scale = Normalize(high - margin, high + margin)
        return Colouring(values, on_points, palette, scale, high, high)
    multiplicative = name.startswith("coefficient") or name in ("darcy_flux", "indicator")
    if multiplicative and low >= 0:
        least = max(low or values[values > 0].min(), high / 10**_MOST_DECADES)
        if high > _HIGH_CONTRAST * least:
            return Colouring(values, on_points, palette, LogNorm(least, high), least, high)
    return Colouring(values, on_points, palette, Normalize(low, high), low, high)


def _palette(name: str) -> Colormap:
    # Head and flux lie beneath dark lines, so their palettes stop short of the dark ends.
    if name in ("solution", "solution_mean"):
        return ListedColormap(colormaps["RdYlBu_r"](np.linspace(0.12, 0.88, 256)), "head")
    if name == "darcy_flux":
        return ListedColormap(colormaps["YlGnBu"](np.linspace(0.05, 0.64, 256)), "flux")
    return colormaps["magma" if name.endswith(("_std", "_standard_error")) else "viridis"]
