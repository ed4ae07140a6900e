import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista

from gslf_uq.errors import InputError
from gslf_uq.output.paraview import write_series, write_snapshot
from gslf_uq.output.snapshot import Snapshot


@pytest.mark.parametrize(("dimension", "cell_type"), [(1, 3), (2, 5), (3, 10)])
def test_a_snapshot_reads_back_exactly(tmp_path, box, dimension, cell_type):
    odd_name = 'Größe <"a"> & b'
    snapshot = box(
        dimension,
        3,
        {"solution": lambda x: np.sin(x.sum(axis=1)), odd_name: lambda x: x[:, 0]},
        {"darcy_flux": lambda x: 1e-12 * x, "region": lambda x: (3 * x[:, 0]).astype(np.int32)},
        shift=5_612_000.123,
    )
    cells = snapshot.cells.copy()
    grid = pyvista.read(write_snapshot(tmp_path / "new ü" / "a.vtu", snapshot))

    padding = ((0, 0), (0, 3 - dimension))
    assert np.array_equal(grid.points, np.pad(snapshot.points, padding))
    assert np.array_equal(np.sort(grid.cells_dict[cell_type]), np.sort(cells))
    assert np.array_equal(snapshot.cells, cells)
    assert set(grid.point_data) == {"solution", odd_name}
    assert set(grid.cell_data) == {"darcy_flux", "region"}
    assert np.array_equal(grid["solution"], snapshot.point_data["solution"])
    assert np.array_equal(grid["darcy_flux"], np.pad(snapshot.cell_data["darcy_flux"], padding))
    assert np.array_equal(grid["region"], snapshot.cell_data["region"])
    assert grid["region"].dtype == np.int32


def test_tetrahedra_have_positive_volume(tmp_path, box):
    grid = pyvista.read(write_snapshot(tmp_path / "a.vtu", box(3, 2)))
    assert np.allclose(grid.compute_cell_sizes()["Volume"], 1 / 48)


def test_a_series_replaces_a_longer_one_and_can_be_moved(tmp_path, box):
    write_series(tmp_path / "a" / "s&t.pvd", (box(2, 1) for _ in range(5)))
    write_series(tmp_path / "a" / "s&t.pvd", (box(2, n) for n in (1, 2, 3)))
    moved = (tmp_path / "a").rename(tmp_path / "b")

    reader = pyvista.get_reader(moved / "s&t.pvd")
    assert reader.time_values == [0, 1, 2]
    assert len(list(moved.rglob("*.vtu"))) == 3
    for time, cells in enumerate((2, 8, 18)):
        reader.set_active_time_value(time)
        assert reader.read()[0].n_cells == cells


def test_a_full_disk_raises_and_keeps_the_old_file(tmp_path, box, monkeypatch):
    path = write_snapshot(tmp_path / "a.vtu", box(2, 1))

    def write_half(self, content):
        self.write_text("<VTKFile")
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(OSError, match="No space"):
        write_snapshot(path, box(2, 2))
    assert list(tmp_path.iterdir()) == [path]
    assert pyvista.read(path).n_cells == 2


def test_writing_loads_no_opengl_dolfinx_or_mpi(tmp_path):
    script = """
import sys
import numpy as np
from gslf_uq.output import console, paraview, pictures, report, snapshot
assert not {"pyvista", "matplotlib", "dolfinx", "mpi4py"} & set(sys.modules)
paraview.write_snapshot("a.vtu", snapshot.Snapshot(np.eye(3, 2), np.array([[0, 1, 2]])))
assert not [name for name in sys.modules if "OpenGL" in name]
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)
    assert pyvista.read(tmp_path / "a.vtu").n_cells == 1


@pytest.mark.parametrize(
    ("points", "cells", "data", "cause"),
    [
        (np.eye(3), [[0, 1, 2]], {}, r"shape \(m, 4\)"),
        (np.zeros(3), [[0, 1]], {}, "points must"),
        (np.eye(3, 2), [[0, 1, 3]], {}, "from 0 to 2"),
        (np.eye(3, 2), [[0, 1, 2]], {"a": np.ones(3)}, "cell array 'a'"),
    ],
)
def test_a_malformed_snapshot_is_refused(points, cells, data, cause):
    with pytest.raises(InputError, match=cause):
        Snapshot(points, np.array(cells), {}, data)
