"""The output of a study with many quantities, and what a signal or a full disk does to it."""

import json
import resource
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
from cases import deterministic, estimate, run

import gslf_uq
from gslf_uq.cli import commands
from gslf_uq.errors import DiskFull
from gslf_uq.montecarlo.errors import Stopped
from gslf_uq.output import report
from gslf_uq.output.console import print_results
from gslf_uq.output.painter import Painter
from gslf_uq.study.audit.findings import Doubt, grouped

SMALL = estimate(deterministic(1), {"u": {"point": [0.25]}})


def test_heads_near_wells_make_one_doubt_whose_cure_serves_all(tmp_path, capsys):
    heads = {f"h{k}": {"point": [0.3 + 0.001 * k, 0.45]} for k in range(110)}
    wells = {name: {"at": [0.35, y], "rate": 0.1} for name, y in (("a", 0.5), ("b", 0.38))}
    study = estimate(deterministic(wells=wells), heads)
    results = run(study, tmp_path / "coarse")
    (doubt,) = results["doubts"]
    assert [*doubt] == ["cause", "cure", "settings", "quantities"]
    assert doubt["quantities"] == [*heads] and "in 219 more cases" in doubt["cause"]
    assert all(quantity["ci"] is None for quantity in results["quantities"].values())

    print_results(results)
    text, page = capsys.readouterr().out, (tmp_path / "coarse/report.html").read_text()
    assert "h7 and 102 more" in text and "The report has all 110 rows" in text
    assert page.count('class="headline"') == 12 and '<th scope="row">h109</th>' in page
    level = doubt["settings"]["estimate.level"]
    assert run(study, tmp_path / "fine", estimate__level=level)["converged"]


def test_doubts_are_grouped_by_cause_and_kind_of_cure():
    def tail(name, **settings):
        return Doubt(cause=f"{name}.", cure=f"{settings}", settings=settings, quantities=[name])

    alike = [tail("a", samples=10), tail("b", samples=30), tail("c", effort=2)]
    both, c, d = grouped([*(doubt.under("tail") for doubt in alike), tail("d", samples=5)])
    assert (both.cause, both.quantities) == ("b. a.", ["a", "b"])
    assert both.settings == {"samples": 30} and "30" in both.cure
    assert (c.quantities, d.quantities) == (["c"], ["d"])


@pytest.mark.parametrize("command", ["run", "report"])
def test_sigterm_ends_the_report_at_once(tmp_path, monkeypatch, command):
    expected = run(SMALL, tmp_path)["quantities"]
    (tmp_path / "report.html").unlink()
    with monkeypatch.context() as patch, pytest.raises(Stopped, match="SIGTERM"):
        patch.setattr(report, "write_spreadsheets", lambda *_: signal.raise_signal(signal.SIGTERM))
        run(SMALL, tmp_path) if command == "run" else commands.report(tmp_path)
    assert not (tmp_path / "report.html").exists()
    assert gslf_uq.report(tmp_path)["quantities"] == expected


@pytest.mark.parametrize("name", ["sample-0/uniform.vtu", "results.json", "report.html"])
def test_a_full_disk_during_the_output_costs_nothing(tmp_path, monkeypatch, name):
    write = Path.write_bytes

    def filling(path, content):
        if Path(name).name not in path.name:
            return write(path, content)
        with _files_of_at_most(100):
            return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        with pytest.raises(OSError, match=f"cannot write .*{name}.*No samples are lost.*Make room"):
            run(SMALL, tmp_path)
    assert not [*tmp_path.rglob("*.part"), *tmp_path.rglob(name)]
    assert gslf_uq.report(tmp_path)["complete"]
    mean = json.loads((tmp_path / "results.json").read_text())["quantities"]["u"]["mean"]
    assert mean == pytest.approx(0.75)


def test_a_full_disk_is_not_taken_for_a_fault_of_the_renderer(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # the limit would cut such files short
    painter = Painter("gslf_uq.output.files")
    with _files_of_at_most(100), pytest.raises(DiskFull, match=r"flow\.png"):
        painter.call("replace_file", tmp_path / "flow.png", bytes(200))
    painter.close()
    assert not [*tmp_path.iterdir()]


@contextmanager
def _files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
