"""Decks give the array that a simulator would hold, or are refused with the line."""

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.rasters import Layout, read_raster

ROW = "DIMENS\n3 1 1 /\nPERMX\n1 2 3 /\n"
PLAN = "DIMENS\n3 2 1 /\nDXV\n1 1 2 /\nDYV\n1 1 /\nPERMX\n1 2 3 4 5 6 /\n"


@pytest.fixture
def read(tmp_path):
    def read(deck, high=(4, 2), nodata=None):
        (tmp_path / "a.DATA").write_text(deck)
        return read_raster(tmp_path / "a.DATA", "PERMX", Layout(((0, 0), high)), nodata)

    return read


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("MULTIPLY  to fit the logs / tests\nPERMX 2 / PERMX 5 /\n/", [2, 4, 6]),
        ("EDIT =====\n=====\nADD\n'PERMX' 1 / -- it's small\n/\n/", [2, 3, 4]),
        ("EQUALS\nPORO 0.1 2 3 1 1 1 1 /\nPERMX 9 /\n/\nADD\nPERMX 1 /\n/", [2, 10, 10]),
        ("BOX\n1 2 4*1 /\nPERMX\n7 1* /\nADD\nPERMX 1 /\n/\nENDBOX\nADD\nPERMX 1 /\n/", [9, 4, 4]),
        ("BOX\n6*1 /\nEDIT\nMINVALUE\nPERMX 2.5 /\n/", [2.5, 2.5, 3]),
        ("EQUALS\nPERMY 8 /\n/\nCOPY\nPERMY PERMX 3 3 /\n/\nMAXVALUE\nPERMX 5 /\n/", [1, 2, 5]),
        ("EQUALS\nACTNUM 0 2 2 1 1 1 1 /\n/", [1, np.nan, 3]),
        ("SKIP\nPERMX\n3*9 /\nENDSKIP\nADD\nSKIP\nPERMX 9 /\nENDSKIP\nPERMX 1 /\n/", [2, 3, 4]),
        ("END\nPERMX\n3*9 /", [1, 2, 3]),
        ("TITLE\nEnd of run 3/4\nPERMX 3*9 /", [9, 9, 9]),
        (
            "FAULTS\nF1 6*1 X /\n'F2' 6*1 Y /\n/\nRPTGRID\nPERMX\nDX /\nSWOF\n0 1 /\n1 0 /",
            [1, 2, 3],
        ),
    ],
)
def test_edits_and_remarks(read, more, expected):
    np.testing.assert_array_equal(read(ROW + more)[0].values.ravel(), expected)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("4 5 /", "line 5: PERMX sets PERMX in a way"),
        ("# doubled\nADD\nPERMX 1 /\n/", "line 5: '# doubled' is no Eclipse keyword"),
        ("MULTIPY\nPERMX 2 /\n/", "line 6: PERMX has 1 values"),
        ("CPY\nPERMY PERMX /\n/", "line 6: CPY sets PERMX.*misspelt"),
        ("MULTIPLY PERMX 2 /\n/", "line 5: .*Move it"),
        ("MULTIPLY\nPERMX 0,5 /\n/", "line 6 has '0,5'"),
        ("MULTIPLY\nPERMX /\n/", "line 6: MULTIPLY needs a number"),
        ("MULTIPLY\nPERMX 2 /\nPERMY\n3*1 /", "line 7: no slash ends the list"),
        ("MULTIPLY\nPERMY 2\nPERMX 2 /\n/", "line 6: .*Is a slash missing"),
        ("PORO\n3*0.2\nACTNUM\n1 0 1 /", "line 6: no slash ends the values of PORO"),
        ("ADD\nPERMX 1 1 4 1 1 1 1 /\n/", "line 6: .*beyond the grid"),
        ("ADD\nPERMX 1 6*1 /\nPERMX 1 2* 4*1 /\n/", "line 7: simulators differ"),
        ("MULTIREG\nPERMX 2 1 M /\n/", "line 6: MULTIREG sets PERMX"),
        ("CARFIN\nL 6*1 3 1 1 /\nPERMX\n3*9 /\nENDFIN", "line 5: CARFIN is not read"),
        ("GDORIENT\nDEC INC INC DOWN LEFT /", "line 6: GDORIENT reverses"),
        ("INCLUDE\n'gone.inc' /", "line 6: .*gone.inc, which is not there"),
        ("INCLUDE\n'a.DATA' /", "includes itself"),
        ("MAPAXES\n0 1 0 0 0 2 /", "line 6: .*right angle"),
    ],
)
def test_refused(read, more, cause):
    with pytest.raises(InputError, match=cause):
        read(ROW + more)


def test_included_files_are_read_in_their_place(read, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/k.inc").write_text("MULTIPLY\nPERMX 2 /\n/\nENDINC\nPERMX\n3*9 /")
    deck = ROW + "INCLUDE\n'sub/k.inc' /\nADD\nPERMX 1 /\n/\nPROPS\nINCLUDE\npvt.inc /"
    raster, notes = read(deck)
    assert raster.values.ravel().tolist() == [3, 5, 7]
    assert "without pvt.inc" in notes[0]


def test_nodata_is_the_number_before_the_edits(read):
    raster, _ = read(ROW + "ADD\nPERMX 1 /\n/", nodata=2)
    np.testing.assert_array_equal(raster.values.ravel(), [2, np.nan, 4])


@pytest.mark.parametrize("along_x", [(1, 0), (0, 1), (-1, 0), (0, -1)])
@pytest.mark.parametrize("hand", [1, -1])
def test_cells_lie_where_mapaxes_puts_them(read, along_x, hand):
    axes = np.array([along_x, hand * np.array([-along_x[1], along_x[0]])])
    corner = np.array([4, 2]) @ axes
    origin = np.maximum(-corner, 0)
    points = " ".join(map(str, [*origin + 9 * axes[1], *origin, *origin + 9 * axes[0]]))
    raster, notes = read(f"MAPAXES\n{points} /\n{PLAN}", tuple(abs(corner)))
    inside = np.array([(x, y) for y in (0.5, 1.5) for x in (0.9, 1.9, 2.1)])
    assert raster.nearest((origin + inside @ axes).T).tolist() == [1, 2, 3, 4, 5, 6]
    assert not notes


def test_a_grid_in_map_coordinates_is_not_turned_again(read):
    raster, _ = read("MAPAXES\n0 -1 0 0 1 0 /\nGRIDUNIT\nMETRES MAP /\n" + PLAN)
    assert raster.values[0].tolist() == [1, 4]


def test_an_oblique_grid_needs_a_box_of_its_own_size(read):
    deck = "MAPAXES\n-3 4 0 0 4 3 /\n" + PLAN
    assert "36.87°, is not applied" in read(deck)[1][0]
    with pytest.raises(InputError, match=r"turns it by 36\.87°"):
        read(deck, (4.4, 4))
    assert "measures 4 × 2 in its own unit" in read(PLAN, (4.4, 4))[1][0]
