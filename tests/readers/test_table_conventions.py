"""Rows that are no measurements, and numbers and places in another convention."""

import statistics
import zipfile

import numpy as np
import openpyxl
import pytest

from gslf_uq import InputError
from gslf_uq.cli.table_fit import fit_table
from gslf_uq.readers.tables import read_measurements
from gslf_uq.readers.tables.places import notes_on_places

EAST = [120, 845, 433, 702, 268, 951, 577, 64]
NORTH = [731, 402, 158, 889, 345, 617, 520, 96]
T = [21.37, 48.02, 33.91, 12.46, 27.55, 59.18, 40.73, 18.64]
HOLES = [[f"W{k}", *row] for k, row in enumerate(zip(EAST, NORTH, T, strict=True), 1)]
HEADER = ["hole", "east", "north", "T"]
BOX = np.array([[0.0, 0], [1000, 1000]])


def summary(label, statistic, rows=HOLES):
    return [label, *(round(statistic([row[k] for row in rows]), 2) for k in (1, 2, 3))]


def with_values(values):
    return [[*hole[:3], value] for hole, value in zip(HOLES, values, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(rows, header=HEADER, separator="\t", **options):
        path = tmp_path / "holes.txt"
        path.write_text("\n".join(separator.join(map(str, row)) for row in [header, *rows]))
        return read_measurements(path, header[-3:-1], header[-1], **options)

    return read


MEAN = summary("Mean", statistics.mean)
BLOCK = [summary("Min.", min), summary("MAXIMUM", max), summary("Std dev", statistics.stdev)]
QUARTILE = summary("25%", lambda x: statistics.quantiles(x, method="inclusive")[0])
GROUPS = HOLES[:3], HOLES[3:]
PLAIN = {
    "at the foot": [*HOLES, *BLOCK, QUARTILE, summary("Median", statistics.median)],
    "at the top": [*BLOCK, *HOLES],
    "in German": [*HOLES, summary("Mittelwert:", statistics.mean)],
    "without a place": [*HOLES, ["Median", "", "", 30.73], ["", "", "Total", 261.86]],
    "by groups": [row for rows in GROUPS for row in (*rows, summary("Subtotal", sum, rows))],
    "numbered columns": [[1, 2, 3, 4], *HOLES[:4], [1, 2, 3, 4], *HOLES[4:], MEAN],
    "numbered below units": [["", "m", "m", "m²/d"], ["(1)", "(2)", "(3)", "(4)"], *HOLES],
}


@pytest.mark.parametrize("name", PLAIN)
def test_a_row_that_is_plainly_no_measurement_is_left_out_with_a_note(read, name):
    table = read(PLAIN[name])
    assert (table.points.T.tolist(), table.values.tolist()) == ([EAST, NORTH], T)
    assert table.notes and all("left out" in note for note in table.notes)


@pytest.mark.parametrize(
    ("rows", "header", "row"),
    [
        ([*HOLES, summary("Keskiarvo", statistics.mean)], HEADER, 10),
        ([row[1:] for row in [*HOLES, BLOCK[1]]], HEADER[1:], 10),
        ([*HOLES, summary("Mean", statistics.mean, HOLES[:7])], HEADER, 10),
        ([*HOLES, ["Mean", 0, 0, MEAN[3]]], HEADER, 10),
        ([*HOLES, MEAN, ["Skewness", 0.03, 0.01, 0.4]], HEADER, 11),
        ([[1, 2, 3], *(row[1:] for row in HOLES)], HEADER[1:], 2),
    ],
    ids=["unknown label", "no label", "out of date", "values alone", "unknown kind", "numbers"],
)
def test_a_doubtful_row_is_refused_until_skip_rows_settles_it(read, rows, header, row):
    with pytest.raises(InputError, match=rf"row {row} may be .* skip_rows = \[{row}\]"):
        read(rows, header)
    assert read(rows, header, skip_rows=[row]).values.tolist() == T
    assert row in read(rows, header, skip_rows=[]).rows
    with pytest.raises(InputError, match="skip_rows names row 40"):
        read(rows, header, skip_rows=[row, 40])


@pytest.mark.parametrize("name", ["Max", "Total", "Mean", "P10", "N 3"])
@pytest.mark.parametrize("place", [0, 4, 7])
def test_a_hole_may_have_the_name_of_a_statistic(read, name, place):
    holes = [[name, *hole[1:]] if k == place else hole for k, hole in enumerate(HOLES)]
    assert read(holes).values.tolist() == T
    assert read([*holes, MEAN]).values.tolist() == T


def test_a_grid_is_no_summary_of_itself(read):
    grid = [[x, y, 10.125 + x + y] for x in (0, 10, 5) for y in (0, 10, 5)]  # the centre is last
    table = read(grid, HEADER[1:])
    assert len(table.values) == 9 and not table.notes


def test_the_decimal_mark_comes_from_the_table_or_from_the_key(read):
    heads = [f"{12 + k / 8:.3f}" for k in range(8)]
    table = read(with_values(heads))
    assert table.values.tolist() == [12 + k / 8 for k in range(8)] and not table.notes
    thousands = [12_000 + 125 * k for k in range(8)]
    assert table.other.values.tolist() == thousands
    assert read(with_values(heads), decimal=",").values.tolist() == thousands
    assert read(with_values([12, *heads[1:]])).values[1] == 12.125

    around_1000 = with_values([870, 995, *(f"1.{k}10" for k in range(6))])
    with pytest.raises(InputError, match=r'row 4: .* may be 1.01 or 1010.* decimal = ","'):
        read(around_1000)
    assert read(around_1000, decimal=",").values[:3].tolist() == [870, 995, 1010]
    with pytest.raises(InputError, match=r"row 2: '1.375' .* may be"):
        read([["0,25", *hole[1:3], "1.375"] for hole in HOLES], ["porosity", *HEADER[1:]])
    with pytest.raises(InputError, match=r'row 2: .* no number with decimal = ","'):
        read(HOLES, decimal=",")


def test_a_fit_says_which_reading_it_took_and_hands_on_the_keys(read, tmp_path):
    read(with_values(f"{value / 10:.3f}" for value in T))
    columns = tmp_path / "holes.txt", ["east", "north"], "T"
    assert "may be 2.137 or 2137" in "".join(fit_table(*columns, nu=0.5)["notes"])
    results = fit_table(*columns, nu=0.5, decimal=",", skip_rows="3")
    assert results["measurements"]["values"][:2] == [2137, 3391]
    assert (results["data"]["decimal"], results["data"]["skip_rows"]) == (",", [3])


@pytest.mark.parametrize("mark", ["<Null>", "#NV", "None"])
def test_other_programs_words_for_no_value(read, mark):
    table = read(with_values([*T[:-1], mark]))
    assert table.values.tolist() == T[:-1] and "row 9 was left out" in table.notes[0]


@pytest.mark.parametrize("code", ["-3.4028235e+38", "1.70141e+38", "-32768", "-9999.9"])
def test_codes_sampled_from_a_raster_are_refused(read, code):
    with pytest.raises(InputError, match=r"row 9: .* a code for a missing value"):
        read(with_values([*T[:-1], code]))


def test_a_row_that_may_have_lost_a_cell_gets_a_note(tmp_path):
    path = tmp_path / "holes.csv"
    path.write_text("x,T,depth\n10,2.5,31\n20,47\n30,3.5,28")
    assert "row 3: there are fewer cells" in read_measurements(path, ["x"], "T").notes[0]
    path.write_text("x,T,remark\n10,2.5,dry\n20,47\n30,3.5")
    assert not read_measurements(path, ["x"], "T").notes


def test_an_empty_column_is_named_with_those_that_are_not(read):
    with pytest.raises(InputError, match=r"'T' is empty in every row.* are: 'east', 'north'\."):
        read(with_values([""] * 8))
    with pytest.raises(InputError, match="'east' is empty in every row"):
        read([[name, "", north, value] for name, _, north, value in HOLES])


@pytest.mark.parametrize(
    ("stored", "is_flagged", "is_computed"),
    [([0, 0], True, False), ([0, 0, 0], False, False), ([0, 1, 2], True, True), ([0], False, True)],
)
def test_the_zero_that_stands_in_for_a_formulas_result(tmp_path, stored, is_flagged, is_computed):
    book, path = openpyxl.Workbook(), tmp_path / "holes.xlsx"
    book.active.append(["x", "v"])
    for k, result in enumerate(stored):
        book.active.append([k + 10, f"={result}"])
    book.calculation.fullCalcOnLoad = is_flagged or None
    book.save(tmp_path / "bare.xlsx")
    with zipfile.ZipFile(tmp_path / "bare.xlsx") as bare, zipfile.ZipFile(path, "w") as filled:
        for name in bare.namelist():
            text = bare.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for result in stored:
                text = text.replace("<v />", f"<v>{result}</v>", 1)
            filled.writestr(name, text)
    if is_computed:
        assert read_measurements(path, ["x"], "v").values.tolist() == stored
    else:
        with pytest.raises(InputError, match=r"row 2: '=0' .* never computed"):
            read_measurements(path, ["x"], "v")


def moved(change):
    return [[name, *change(east, north), value] for name, east, north, value in HOLES]


@pytest.mark.parametrize("names", [["x", "y"], ["Lon", "Lat"]])
def test_degrees_are_refused_unless_the_domain_is_in_degrees(read, names):
    table = read(moved(lambda x, y: (5.1 + x / 7e4, 52.3 + y / 1e5)), ["hole", *names, "T"])
    with pytest.raises(InputError, match=r"look like degrees.* Project"):
        notes_on_places(table, BOX)
    notes = notes_on_places(table, np.array([[5.1, 52.3], [5.12, 52.31]]))
    assert len(notes) == (names[0] == "Lon")


def test_places_are_weighed_against_the_domain(read):
    assert notes_on_places(read(HOLES), BOX) == []
    piezometers = read(moved(lambda x, y: (x / 200, y / 200)))
    assert notes_on_places(piezometers, 1e5 * np.array([[-1.0, -1], [1, 1]])) == []
    (note,) = notes_on_places(read([*HOLES, ["W9", 8450, 402, 30.1]]), BOX)
    assert "row 10: far outside the domain" in note
    (note,) = notes_on_places(read(moved(lambda x, y: (y / 5, x))), BOX * [1, 0.2])
    assert "most holes lie outside" in note and "exchanged" in note
    grouped = read([[name, f"1.{x:03}", f"2.{y:03}", round(t)] for name, x, y, t in HOLES])
    with pytest.raises(InputError, match=r"may be 1.12 or 1120\. Only the second fits"):
        notes_on_places(grouped, 3 * BOX)


@pytest.mark.parametrize("others", [[], [3.5], [3.5, 3.5, 4]])
def test_a_code_is_refused_beside_few_values(read, others):
    rows = [[*hole[:3], value] for hole, value in zip(HOLES, [-9999, *others], strict=False)]
    with pytest.raises(InputError, match=r"row 2: .* a code for a missing value"):
        read(rows)
    assert read([["A", 9999, -99, 1], ["B", 5000, -50, 2]]).values.tolist() == [1, 2]
