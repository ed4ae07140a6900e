"""Every format puts each value in its place, or names what is wrong."""

import sys

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.readers.rasters import Layout, Raster, read_raster

# The tens count the columns from the west, and the ones the rows from the south.
PICTURE = np.array([[12, 22, 32], [11, 21, 31]])
BY_AXES = [[11, 12], [21, 22], [31, 32]]
BOX = (100.0, 50.0), (130.0, 70.0)
PLACED = Layout(BOX, (3, 2))
ESRI = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 50\ncellsize 10\n12 22 32\n11 21 31\n"


@pytest.fixture
def read(tmp_path):
    def read(content, layout=None, array=None):
        path = tmp_path / "raster"
        if isinstance(content, np.ndarray):
            with path.open("wb") as file:
                np.save(file, content)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_raster(path, array, layout or Layout())[0]

    return read


def assert_is_the_picture(raster):
    assert raster.values.tolist() == BY_AXES
    assert raster.edges[0] == pytest.approx([100, 110, 120, 130])
    assert raster.edges[1] == pytest.approx([50, 60, 70])


@pytest.mark.parametrize(
    "content",
    [
        ESRI,
        ESRI.replace("xllcorner 100", "XLLCENTER 105").replace("yllcorner 50", "YLLCENTER\t55"),
        ESRI.replace("cellsize 10", "dx 10\ndy 10,0").replace("22 ", "22,0\n"),
        ESRI.replace("\n", "\r\n").encode("utf-16"),
        "\ufeff" + ESRI,
        "xllcenter 105\n" + ESRI.replace("22 ", "22,000 ").replace("31", "31,0"),
    ],
)
def test_esri(read, content):
    assert_is_the_picture(read(content))


@pytest.mark.parametrize(
    ("header", "mark"),
    [
        ("", "-9999"),
        ("NODATA_value 0\n", "0.0"),
        ("nodata_value -3.4028235e38\n", "-3.40282e+38"),
        ("NODATA_value null\n", "null"),
        ("", "-1.#QNAN0"),
    ],
)
def test_esri_missing_values(read, header, mark):
    values = read(header + ESRI.replace("21", mark)).values
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("array", "axes"),
    [
        (PICTURE, None),
        (PICTURE.ravel(), None),
        (np.array(BY_AXES), None),
        (PICTURE[::-1], ("y", "x")),
        (PICTURE.T[::-1], ("-x", "-y")),
    ],
)
def test_numpy(read, array, axes):
    assert_is_the_picture(read(array, Layout(BOX, (3, 2), axes)))


def test_values_on_corners_are_interpolated_up_to_the_rim(read):
    x, y = np.meshgrid(np.linspace(100, 130, 4), np.linspace(50, 70, 3), indexing="ij")
    points = np.array([[100, 130, 113.7], [50, 70, 66.1]])
    assert read(x * y, PLACED).linear(points) == pytest.approx(points.prod(axis=0))


@pytest.mark.parametrize("is_south_up", [False, True])
def test_geotiff(tmp_path, is_south_up):
    rasterio = pytest.importorskip("rasterio")
    transform = (10, 0, 100, 0, 10, 50) if is_south_up else (10, 0, 100, 0, -10, 70)
    stored = 2 * (PICTURE[::-1] if is_south_up else PICTURE) - 2
    options = {"width": 3, "height": 2, "count": 2, "dtype": "int16", "compress": "lzw"}
    path = tmp_path / "a.tif"
    with rasterio.open(path, "w", transform=rasterio.Affine(*transform), nodata=0, **options) as f:
        f.write(np.array([stored, stored * (stored != 40)]))
        f.scales, f.offsets, f.descriptions = (0.5, 0.5), (1, 1), ("top", "base")
    assert_is_the_picture(read_raster(path, "1", Layout())[0])
    assert np.argwhere(np.isnan(read_raster(path, "base", Layout())[0].values)).tolist() == [[1, 0]]
    with pytest.raises(InputError, match=r"several bands.*top, base"):
        read_raster(path, None, Layout())
    with rasterio.open(path, "r+") as file:
        file.transform = rasterio.Affine(10, 1, 100, 1, -10, 70)
    with pytest.raises(InputError, match="do not run along x"):
        read_raster(path, "1", Layout())


@pytest.mark.parametrize("nodata", [-9999, -999.9])
def test_nodata_of_a_scaled_geotiff(tmp_path, nodata):
    rasterio = pytest.importorskip("rasterio")
    path, transform = tmp_path / "a.tif", rasterio.Affine(1, 0, 0, 0, -1, 1)
    with rasterio.open(path, "w", "GTiff", 2, 1, 1, dtype="int16", transform=transform) as file:
        file.write(np.array([[[70, -9999]]]))
        file.scales = (0.1,)
    np.testing.assert_allclose(read_raster(path, None, Layout(), nodata)[0].values, [[7], [np.nan]])
    with pytest.raises(InputError, match="Set nodata = -9999"):
        read_raster(path, None, Layout())


def test_a_geotiff_of_several_pages_is_refused(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    options = {"dtype": "uint8", "transform": rasterio.Affine(1, 0, 0, 0, -1, 1)}
    for more in ({}, {"APPEND_SUBDATASET": "YES"}):
        with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 1, 1, 1, **options, **more) as file:
            file.write(np.ones((1, 1, 1)))
    with pytest.raises(InputError, match="2 pages"):
        read_raster(tmp_path / "a.tif", None, Layout())


def test_geotiff_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"gslf-uq\[geotiff\]"):
        read(b"II*\0\0\0")


@pytest.mark.parametrize(
    "content",
    [
        "-- a / comment\nNOECHO\nPERMX\n12 22 32 -- top\n11 2.1D1 31 / end\nPORO\n6*0.2 /",
        "DIMENS\n3 1 2 /\nPERMX\n12 22 32 11 1*21 31/",
        "SPECGRID\n3 2 1 1 F /\nGRIDUNIT\nMETRES /\nPERMX\n11 21 31 12 22 32 /",
        "PERMZ\n5 10 15 4.5 9.5 14.5 /\nCOPY\nPERMZ PERMX /\n/\nMULTIPLY\n'PERMX' 2 /\nPERMZ 7 /\n/"
        "\nADD\n PERMX 2 6* /\n/",
    ],
)
def test_eclipse(read, content):
    assert_is_the_picture(read(content, PLACED, "permx"))


def test_eclipse_layers_rows_widths_and_inactive_cells(read):
    content = "DIMENS\n2 2 2 /\nDZ\n4*1 4*3 /\nDXV\n1 4 /\nACTNUM\n7*1 0 /\nK\n1 2 3 4 5 1* 7 8 /"
    raster = read(content, Layout(((0, 0, -4), (10, 2, 0))))
    x = np.array([[1, 3, 1, 1], [0.5, 0.5, 1.5, 0.5], [-0.9, -0.9, -0.9, -1.1]])
    assert raster.nearest(x).tolist() == [1, 2, 3, 5]
    assert np.isnan(raster.values[1, :, 0]).all()


def corner_points(depths):
    pillars = " ".join(f"{x} {y} 0 {x} {y} 9" for y in (2, 1, 0) for x in (0, 1))
    return f"SPECGRID\n1 2 1 /\nCOORD\n{pillars} /\nZCORN\n{depths} /\nK\n5 6 /"


def test_eclipse_pillars_tell_the_direction_of_rows(read):
    raster = read(corner_points("8*0 8*1"), Layout(((0, 0), (1, 2))))
    assert raster.values.tolist() == [[6, 5]]


@pytest.mark.parametrize(
    ("content", "layout", "cause"),
    [
        ("", None, "empty"),
        (ESRI[:-4], None, "2 rows of 3 values.*has 5"),
        (ESRI.replace("21", "n/a"), None, "line 7 has 'n/a'"),
        (ESRI.replace("cellsize 10\n", ""), None, "no number for cellsize"),
        ("Top of the sand\n" + ESRI, None, "starts with 'Top of the sand'.*Remove"),
        (ESRI.replace("21", "2,100"), None, "line 7 has '2,100'.*unclear"),
        (ESRI.replace("21 31", "2.100 3,5"), None, "line 7 has '2.100'.*unclear"),
        (ESRI.replace("21", "2,100.5"), None, "line 7 has '2,100.5'"),
        (ESRI.replace("r 100", "r 100,000"), None, "line 3 has '100,000'"),
        ("cellsize 5\n" + ESRI, None, "line 6 gives cellsize a second value"),
        ("xllcenter 100\n" + ESRI, None, "xllcenter contradicts"),
        (ESRI, Layout(cells=(2, 3)), "3 × 2 cells"),
        (ESRI, Layout(axes=("y", "x")), "Leave `axes` out"),
        (PICTURE, None, "no coordinates"),
        (PICTURE, Layout(BOX, (6, 1)), r"2 × 3 values, but cells = \[6, 1\]"),
        (PICTURE, Layout(BOX, (3, 2), ("x", "z")), "each of x, y once"),
        (np.array([None, 1]), PLACED, "no array of numbers"),
        ("1 2 3 4 5 6", PLACED, "no Eclipse keyword"),
        ("PERMX\n1 2 3 4 5 6", PLACED, "no slash ends the values of PERMX"),
        ("PERMX\n5*1 /", PLACED, "5 values.*need 6"),
        ("PERMX\n\n5*1\n1,5 /", PLACED, "line 4 has '1,5'"),
        ("PERMX\n6*1 /\nPERMY\n6*2 /", PLACED, "one of: PERMX, PERMY"),
        ("PERMX\n6*1 /\nMULTIPLY\nPERMX 2 1 1 1 1 1 1 /\n/", PLACED, "line 4: .*Add .* DIMENS"),
        ("DZ\n3*1 3*2 /\nPERMX\n6*1 /", PLACED, "differ in size.*DIMENS"),
        (corner_points("8*0 7*1 2"), Layout(BOX), "by ZCORN.*no lattice"),
    ],
)
def test_refused(read, content, layout, cause):
    with pytest.raises(InputError, match=cause):
        read(content, layout)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_ranges_on_boxes_are_those_of_many_points(dimension):
    rng = np.random.default_rng(dimension)
    edges = tuple(np.cumsum(rng.uniform(0.5, 1.5, 6)) for _ in range(dimension))
    raster = Raster(rng.normal(size=(5,) * dimension), edges)
    low, high = np.sort(rng.uniform(1, 6, (2, dimension, 10)), axis=0)
    shares = np.indices((41,) * dimension).reshape(dimension, 1, -1) / 40
    x = (low[..., None] + shares * (high - low)[..., None]).reshape(dimension, -1)
    for function, ends, slack in (
        (raster.nearest, raster.scan(low, high)[:2], 0),
        (raster.linear, raster.linear_range(low, high), 0.5),
    ):
        values = function(x).reshape(10, -1)
        gaps = np.array([values.min(axis=1) - ends[0], ends[1] - values.max(axis=1)])
        assert -1e-12 <= gaps.min() <= gaps.max() <= slack
