"""Decks give the array that a simulator would hold, or are refused with the line."""

import numpy as np
import pytest

from gslf_uq.errors import InputError
from gslf_uq.readers.rasters import Layout, read_raster

ROW = "DIMENS\n3 1 1 /\nPERMX\n1 2 3 /\n"
PLAN = "DIMENS\n3 2 1 /\nDXV\n1 1 2 /\nDYV\n1 1 /\nPERMX\n1 2 3 4 5 6 /\n"


@pytest.fixture
def read(tmp_path):
    def read(deck, high=(4, 2), nodata=None, low=(0, 0)):
        (tmp_path / "a.DATA").write_text(deck)
        return read_raster(tmp_path / "a.DATA", "PERMX", Layout((low, high)), nodata)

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
        ("PERMX.OLD\n3*7 /\nPERMX[1]\n3*7 /\nNET/GROSS\n3*1 /\n3DFACIES\n3*1 /", [1, 2, 3]),
        ("# doubled\nMULTIPLY PERMX 2 /\n/\n% ADD\n% PERMX 1 /", [2, 4, 6]),
        ("MULTIPLY\nPERMY 2 /\nPERMX\n3 2 1 /\nADD\nPERMX\n1 /\n/", [4, 3, 2]),
        ("TITLE My model\nNOECHO PERMX\n4 5 6 /", [4, 5, 6]),
        ("CARFIN\n'L' 6*1 3 1 1 /\nBOX\n6*1 /\nPORO\n1 /\nENDFIN\nADD\nPERMX 1 /\n/", [2, 3, 4]),
        ("ACTNUM\n3*1 /\nINCLUDE\n'gone' /\nPERMX\n4 5 6 /\nGDFILE\n'a.EGRID' /", [4, 5, 6]),
        ("TITLE\n****\nBOX\n6*1 /\nENDBOX.\nADD\nPERMX 1 /\n/", [2, 3, 4]),
        ("END\nPERMX\n3*9 /", [1, 2, 3]),
        ("FAULTS\nEND 6*1 X /\n/\nMULTFLT\nSCHEDULE 0.1 /\n/\nPERMX\n3*9 /", [9, 9, 9]),
        ("PERMX\n4, 5,\n6 /\nMULTIPLY\nPERMX,2 /\n/", [8, 10, 12]),
        ('MULTIPLY\n"PERMX" 2 /\n/', [2, 4, 6]),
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
        ("#include k.inc", "line 5: '#include k.inc' is no Eclipse keyword"),
        ("MULTIPY\nPERMX 2 /\n/", "line 6: PERMX has 1 values"),
        ("CPY\nPERMY PERMX /\n/", "line 6: CPY sets PERMX.*misspelt"),
        ("MULTIPLY\nPERMX 0,5 /\n/", "line 6 has '0,5'"),
        ("MULTIPLY\nPERMX /\n/", "line 6: MULTIPLY needs a number"),
        ("ADD\nPERMX 2 /\nINCLUDE\nk.inc /", "line 7: no slash ends the list"),
        ("MULTIPLY\nPERMX 2", "line 6: no slash ends the list"),
        ("MULTIPLY\nPERMY 2\nPERMX 2 /\n/", "line 6: .*Is a slash missing"),
        ("PORO\n3*0.2\nACTNUM\n1 0 1 /", "line 6: no slash ends the values of PORO"),
        ("ADD\nPERMX 1 1 4 1 1 1 1 /\n/", "line 6: .*beyond the grid"),
        ("ADD\nPERMX 1 6*1 /\nPERMX 1 2* 4*1 /\n/", "line 7: simulators differ"),
        ("MULTIREG\nPERMX 2 1 M /\n/", "line 6: MULTIREG sets PERMX"),
        ("CARFIN\nL 6*1 3 1 1 /\nPERMX\n3*9 /\nENDFIN", "line 8: PERMX sets PERMX.*local grid"),
        ("GDORIENT\nDEC INC INC DOWN LEFT /", "line 6: GDORIENT reverses"),
        ("INCLUDE\n'gone.inc' /", "line 6: .*is not there, and may change PERMX"),
        ("INCLUDE\n'gone.inc' /\nPERMX\n1* 5 6 /", "line 6: .*may change PERMX"),
        ("IMPORT\n'gone' /\nEQUALS\nPERMX 5 1 2 4*1 /\n/", "line 6: .*may change PERMX"),
        ("PERMY\n3*1 /\nINCLUDE\ngone /\nCOPY\nPERMY PERMX /\n/", "line 8: .*may change PERMY"),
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
    deck = ROW + "PATHS\n'A' 'sub' /\n/\nINCLUDE\n'$A/k.inc' /\nADD\nPERMX 1 /\n/\n"
    deck += "EDIT\nINCLUDE\nporv.inc /"
    raster, notes = read(deck)
    assert raster.values.ravel().tolist() == [3, 5, 7]
    assert "without porv.inc" in notes[0]


def test_an_imported_file_matters_only_if_it_holds_the_array(read, tmp_path):
    header = b"\0\0\0\x10%-8s\0\0\0\x03REAL\0\0\0\x10"
    (tmp_path / "a.bin").write_bytes(header % b"PORO")
    raster, notes = read(ROW + "IMPORT\n'a.bin' /")
    assert raster.values.ravel().tolist() == [1, 2, 3]
    assert "without a.bin, which is binary" in notes[0]
    (tmp_path / "a.bin").write_bytes(header % b"PORO" + header % b"PERMX")
    with pytest.raises(InputError, match="is binary, and may change PERMX"):
        read(ROW + "IMPORT\n'a.bin' /")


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


def test_an_oblique_grid_needs_a_box_on_its_own_axes(read):
    deck = "MAPAXES\n-3 4 0 0 4 3 /\n" + PLAN
    assert "36.87°, is not applied" in read(deck, (5, 3), low=(1, 1))[1][0]
    assert "36.87°, is not applied" in read(deck, (1.2192, 0.6096))[1][0]
    with pytest.raises(InputError, match=r"turns it by 36\.87°"):
        read(deck, (3.2, 4), low=(-1.2, 0))
    assert "measures 4 × 2 in its own unit" in read(PLAN, (4.4, 4))[1][0]
