"""The program that reads a .vtu or .pvtu file: vtu_worker.py FILE.

It writes the arrays to its output in NumPy's format. VTK's complaints go to its error output.
"""

import io
import sys

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader


def main(path: str) -> None:
    is_parallel = path.lower().endswith(".pvtu")
    reader = vtkXMLPUnstructuredGridReader() if is_parallel else vtkXMLUnstructuredGridReader()
    reader.SetFileName(path)
    reader.Update()
    grid = reader.GetOutput()
    if not grid.GetNumberOfCells() or not grid.GetNumberOfPoints():
        sys.exit("it has no cells.")
    arrays = {
        "points": vtk_to_numpy(grid.GetPoints().GetData()),
        "nodes": vtk_to_numpy(grid.GetCells().GetConnectivityArray()),
        "starts": vtk_to_numpy(grid.GetCells().GetOffsetsArray()),
        "types": np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), np.int32),
        "pieces": np.array(reader.GetNumberOfPieces()),
    }
    for place, data in (("cell", grid.GetCellData()), ("point", grid.GetPointData())):
        for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
            key = f"{place} {array.GetName()}"
            if array.IsA("vtkStringArray") or array.IsA("vtkBitArray"):
                arrays[key] = np.array([*map(array.GetValue, range(array.GetNumberOfValues()))])
            elif array.IsNumeric():
                arrays[key] = vtk_to_numpy(array)
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays)
    sys.stdout.buffer.write(archive.getbuffer())


if __name__ == "__main__":
    main(*sys.argv[1:])
