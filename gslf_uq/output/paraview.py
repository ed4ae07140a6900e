"""ParaView files. Only VTK's data and XML modules are loaded, and they need no GL library."""

import html
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats, Indices
from gslf_uq.output.files import replace_file
from gslf_uq.output.snapshot import Snapshot

if TYPE_CHECKING:
    import pyvista


def write_snapshot(path: Path | str, snapshot: Snapshot) -> Path:
    """Write a mesh and its arrays as one compressed file, without loss.

    Args:
        path: The `.vtu` file to write.
        snapshot: The mesh with its arrays.

    Returns:
        The path.
    """
    return write_grid(path, to_grid(snapshot))


def write_grid(path: Path | str, grid: "pyvista.UnstructuredGrid") -> Path:
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    # Python does the writing, so that a full disk raises OSError where VTK would only log it.
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.SetCompressionLevel(1)
    writer.WriteToOutputStringOn()
    writer.Write()
    replace_file(Path(path), writer.GetOutputString())
    return Path(path)


def write_series(path: Path | str, snapshots: Iterable[Snapshot]) -> Path:
    """Write a series that ParaView can play.

    Args:
        path: The file `NAME.pvd`. The steps go into the folder `NAME` beside it.
        snapshots: The steps, at the times 0, 1, 2, ...

    Returns:
        The path.
    """
    path = Path(path)
    folder = path.with_suffix("")
    # What is left of an earlier, longer series would pass for part of this one.
    for earlier in [path, *folder.glob("step-*.vtu")]:
        earlier.unlink(missing_ok=True)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for step, snapshot in enumerate(snapshots):
        file = write_snapshot(folder / f"step-{step:04d}.vtu", snapshot)
        name = f"{folder.name}/{file.name}"
        ElementTree.SubElement(collection, "DataSet", timestep=str(step), part="0", file=name)
    ElementTree.indent(root)
    replace_file(path, ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
    return path


def to_grid(snapshot: Snapshot) -> "pyvista.UnstructuredGrid":
    """Convert to VTK's conventions: three components, and cells of positive volume."""
    import pyvista

    kinds = {1: pyvista.CellType.LINE, 2: pyvista.CellType.TRIANGLE, 3: pyvista.CellType.TETRA}
    grid = pyvista.UnstructuredGrid(
        {kinds[snapshot.dimension]: _oriented(snapshot)}, padded(snapshot.points.astype(float))
    )
    for target, arrays in (
        (grid.point_data, snapshot.point_data),
        (grid.cell_data, snapshot.cell_data),
    ):
        for name, values in arrays.items():
            # VTK's writer puts names into its XML as they are.
            target.set_array(padded(values), html.escape(name))
    if "solution" in snapshot.point_data:
        grid.point_data.active_scalars_name = "solution"
    return grid


def to_polylines(lines: Sequence[Floats]) -> "pyvista.PolyData":
    """Convert paths, each of two points or more, to VTK's lines."""
    import pyvista

    ends = np.cumsum([0, *map(len, lines)])
    cells = np.concatenate([[stop - start, *range(start, stop)] for start, stop in pairwise(ends)])
    return pyvista.PolyData(padded(np.concatenate(lines)), lines=cells)


def _oriented(snapshot: Snapshot) -> Indices:
    cells = snapshot.cells.astype(np.int64)
    corners = snapshot.points[cells]
    inverted = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    return cells


def padded(values: npt.NDArray[Any]) -> npt.NDArray[Any]:
    return values if values.ndim == 1 else np.pad(values, ((0, 0), (0, 3 - values.shape[1])))
