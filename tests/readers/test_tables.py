"""Tables as people save them give the clean result, or a message with the row and the cause."""

import numpy as np
import openpyxl
import pytest

from gslf_uq import InputError
from gslf_uq.readers.tables import read_measurements

CLEAN = """hole,east,north,T m²/d
B1,512345.25,5612345.125,13
B2,512400,5612000.5,0.004
B3,512400,5612000.5,1250.5
"""
POINTS = [[512345.25, 5612345.125], [512400, 5612000.5], [512400, 5612000.5]]
VALUES = [13, 0.004, 1250.5]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, value="T m²/d", **options):
        path = tmp_path / "holes.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_measurements(path, ["east", "north"], value, **options)

    return read


SAVED = {
    "clean": CLEAN,
    "decimal commas": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "   "),
    "blanks": CLEAN.replace(",", " ").replace("T m²/d", '"T m²/d"'),
    "savetxt": "# " + CLEAN.replace(",", "  "),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "case": CLEAN.upper().replace("²", "2"),
    "empty columns": "".join(f",{line.replace(',', ',,')},\n" for line in CLEAN.splitlines()),
    "thousands by points": SEMICOLONS.replace("1250,5", "1.250,5").replace("512400", "512.400"),
    "thousands by commas": CLEAN.replace("512400", '"512,400"'),
    "thousands by blanks": SEMICOLONS.replace("5612", "5\u00a0612\u00a0"),
    "quoted decimal commas": "".join(
        ",".join(f'"{cell}"' for cell in line.split(";")) + "\n" for line in SEMICOLONS.splitlines()
    ),
    "Fortran": CLEAN.replace("0.004", "4.0D−03"),
    "holes named by #": CLEAN.replace("B", "#"),
    "one hole named by #": CLEAN.replace("B2", "#2"),
}


@pytest.mark.parametrize("name", SAVED)
def test_any_way_of_saving_gives_the_same_numbers(read, name):
    table = read(SAVED[name])
    assert (table.points.tolist(), table.values.tolist()) == (POINTS, VALUES)
    assert (table.rows.tolist(), table.notes, table.label) == ([2, 3, 4], [], "holes.csv")


def test_rows_keep_their_numbers_and_those_left_out_are_named(read):
    header, first, second, third = CLEAN.splitlines()
    lines = ["Pumping tests, 2019", "", header, ",m,m,m²/d", first, ",,,", "B9,1,2,n/a", second]
    lines += ["# B8,1,2,3", header, third, "Mean,512381,5612115,421"]
    table = read("\n".join(lines), log=True)
    assert table.rows.tolist() == [5, 8, 11]
    assert table.values == pytest.approx(np.log(VALUES))
    assert [note.split()[2] for note in table.notes] == ["4", "7", "9", "12"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.004", "<0.1"), "row 3: '<0.1' in column 'T m²/d' is a limit"),
        (CLEAN.replace("0.004", "0"), "row 3: '0' in column 'T m²/d' has no logarithm"),
        (CLEAN.replace("0.004", "4 m/d"), "row 3: '4 m/d' .* is not a number"),
        (CLEAN.replace("0.004", "inf"), "row 3: 'inf' .* is not a number"),
        (CLEAN.replace("0.004", "1e999"), "row 3: .* too large"),
        (CLEAN.replace("0.004", "04. Mai"), "row 3: .* is a date"),
        (CLEAN.replace("0.004", "0,004"), "row 3 has 5 cells, but the header has 4"),
        (CLEAN.replace("\n", ",\n").replace("0.004,", "0,004"), "row 3: .* no column name"),
        (CLEAN.replace("512345.25", ""), "row 2 has a value but no 'east'"),
        (CLEAN.replace("B2", '"B2'), "row 3: a quotation mark"),
        (CLEAN.replace(",", "  ").replace("B2", ""), "row 3 has 3 cells"),
        (CLEAN + "B4,1,2,-9999", "row 5: .* code for a missing value"),
        (SEMICOLONS.replace("13", "1.300"), "row 2: '1.300' .* may be 1.3 or 1300"),
        ("east,north,T m²/d\n#REF!,2,3\n1,2,3", "row 2: '#REF!' in column 'east'"),
        ("Title\n" + CLEAN.replace("north", "northing"), "row 2: .* Did you mean 'northing'"),
        (CLEAN.replace("hole", "east"), "row 1: columns 1 and 2 are both named 'east'"),
        (CLEAN.partition("\n")[2], "has no header"),
        (CLEAN.partition("\n")[0], "has no row with a value"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0\0\0\0\0", "Save it as CSV or as .xlsx"),
        (b"PK\x03\x04 torn", "not an .xlsx workbook"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(InputError, match=f"holes.csv.*{message}"):
        read(content, log=True)


def test_names_come_back_as_strings_and_case_tells_columns_apart(read):
    content = "east,north,K,k\n0,0,sand,1\n1,0,Clay ,2\n"
    assert read(content, "K", text=True).values.tolist() == ["sand", "Clay"]
    assert read(content, "k").values.tolist() == [1, 2]


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "site.xlsx"
    book.active.append(["About this survey"])
    sheet = book.create_sheet("Tests")
    for row in [["Pumping tests"], [], [None, "East", "North", "T"]]:
        sheet.append(row)
    for point, value in zip(POINTS, [13, "0,004", 1.234], strict=True):
        sheet.append([None, *point, value])
    book.save(path)
    table = read_measurements(path, ["east", "north"], "T")
    assert (table.points.tolist(), table.values.tolist()) == (POINTS, [13, 0.004, 1.234])
    assert table.rows.tolist() == [4, 5, 6]

    sheet["D5"] = "=D4*2"  # which no spreadsheet program has computed
    book.save(path)
    with pytest.raises(InputError, match=r"row 5: .* formula"):
        read_measurements(path, ["east", "north"], "T")
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="sheets 'Tests', 'Tests Copy' all have"):
        read_measurements(path, ["east", "north"], "T")
