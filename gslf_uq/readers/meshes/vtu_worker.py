"""The worker that reads a .vtu or .pvtu file into NumPy's format: vtu_worker.py FILE OUT."""

import re
import sys
from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkIdList, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import VTK_POLYHEDRON
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader


def main(path: str, out: str) -> None:
    is_parallel = path.lower().endswith(".pvtu")
    reader = vtkXMLPUnstructuredGridReader() if is_parallel else vtkXMLUnstructuredGridReader()
    reader.SetFileName(path)
    vtkOutputWindow.SetInstance(log := vtkStringOutputWindow())
    reader.Update()
    grid = reader.GetOutput()
    # VTK goes on after most errors, with a part of the data.
    errors = re.findall(r"ERROR:.*\n\s*(?:vtk\w+ \(\w+\): )?(.*)", log.GetOutput())
    if errors or not grid.GetNumberOfCells() or not grid.GetNumberOfPoints():
        cause = [*errors, "it has no cells."][0]
        sys.exit(f"Refusal: it is no unstructured grid of VTK, or is truncated or damaged: {cause}")
    arrays = {
        "points": vtk_to_numpy(grid.GetPoints().GetData()),
        "nodes": vtk_to_numpy(grid.GetCells().GetConnectivityArray()),
        "starts": vtk_to_numpy(grid.GetCells().GetOffsetsArray()),
        "types": np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), np.int32),
    }
    stream, faces = vtkIdList(), list[int]()
    for cell in np.flatnonzero(arrays["types"] == VTK_POLYHEDRON).tolist():
        grid.GetFaceStream(cell, stream)
        faces += map(stream.GetId, range(stream.GetNumberOfIds()))
    arrays["faces"] = np.array(faces, np.int64)
    if (identities := grid.GetPointData().GetGlobalIds()) is not None:
        arrays["global ids"] = vtk_to_numpy(identities)
    for place, data in (("cell", grid.GetCellData()), ("point", grid.GetPointData())):
        for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
            key = f"{place} {array.GetName()}"
            if array.IsA("vtkStringArray") or array.IsA("vtkBitArray"):
                arrays[key] = np.array([*map(array.GetValue, range(array.GetNumberOfValues()))])
            elif array.IsNumeric():
                arrays[key] = vtk_to_numpy(array)
    # The points of the whole are those of its pieces, one piece after another.
    count, sizes = reader.GetNumberOfPieces(), []
    single = type(reader)()
    single.SetFileName(path)
    for piece in range(count if count > 1 else 0):
        single.UpdatePiece(piece, count, 0)
        sizes.append(single.GetOutput().GetNumberOfPoints())
    arrays["piece sizes"] = np.array(sizes, np.int64)
    with Path(out).open("wb") as result:
        np.savez(result, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
