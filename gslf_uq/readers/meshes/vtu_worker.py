"""The program that reads a .vtu or .pvtu file: vtu_worker.py FILE.

It writes the arrays to its output in NumPy's format. VTK's complaints go to its error output.
"""

import io
import sys

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkIdList
from vtkmodules.vtkCommonDataModel import VTK_POLYHEDRON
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
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays)
    sys.stdout.buffer.write(archive.getbuffer())


if __name__ == "__main__":
    main(*sys.argv[1:])
