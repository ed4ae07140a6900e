"""Render the panels of a 2D or 3D picture with pyvista, each to an array of pixels."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
import numpy.typing as npt
import pyvista

from gslf_uq.arrays import Floats
from gslf_uq.output.panel import Panel
from gslf_uq.output.paraview import to_grid, to_polylines
from gslf_uq.output.snapshot import Snapshot

INK = "#1d2228"
_THINNEST = 1 / 8
_EYE = np.array([1.0, -1.5, 0.95])
# Where the cut-away's corner lies in the box: just off any plane of facets of a structured mesh.
_CUT = np.array([-0.1701, -0.0001, 0])


class View:
    """A camera on the bounding box, moved to the origin and scaled to a longest side of 1.

    OpenGL's single precision cannot hold map coordinates. An axis too short to see is stretched.
    """

    def __init__(self, points: Floats) -> None:
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        sides = (self.high - self.low) / (self.high - self.low).max()
        self.stretch = np.where(sides < _THINNEST, np.ceil(_THINNEST / sides), 1)
        self.sides = sides * self.stretch
        if len(sides) == 2:
            self.eye, self.frame = np.array([0.0, 0, 1]), np.eye(2, 3)
            self.width, self.height = self.sides + 0.006
        else:
            right = np.cross([0, 0, 1], _EYE)
            frame = np.array([right, np.cross(_EYE, right)])
            self.eye, self.frame = _EYE, frame / np.linalg.norm(frame, axis=1, keepdims=True)
            corners = np.array(list(product((-0.5, 0.5), repeat=3))) * self.sides
            self.width, self.height = np.ptp(corners @ self.frame.T, axis=0) + 0.02

    def place(self, points: Floats) -> Floats:
        return ((points - self.low) / (self.high - self.low) - 0.5) * self.sides


@cache
def _plotter() -> Any:
    """One window for all panels: opening it and compiling its shaders is most of the cost."""
    theme = pyvista.themes.DocumentTheme()
    plotter = pyvista.Plotter(off_screen=True, theme=theme, lighting="none")
    plotter.add_light(pyvista.Light(position=(0.3, -0.7, 1), light_type="scene light"))
    plotter.disable_anti_aliasing()  # panels are drawn at twice their size, then shrunk
    return plotter


def describe_renderer() -> str:
    """Name the renderer, after seeing it draw a triangle."""
    triangle = Snapshot(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]]))
    if not np.ptp(render(Panel("", triangle), View(triangle.points), 32)):
        raise RuntimeError("OpenGL draws nothing")
    window = _plotter().render_window
    lines = window.ReportCapabilities().splitlines()
    device = next((line.split(":", 1)[1] for line in lines if "renderer string" in line), "OpenGL")
    version = ".".join(map(str, pyvista.vtk_version_info))
    return f"{device.strip()}, through VTK {version} ({window.GetClassName()})"


def render(panel: Panel, view: View, pixels: int) -> npt.NDArray[np.uint8]:
    """An image, `pixels` wide, that spans exactly the view's width and height."""
    plotter = _plotter()
    plotter.suppress_rendering = True  # or each change below would render again
    plotter.clear_actors()
    snapshot, colouring = panel.snapshot, panel.colouring
    grid = to_grid(Snapshot(view.place(snapshot.points), snapshot.cells))
    look: dict[str, Any] = {"color": "white"}
    if colouring:
        (grid.point_data if colouring.on_points else grid.cell_data)["shade"] = colouring.shades()
        look = {"scalars": "shade", "cmap": colouring.palette, "clim": (0, 1)}
        look |= {"show_scalar_bar": False}
    size = 2 * pixels, 2 * max(1, round(pixels * view.height / view.width))
    cells_across = len(snapshot.cells) ** (1 / snapshot.dimension)
    line_width = float(np.clip(size[0] / cells_across / 10, 1, 2.5))
    if snapshot.dimension == 2:
        edges = {"show_edges": not colouring, "edge_color": INK, "line_width": line_width}
        plotter.add_mesh(grid, lighting=False, **look, **edges)
        # The outline also shows a slit, such as a sheet pile of no thickness.
        outline = _skin(grid).extract_feature_edges(180, manifold_edges=False, clear_data=True)
        plotter.add_mesh(outline.translate((0, 0, 1e-3)), color=INK, line_width=3)
    elif panel.streamlines:
        _add_streamlines(plotter, grid, [view.place(line) for line in panel.streamlines], look)
    else:
        _add_cut_away(plotter, grid, panel, look, line_width)
    plotter.window_size = size
    plotter.camera_position = [3 * view.eye, (0, 0, 0), view.frame[1]]
    plotter.camera.parallel_projection = True
    plotter.camera.parallel_scale = view.height / 2
    plotter.reset_camera_clipping_range()
    plotter.suppress_rendering = False
    plotter.render()
    fine = np.array(plotter.screenshot(return_img=True), dtype=np.uint16)
    rows = fine[::2] + fine[1::2]
    return ((rows[:, ::2] + rows[:, 1::2]) // 4).astype(np.uint8)


def _add_cut_away(
    plotter: Any, grid: Any, panel: Panel, look: dict[str, Any], line_width: float
) -> None:
    """Show the solid without the upright block that faces the camera."""
    corner = _CUT * np.ptp(grid.points, axis=0) + grid.center
    skin = _skin(grid)
    # Each surface, and the sides of the two cutting planes on which it is kept.
    for surface, kept in (
        (skin, [(1, 0, 0)]),
        (skin, [(-1, 0, 0), (0, -1, 0)]),
        (grid.slice("x", corner), [(0, 1, 0)]),
        (grid.slice("y", corner), [(-1, 0, 0)]),
    ):
        if not surface.n_cells:
            continue
        layers = [(surface, look | {"ambient": 0.7, "diffuse": 0.38})]
        lines = {"color": INK, "lighting": False, "line_width": 2}
        layers.append((surface.extract_feature_edges(40, manifold_edges=False), lines))
        if panel.colouring is None:
            layers.append((surface.extract_all_edges(), lines | {"line_width": line_width}))
        elif panel.contours:
            shades = np.asarray(panel.colouring.scale(panel.contours))
            layers.append((surface.contour(shades, "shade"), lines))
        for layer, options in layers:
            for normal in kept:
                layer = layer.clip(normal, corner) if layer.n_cells else layer
            if layer.n_cells:
                if layer.n_lines:
                    layer = layer.translate(1e-3 * _EYE)  # or the surface hides half of each line
                plotter.add_mesh(layer, **options)


def _add_streamlines(plotter: Any, grid: Any, lines: list[Floats], look: dict[str, Any]) -> None:
    """Show tubes, coloured like the grid, inside the domain's outline."""
    tubes = to_polylines(lines).sample(grid).tube(radius=0.003, n_sides=8)
    plotter.add_mesh(tubes, ambient=0.4, **look)
    skin = _skin(grid)
    plotter.add_mesh(skin, color="#b9c0c9", lighting=False, culling="front")
    if (outline := skin.extract_feature_edges(40, manifold_edges=False)).n_cells:
        plotter.add_mesh(outline.translate(1e-3 * _EYE), color="#555b63", line_width=2)


def _skin(grid: Any) -> Any:
    from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

    # pyvista's own method for this changes its arguments between the versions we support.
    extraction = vtkGeometryFilter()
    extraction.SetInputData(grid)
    extraction.Update()
    return pyvista.wrap(extraction.GetOutput())
