"""The panels of each picture. This runs in the drawing process, on behalf of `pictures`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.ticker import MaxNLocator

from gslf_uq.output.layout import draw_panels
from gslf_uq.output.panel import Panel, colour_array
from gslf_uq.output.scene import describe_renderer
from gslf_uq.output.snapshot import Snapshot
from gslf_uq.output.streamlines import trace_streamlines

__all__ = ["describe_renderer", "draw_arrays", "draw_flow", "draw_meshes"]


def draw_meshes(path: Path, coefficient: Snapshot, meshes: Mapping[str, Snapshot]) -> None:
    panels = [Panel(title, mesh) for title, mesh in meshes.items()]
    if "coefficient" in {*coefficient.point_data, *coefficient.cell_data}:
        colouring = colour_array(coefficient, "coefficient")
        panels.insert(0, Panel("coefficient", coefficient, colouring))
    draw_panels(path, panels)


def draw_arrays(path: Path, snapshot: Snapshot, names: Sequence[str]) -> None:
    draw_panels(path, [Panel(name, snapshot, colour_array(snapshot, name)) for name in names])


def draw_flow(path: Path, snapshot: Snapshot) -> None:
    head, flux = colour_array(snapshot, "solution"), colour_array(snapshot, "darcy_flux")
    if snapshot.dimension == 1:
        signed = replace(snapshot, cell_data={"signed": snapshot.cell_data["darcy_flux"].ravel()})
        flux = colour_array(signed, "signed")
        draw_panels(path, [Panel("head", snapshot, head), Panel("Darcy flux", snapshot, flux)])
        return
    contours, lines = [], []
    if not head.constant:  # or both would trace the solver's rounding errors
        margin = 1e-3 * (head.high - head.low)
        ticks = MaxNLocator(16, steps=[1, 2, 2.5, 5, 10]).tick_values(head.low, head.high)
        contours = [tick for tick in ticks if head.low + margin < tick < head.high - margin]
        lines = trace_streamlines(snapshot, 24 if snapshot.dimension == 2 else 64)
    panels = [Panel("head", snapshot, head, contours)]
    if snapshot.dimension == 2:
        panels.append(Panel("|Darcy flux| and streamlines", snapshot, flux, streamlines=lines))
    else:
        panels.append(Panel("|Darcy flux|", snapshot, flux))
        if lines:
            panels.append(Panel("streamlines, by head", snapshot, head, streamlines=lines))
    draw_panels(path, panels)
