"""The paper's six experiments, at a small size."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

SCRIPTS = Path(__file__).parents[2] / "studies" / "fields"


@pytest.fixture
def run(tmp_path, capsys):
    def run_script(name, **sizes):
        flags = [f"--{key}={value}" for key, value in sizes.items()]
        numbers = runpy.run_path(SCRIPTS / f"{name}.py")["main"]([f"--out={tmp_path}", *flags])
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000
        assert "paper" in capsys.readouterr().out
        return numbers

    return run_script


def test_samples(run):
    mean, error = run("samples", cells=16, samples=1000)
    assert abs(mean - 3 * np.sqrt(2 / np.pi)) < 4 * error < 0.2


def test_moments(run):
    slopes = run("moments", samples=300_000, halvings=10)
    # E|l(t)| of NIG is of order t·log(1/t).
    assert 0.7 < slopes.pop(("NIG(2,1,1)", 1)) < 0.9
    for (_, power), slope in slopes.items():
        assert slope == pytest.approx(1, abs=0.06 * power)


def test_densities(run):
    assert max(run("densities", samples=1500)) < stats.kstwo.ppf(0.999, 1500)


def test_approximated_densities(run):
    to_samples, to_exact = np.transpose(run("approximated_densities", samples=2000))
    assert to_samples.max() < stats.kstwo.ppf(0.9995, 2000)
    assert (np.diff(to_exact) < 0).all()
    assert to_exact[-1] < 0.01


def test_approximation_errors(run):
    for (_, power), rate in run("approximation_errors", samples=150, points=4000).items():
        assert rate == pytest.approx(1 / power, abs=0.08)


def test_covariances(run):
    results = run("covariances", samples=3000, runs=60)
    values, slopes, deviations = np.transpose(list(results.values()))
    assert values == pytest.approx([3.026833, 0.236080, 6.480675, 1.648483], abs=1e-6)
    assert slopes == pytest.approx(-0.5, abs=0.07)
    assert deviations[2] == pytest.approx(138.46, rel=0.03)
