"""Observed heads and the data of a field that jumps, where 1.375 may be 1375."""

import pytest
from cases import deterministic

import gslf_uq
from gslf_uq.errors import InputError

HEADS = ["1.375", "1.368", "1.359", "1.352"]


def table(folder, values, separator, **keys):
    rows = [("x", "h"), *zip(["0", "2", "4", "6"], values, strict=True)]
    (folder / "heads.csv").write_text("\n".join(map(separator.join, rows)))
    return {"file": str(folder / "heads.csv"), "coordinates": ["x"], "value": "h", **keys}


def observed(heads):
    study = {
        "kind": "posterior",
        "domain": {"box": [[0], [8]], "cells": [4]},
        "fields": {"k": {"distribution": "normal", "mean": 0, "sigma": 1}},
        "pde": {"coefficient": "exp(k*x)"},
        "boundary": {"left": {"dirichlet": 1375}, "right": {"dirichlet": 1345}},
        "quantities": {"flow": {"flux": "right"}},
        "observations": {"heads": heads},
        "posterior": {"level": 1},
    }
    return gslf_uq.load(study).observations


def test_heads_that_differ_far_less_than_their_noise_are_refused(tmp_path):
    with pytest.raises(InputError, match=r'may be 1.375 or 1375.* decimal = ","'):
        observed(table(tmp_path, HEADS, ";", noise=0.5))
    settled = observed(table(tmp_path, HEADS, ";", noise=0.5, decimal=","))
    assert [each.value for each in settled.each] == [1375, 1368, 1359, 1352]
    assert not settled.notes


@pytest.mark.parametrize(
    ("separator", "noise", "notes"), [(";", 0.01, 1), (",", 0.5, 1), (",", 0.01, 0)]
)
def test_other_heads_are_read_with_a_decimal_point(tmp_path, separator, noise, notes):
    found = observed(table(tmp_path, HEADS, separator, noise=noise))
    assert found.each[0].value == 1.375
    assert ["The first was taken" in note for note in found.notes] == [True] * notes


def test_a_field_that_jumps_says_which_reading_it_took(tmp_path):
    data = table(tmp_path, ["1.375", "1.375", "2.125", "2.125"], ";", particles=1024)
    fields = {
        "W": {"covariance": "squared_exponential", "sigma": 1, "correlation_length": 3},
        "L": {"gaussian": "W", "levels": [0], "values": [1.375, 2.125], "data": data},
    }
    study = deterministic(1, 4, fields=fields, pde={"coefficient": "L"})
    study["domain"]["box"] = [[0], [8]]
    assert "may be 1.375 or 1375. The first was taken" in "".join(
        gslf_uq.load(study | {"samples": 1}).notes
    )
