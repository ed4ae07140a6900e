import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread

from gslf_uq.errors import InputError
from gslf_uq.output import pictures
from gslf_uq.output.painter import Painter, PainterError
from gslf_uq.output.panel import colour_array

HEAD = {"solution": lambda x: 100 - x[:, 0]}
GROUND = {
    "coefficient": lambda x: np.where(x[:, 0] < 0.25, 1e-9, 1e-13),
    "darcy_flux": lambda x: np.outer(np.full(len(x), 1e-12), np.eye(x.shape[1])[0]),
}


@pytest.fixture
def opengl():
    if pictures.renderer() is None:
        pytest.skip("no OpenGL renderer")


def columns_coloured(path, colour):
    """The column of each pixel that has the colour."""
    return np.nonzero(np.abs(imread(path)[..., :3] - colour[:3]).max(axis=2) < 0.02)[1]


def test_colours_land_where_the_values_are_at_map_coordinates(tmp_path, box, opengl):
    snapshot = box(2, 8, HEAD, GROUND, scale=np.array([1.0, 0.2]), shift=5e6)
    path = pictures.draw_meshes(tmp_path / "a.png", snapshot, {r"$\nonsense$": snapshot})
    high, low = (columns_coloured(path, colormaps["viridis"](end)) for end in (1.0, 0.0))
    assert len(low) / len(high) == pytest.approx(3, rel=0.05)
    assert high.mean() < low.mean()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_every_picture_is_drawn(tmp_path, box, opengl, dimension):
    unknown = {"solution_std": lambda x: np.full(len(x), np.nan)}
    snapshot = box(dimension, 4, HEAD | unknown, GROUND)
    for path in (
        pictures.draw_meshes(tmp_path / "meshes.png", snapshot, {"uniform": snapshot}),
        pictures.draw_flow(tmp_path / "flow.png", snapshot),
        pictures.draw_arrays(tmp_path / "arrays.png", snapshot, ["solution", "solution_std"]),
    ):
        coloured = np.ptp(imread(path)[..., :3], axis=2) > 0.1
        assert coloured.mean() > (0.1 if dimension > 1 else 0.001)


def test_still_water_is_drawn(tmp_path, box, opengl):
    still = box(2, 1, {"solution": lambda x: np.zeros(len(x))}, {"darcy_flux": np.zeros_like})
    assert pictures.draw_flow(tmp_path / "a.png", still).stat().st_size > 0


def test_the_scale_suits_the_array(box):
    def colouring(name, function):
        return colour_array(box(2, 4, on_cells={name: function}), name)

    assert colouring("coefficient", GROUND["coefficient"]).logarithmic
    assert not colouring("L", GROUND["coefficient"]).logarithmic
    assert not colouring("coefficient", lambda x: 1 + x[:, 0]).logarithmic
    assert colouring("darcy_flux", lambda x: 1e-12 * (1 + 1e-8 * x)).constant
    assert not colouring("darcy_flux", lambda x: 1e-12 * x).constant
    with_zeros = colouring("coefficient_std", lambda x: np.floor(4 * x[:, 0]) ** 8)
    assert with_zeros.logarithmic
    assert (with_zeros.shades().min(), with_zeros.shades().max()) == (0, 1)


def test_an_unknown_array_is_named(tmp_path, box):
    with pytest.raises(InputError, match="Did you mean 'solution'"):
        pictures.draw_arrays(tmp_path / "a.png", box(2, 1, HEAD), ["solutoin"])


def test_a_picture_that_cannot_be_saved_is_only_logged(tmp_path, box, caplog):
    (tmp_path / "file").touch()
    assert pictures.draw_arrays(tmp_path / "file" / "a.png", box(1, 2, HEAD), ["solution"]) is None
    assert "a.png was not drawn" in caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="hides libraries from Linux's loader")
def test_without_opengl_only_line_plots_are_drawn(tmp_path):
    for library, version in itertools.product(("EGL", "GL", "OSMesa"), ("", ".1", ".6", ".8")):
        (tmp_path / f"lib{library}.so{version}").touch()
    script = """
import numpy as np
from gslf_uq.output.pictures import draw_arrays, renderer
from gslf_uq.output.snapshot import Snapshot
def simplex(d):
    return Snapshot(np.eye(d + 1, d), np.arange(d + 1)[None], {"u": np.arange(d + 1.0)})
print(renderer(), *(draw_arrays(f"{d}.png", simplex(d), ["u"]) for d in (2, 1)))
"""
    search = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("LD_LIBRARY_PATH")]))
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"LD_LIBRARY_PATH": search, "DISPLAY": ""},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (run.returncode, run.stdout, run.stderr) == (0, "None None 1.png\n", "")


def test_the_painter_outlives_a_crash_and_is_no_mpi_rank(monkeypatch):
    monkeypatch.setenv("PMI_RANK", "3")
    monkeypatch.setenv("DISPLAY", ":7")
    painter = Painter("os")
    with pytest.raises(PainterError, match="crashed"):
        painter.call("abort")
    child = painter.call("getpid")
    assert painter.call("write", 1, b"noise") == 5
    assert painter.call("getenv", "PMI_RANK") is None
    assert painter.call("getenv", "DISPLAY") == ":7"
    assert painter.call("getpid") == child != os.getpid()
    painter.restart_with({"DISPLAY": ":8"})
    assert painter.call("getenv", "DISPLAY") == ":8"
    painter.close()


def test_the_painter_gives_up_on_a_hang():
    with pytest.raises(PainterError, match="out of time"):
        Painter("signal", timeout=0.2).call("pause")
