"""Errors of interpolants, which have closed forms, and the paper's rates."""

import re
import sys

import dolfinx
import launch
import numpy as np
import pytest
from cases import ROOT
from dolfinx import fem
from forms import cell_count, tags_by, unit_box
from mpi4py import MPI

from gslf_uq import InputError, SampleError, refine, rmse_convergence


def parabola(mesh, seed, degree=1):
    uh = fem.Function(fem.functionspace(mesh, ("Lagrange", degree)))
    uh.interpolate(lambda x: (1 + seed) * x[0] ** 2)
    return uh


def measure(sample=parabola, mesh=None, **options):
    options = {"levels": 2, "reference_level": 3, "samples": 4, "quiet": True} | options
    return rmse_convergence(sample, mesh or unit_box(1, 2), **options)


@pytest.mark.parametrize("norm", ["H1", "L2"])
@pytest.mark.parametrize("d", [1, 2])
def test_nested_and_unrelated_meshes_give_the_closed_form(d, norm):
    """On a grid of step h, the interpolant of x² errs by h⁴/30 in L², and its slope by h²/3."""

    def unrelated(mesh, seed):
        return parabola(unit_box(d, round((cell_count(mesh) / d) ** (1 / d)) + 1), seed)

    for sample, h in ((parabola, 1 / np.array([2, 4])), (unrelated, 1 / np.array([3, 5]))):
        errors = measure(
            sample, unit_box(d, 2), norm=norm, reference=lambda m, s: parabola(m, s, 2)
        )
        expected = np.sqrt((h**4 / 30 + (norm == "H1") * h**2 / 3) * (1 + 4 + 9 + 16) / 4)
        assert errors.rmse == pytest.approx(expected) and errors.cells == pytest.approx(d / h**d)
        assert errors.rate == pytest.approx(np.diff(np.log(expected)) / np.diff(np.log(h)))
        assert errors.reference_error < 1e-12 and not errors.notes


def test_a_coarse_reference_is_measured_and_noted():
    errors = measure(levels=3, reference_level=4)
    assert errors.reference_error == pytest.approx(np.sqrt(7.5 / 3) / 16, rel=0.02)
    assert "bend the rate" in str(errors)


def test_tags_reach_every_level():
    def sample(domain, seed):
        counts.add(len(domain.facet_tags.find(5)))
        return parabola(domain.mesh, seed)

    mesh, counts = unit_box(2, 2), set()
    measure(sample, refine(mesh, [], facet_tags=tags_by(mesh, 1, _5=lambda x: x[0] < 0.01)))
    assert counts == {2, 4, 8}


def test_a_folder_is_extended_and_refuses_another_function(tmp_path):
    def noting(mesh, seed):
        seeds.add(seed)
        return parabola(mesh, seed)

    seeds = set()
    measure(out=tmp_path)
    assert (
        measure(noting, samples=6, out=tmp_path).rmse.tolist() == measure(samples=6).rmse.tolist()
    )
    assert seeds == {0, 4, 5}
    with pytest.raises(InputError, match="another function"):
        measure(lambda mesh, seed: parabola(mesh, 2 + seed), out=tmp_path)


def test_a_folder_is_refused_if_a_file_that_the_function_read_has_changed(tmp_path):
    def reading(mesh, seed):
        return parabola(mesh, seed + (float(file.read_text()) if seed == 3 else 0))

    (file := tmp_path / "shift.txt").write_text("1")
    measure(reading, out=tmp_path / "out")
    file.write_text("2")
    with pytest.raises(InputError, match=r"shift\.txt, which .* has changed"):
        measure(reading, samples=6, out=tmp_path / "out")


def test_intervals_of_no_width_are_noted():
    assert "same error" in str(measure(lambda mesh, seed: parabola(mesh, seed > 100)))


def test_bad_input():
    moved = dolfinx.mesh.create_interval(MPI.COMM_SELF, 8, [2, 3])
    for options, error, cause in [
        ({"reference_level": 2}, InputError, "must exceed"),
        ({"norm": "H2"}, InputError, "Known: H1, L2"),
        ({"samples": 0}, InputError, "at least 1"),
        ({"sample": lambda mesh, seed: 1.0}, SampleError, "must return a dolfinx.fem.Function"),
        ({"sample": lambda mesh, seed: parabola(mesh, np.nan)}, SampleError, "not finite"),
        ({"reference": lambda _, seed: parabola(moved, seed)}, SampleError, "different domains"),
    ]:
        with pytest.raises(error, match=cause):
            measure(comm=MPI.COMM_SELF, **options)


@pytest.mark.skipif(dolfinx.__version__.startswith("0.9"), reason="the script is for later ones")
def test_the_papers_rates_on_two_ranks(tmp_path):
    """Theory gives 1/2 for meshes that miss the jumps, and 1 for those that follow them."""
    script = ROOT / "examples/paper_rates.py"
    assert len(script.read_text().splitlines()) < 60
    result = launch.run([sys.executable, script, 8, 3], 2, cwd=tmp_path, timeout=600)
    assert result.returncode == 0, result.stderr
    uniform, adaptive, fitted = map(float, re.findall(r"(?m)^rate (\S+)", result.stdout))
    assert 0.5 < uniform < adaptive < 1 < fitted < 1.3
