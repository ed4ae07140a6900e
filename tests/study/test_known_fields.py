"""Rasters in studies, against resistances in series and meshes that lie on the pixels."""

import numpy as np
import pytest
from cases import SMOOTH, deterministic, estimate, numbers, run, run_with_cures

import gslf_uq
from gslf_uq.errors import InputError
from gslf_uq.study.model.known import raster

FLOW = {"flow": {"flux": "right"}}
COLUMNS = np.array([[1, 50, 0.02, 7, 3, 0.5, 20]])


def esri(path, rows, corner=(0, 0), size=(1, 1), anchor="corner"):
    """The table of a field. The rows run from north to south."""
    count, width = np.shape(rows)
    header = (
        f"ncols {width}\nnrows {count}\nxll{anchor} {corner[0]}\nyll{anchor} {corner[1]}\n"
        f"dx {size[0] / width}\ndy {size[1] / count}\nnodata_value -9999"
    )
    np.savetxt(path, rows, header=header, comments="")
    return {"file": str(path)}


def through(field, coefficient="K", dimension=2, cells=2, **table):
    study = deterministic(dimension, cells, fields={"K": field}, pde={"coefficient": coefficient})
    return estimate(study, FLOW, **table)


def flow(results):
    return results["quantities"]["flow"]["mean"]


@pytest.mark.parametrize(("anchor", "offset"), [("corner", 0), ("center", 50)])
def test_pixels_lie_where_the_header_puts_them(tmp_path, anchor, offset):
    low = np.array([612_000, 5_432_000])
    field = esri(tmp_path / "K.asc", [[1, 2, 3], [4, 5, 6]], low + offset, (300, 200), anchor)
    domain = {"box": [(low + 20).tolist(), (low + np.array([290, 170])).tolist()], "cells": [2, 2]}
    model = gslf_uq.load(through(field) | {"domain": domain})
    _, a = model.solve(index=0, level=1, method="fitted").functions()
    x, y = (a.function_space.tabulate_dof_coordinates()[:, :2] - low).T
    assert a.x.array.tolist() == (1 + x // 100 + 3 * (y < 100)).tolist()
    assert {*a.x.array} == {1, 2, 3, 4, 5, 6}


def test_linear_interpolation_takes_the_values_at_the_centres(tmp_path):
    x, y = np.meshgrid(np.arange(-0.25, 1.5, 0.5), np.arange(1.25, -0.5, -0.5))
    top = esri(tmp_path / "top.asc", 3 * x + 10 * y, (-0.5, -0.5), (2, 2))
    study = through(top | {"interpolation": "linear"}, 1, level=2)
    study |= {"boundary": {"all": {"dirichlet": "K"}}, "quantities": {"h": {"point": [0.3, 0.6]}}}
    assert run(study, tmp_path / "out")["quantities"]["h"]["mean"] == pytest.approx(6.9)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_fitted_meshes_follow_the_pixels(tmp_path, dimension):
    np.save(tmp_path / "K.npy", COLUMNS[0])
    field = {"file": tmp_path / "K.npy", "box": [0, 1], "cells": 7}
    results = run(through(field, dimension=dimension, method="fitted"), tmp_path / "out")
    assert results["converged"]
    assert flow(results) == pytest.approx(1 / np.mean(1 / COLUMNS), rel=1e-8)


def test_a_raster_and_an_uncertain_interface_are_followed_together(tmp_path):
    study = through(esri(tmp_path / "K.asc", COLUMNS), "K*where(x < s, 1, 10)") | {"samples": 2}
    study["fields"]["s"] = {"distribution": "uniform", "low": 0.3, "high": 0.4}
    u, a = gslf_uq.load(study).solve(index=0, level=1, method="fitted").functions()
    x = u.function_space.tabulate_dof_coordinates()[:, 0]
    s = np.median(x[(x > 0.3) & (x < 0.4)])
    assert {0.02, 0.2} <= {*a.x.array.round(9)}
    ends = np.sort([*np.arange(8) / 7, s])
    middles = (ends[1:] + ends[:-1]) / 2
    resistance = np.diff(ends) / COLUMNS[0, (7 * middles).astype(int)] / (1 + 9 * (middles > s))
    heads = 1 - np.append(0, resistance.cumsum()) / resistance.sum()
    assert u.x.array == pytest.approx(np.interp(x, ends, heads), abs=1e-8)


def test_jumps_that_fitted_meshes_leave_out_are_named(tmp_path, monkeypatch):
    field = esri(tmp_path / "K.asc", COLUMNS)
    study = through(field, "1 + (K > 1 + W)", method="fitted") | {"samples": 2}
    study["fields"]["W"] = SMOOTH
    assert "depend on both K and something" in str(run(study, tmp_path / "mixed")["notes"])

    monkeypatch.setattr(raster, "MOST_PIECES", 10)
    results = run(through(field, method="fitted"), tmp_path / "many")
    assert "do not follow the jumps of K" in str(results["notes"])
    assert not results["converged"]


def test_missing_values_count_only_within_the_domain(tmp_path):
    field = esri(tmp_path / "K.asc", [[2, -9999, 8, 8, -9999]], size=(2.5, 1))
    with pytest.raises(InputError, match=r"fields.K.*K.asc: 1 of its pixels .* at \(0.75, 0.5\)"):
        gslf_uq.load(through(field))
    results = run(through(field | {"fill": 6}), tmp_path / "filled")
    assert flow(results) == pytest.approx(3)
    assert "1 pixels in the domain have no value" in str(results["notes"])
    east = {"domain": {"box": [[1, 0], [2, 1]], "cells": [2, 2]}}
    assert flow(run(through(field) | east, tmp_path / "east")) == pytest.approx(8)


@pytest.mark.parametrize("code", [-32768, -3.4028235e38, 1e30])
def test_an_undeclared_code_in_the_domain_is_refused_with_a_cure_that_works(tmp_path, code):
    field = esri(tmp_path / "K.asc", [[2, code, 8, 8]], size=(2, 1))
    with pytest.raises(InputError, match="usual code for a missing value") as refusal:
        gslf_uq.load(through(field))
    nodata = float(str(refusal.value).split("nodata = ")[1].split(". ")[0])
    cured = through(field | {"nodata": nodata, "fill": 6})
    assert flow(run(cured, tmp_path / "out")) == pytest.approx(3)
    gslf_uq.load(through(field) | {"domain": {"box": [[1, 0], [2, 1]], "cells": [2, 2]}})


def test_a_code_among_values_of_its_size_is_a_value(tmp_path):
    study = through(esri(tmp_path / "K.asc", [[-999, -1001]]), "1002 + K")
    assert flow(run(study, tmp_path / "out")) == pytest.approx(1.5)


def test_a_raster_must_cover_the_domain(tmp_path):
    field = esri(tmp_path / "K.asc", COLUMNS, anchor="center")
    with pytest.raises(InputError, match=r"not cover the domain: it reaches from \(-0.07"):
        gslf_uq.load(through(field))


def test_a_thin_seam_gives_a_doubt_whose_cure_works(tmp_path):
    row = np.ones((1, 500))
    row[0, 151] = 1e-3
    study = through(esri(tmp_path / "K.asc", row), cells=4, level=2, method="uniform")
    first, *_, last = run_with_cures(study, tmp_path)
    assert flow(first) == pytest.approx(1) and not first["converged"]
    assert last["converged"] and flow(last) == pytest.approx(1 / np.mean(1 / row))


def test_a_gap_of_one_pixel_in_a_wall_is_not_missed(tmp_path):
    rows = np.ones((128, 128))
    rows[:, 32:64], rows[77, 32:64] = 1e-6, 1
    study = through(esri(tmp_path / "K.asc", rows), cells=4, level=2, method="uniform")
    results = run(study, tmp_path / "out")
    interval = results["quantities"]["flow"]["ci"]
    assert flow(results) < 1e-5  # the gap carries 0.03
    assert interval[1] > 0.03 if results["converged"] else interval is None


def test_resuming_notices_the_content_of_a_raster_and_not_its_name(tmp_path):
    def study(name, rows):
        tables = through(esri(tmp_path / name, rows), "K*exp(W)")
        tables["fields"]["W"] = SMOOTH
        return tables | {"samples": 4}

    first = run(study("K.asc", [[1, 2]]), tmp_path / "out")
    renamed = run(study("other.asc", [[1, 2]]), tmp_path / "out")
    assert numbers(renamed["quantities"]) == numbers(first["quantities"])
    with pytest.raises(InputError, match=r"fields\.K"):
        run(study("K.asc", [[1, 3]]), tmp_path / "out")
