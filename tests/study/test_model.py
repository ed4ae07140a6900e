"""A loaded model: it is immutable, and a function of its noise."""

from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from cases import SMOOTH, deterministic, estimate, jumping, unaudited

import gslf_uq
from gslf_uq import InputError

ROUGH = {"covariance": "exponential", "sigma": 0.5, "correlation_length": 0.4, "grid_step": 0.125}
SERIES = {"covariance": "sine_basis", "scale": 1, "shift": 1, "nu": 1, "terms": 90}
POINTS = np.array([[0.25], [0.5]])


def probing(fields, formula):
    """The heads at two places are the formula's values at `POINTS`."""
    boundary = {"left": {"dirichlet": formula}, "right": {"dirichlet": formula}}
    study = deterministic(1, fields=fields, boundary=boundary, samples=2)
    study["domain"] = {"box": POINTS.tolist(), "cells": [1]}
    return unaudited(estimate(study, {"a": {"point": [0.25]}, "b": {"point": [0.5]}}))


def heads(model, noise):
    return np.array([*model.evaluate(noise, 1).values()])


def test_a_loaded_model_cannot_be_changed():
    model = gslf_uq.load(deterministic(1))
    part = model.pde.parts["coefficient"].part
    for owner, name in ((model, "fields"), (model, "other"), (model.pde, "sharp"), (part, "wired")):
        with pytest.raises(FrozenInstanceError):
            setattr(owner, name, None)


@pytest.mark.parametrize("kind", ["circulant", "low rank", "series", "conditioned"])
def test_a_gaussian_field_is_linear_in_the_noise_and_has_its_covariance(kind, tmp_path):
    table = {"low rank": SMOOTH, "series": SERIES}.get(kind, ROUGH)
    if kind == "conditioned":
        (tmp_path / "holes.csv").write_text("x,w\n0.3,1\n0.45,0.2\n")
        data = {"file": tmp_path / "holes.csv", "coordinates": "x", "value": "w", "noise": 0.1}
        table = table | {"data": data}
    model = probing({"W": table}, "W")
    size, field = model.noise_size(1), model.fields.samplers["W"]
    mean = heads(model, np.zeros(size))
    factor = np.array([heads(model, unit) - mean for unit in np.eye(size)])
    assert mean == pytest.approx(field.mean_at(POINTS), abs=1e-6)
    assert factor.T @ factor == pytest.approx(field.covariance(POINTS[:, None], POINTS), abs=1e-6)
    noise = np.sin(np.arange(size))
    assert heads(model, noise) == pytest.approx(mean + noise @ factor)


@pytest.mark.parametrize(
    ("levy", "mean", "variance"),
    [
        ({"process": "poisson", "intensity": 100}, 100, 100),
        ({"process": "gamma", "shape": 4, "rate": 2}, 2, 1),
    ],
)
def test_a_levy_field_has_its_law(levy, mean, variance):
    model = probing({"W": SMOOTH, "L": {"levy": levy, "gaussian": "W", "transform": "1+0*w"}}, "L")
    noises = np.random.default_rng(0).standard_normal((300, model.noise_size(1)))
    values = [heads(model, noise)[0] for noise in noises]
    assert np.mean(values) == pytest.approx(mean, abs=4 * (variance / 300) ** 0.5)
    assert np.var(values) == pytest.approx(variance, rel=0.45)
    assert heads(model, noises[0])[0] == values[0]


def test_tables_take_the_noise_in_turn_and_derived_quantities_follow():
    law = {"distribution": "normal", "mean": 1, "sigma": 2}
    study = deterministic(1, fields={"k": law, "f": law}, pde={"coefficient": "k", "source": "f"})
    quantities = {"q": {"flux": "right"}, "rest": {"formula": "q - k"}}
    model = gslf_uq.load(estimate(study | {"samples": 2}, quantities))
    assert model.noise_size(3) == 2
    assert model.evaluate([1, 2], 3) == pytest.approx({"q": 3 + 5 / 2, "rest": 5 / 2})


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ([1.0], r"vector of 2 real numbers.*\(1,\)"),
        ([[1.0, 2.0]], r"shape \(1, 2\)"),
        (["a", "b"], "real numbers"),
        ([1j, 0], "real numbers"),
        ([0, np.nan], r"noise\[1\] is nan"),
    ],
)
def test_bad_noise_is_refused(noise, message):
    model = probing({"t": {"distribution": "normal", "mean": 0, "sigma": 1, "size": 2}}, "t[0]")
    with pytest.raises(InputError, match=message):
        model.evaluate(noise, 1)


def test_a_convergence_study_has_nothing_to_evaluate():
    model = unaudited(jumping(1))
    with pytest.raises(InputError, match="no quantities"):
        model.evaluate(np.zeros(model.noise_size(1)), 1)
