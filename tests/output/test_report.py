import base64
import csv
import io
import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from rich.console import Console

from gslf_uq.output.console import print_results
from gslf_uq.output.report import write_results


def printed(results, encoding="utf-8"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    print_results(results, Console(file=stream, width=80, force_terminal=False))
    stream.seek(0)
    return stream.read()


def sheet(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def blanked(value, blank):
    """The results with every measured number replaced."""
    if isinstance(value, dict):
        return {k: v if k == "histogram" else blanked(v, blank) for k, v in value.items()}
    if isinstance(value, list):
        return [blanked(item, blank) for item in value]
    return blank if isinstance(value, float) else value


@pytest.fixture
def figures(monkeypatch):
    """The figures that get saved."""
    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (saved.append(f), save(f, *a, **k)))
    return saved


def test_convergence_files_hold_the_numbers(tmp_path, convergence, figures):
    picture = tmp_path / "picture.png"
    picture.write_bytes(b"pixels")
    report = write_results(tmp_path, convergence, [("A sample.", picture), ("Not drawn.", None)])

    assert json.loads((tmp_path / "results.json").read_text()) == convergence
    levels = [level for method in convergence["methods"].values() for level in method["levels"]]
    for row, level in zip(sheet(tmp_path / "levels.csv"), levels, strict=True):
        assert [float(row["rmse_low"]), float(row["rmse_high"])] == level["rmse_ci"]
        assert all(float(row[key]) == level[key] for key in level.keys() - {"rmse_ci"})
    assert float(sheet(tmp_path / "rates.csv")[1]["tail_rate_low"]) == 0.8
    assert float(sheet(tmp_path / "reference.csv")[0]["error"]) == 0.21

    for figure, abscissa in zip(figures, (2 / 0.35, 25, 3e-3), strict=True):
        lines = figure.axes[0].lines
        assert lines[0].get_xydata()[0] == pytest.approx([abscissa, levels[0]["rmse"]])
        assert list(lines[-1].get_ydata()) == [0.21, 0.21]

    page = report.read_text()
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    files = [tmp_path / "plots" / f"rmse_{name}.png" for name in ("h", "dofs", "time")]
    assert [base64.b64decode(source.split(",")[1]) for source in sources] == [
        path.read_bytes() for path in [*files, picture]
    ]
    assert page.index("0.54 to 0.61") < page.index("A note on") < page.index("pde.coefficient")
    assert "unfinished" not in page and "Not drawn" not in page


def test_estimate_files_hold_the_numbers(tmp_path, estimate, figures):
    page = write_results(tmp_path, estimate).read_text()
    [row] = sheet(tmp_path / "quantities.csv")
    assert ",".join(row.values()) == "outflow,24.15007,0.3367,0.2184,23.2717,25.0284,338.8,,,,"
    assert [row["count"] for row in sheet(tmp_path / "histograms.csv")] == ["31", "9"]
    assert sheet(tmp_path / "quantiles.csv")[0]["value"] == "0.06831"
    assert sheet(tmp_path / "levels.csv")[1]["mean"] == "-5.0"
    assert sheet(tmp_path / "summary.csv")[0]["variance_rate"] == "2.2"
    assert "reached its tolerance" in page

    assert [bar.get_height() for bar in figures[0].axes[0].containers[0]] == [31, 9]
    for axes, factor in zip(figures[1].axes, (2**-2.3, 2**-2.2, 4), strict=False):
        coarse, fine = axes.lines[-1].get_ydata()
        assert fine / coarse == pytest.approx(factor)


def test_the_terminal_shows_sampling_error_and_bias_apart(estimate):
    text = printed(estimate)
    assert re.search(r"outflow +24\.15 +0\.34 +0\.22 +23\.27 to 25\.03", text)
    assert re.search(r"outflow +std. dev. +18\.4 .*\n +P5 +0\.0683 .*\n +P50 +20\.1 ", text)
    assert "cost ~ h^-2.00" in " ".join(text.split())


def test_a_narrow_ascii_terminal_loses_no_digit(estimate, convergence):
    tiny = {"mean": -1.2345678e-12, "standard_error": 2e-17, "bias": 1e-17}
    tiny["ci"] = [-1.2346178e-12, -1.2345178e-12]
    estimate["quantities"]["seepage_" * 9] = estimate["quantities"]["outflow"] | tiny
    text = printed(estimate, "ascii") + printed(convergence, "ascii")
    assert max(map(len, text.splitlines())) <= 80
    words = set(re.split(r"[\s|]", text))
    assert {"-1.234568e-12", "-1.234618e-12", "-1.234518e-12", "2.0e-17"} <= words


@pytest.mark.parametrize("kind", ["convergence", "estimate"])
@pytest.mark.parametrize("blank", [None, np.float64("nan"), 0.0])
def test_missing_numbers_are_no_obstacle(tmp_path, request, kind, blank):
    whole = request.getfixturevalue(kind)
    results = blanked(whole, blank)
    page = write_results(tmp_path, results).read_text()
    stored = json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail)
    assert stored == blanked(whole, 0.0 if blank == 0 else None)
    assert not re.search(r"\b(nan|None)\b", re.sub('src="[^"]*"', "", page) + printed(results))


def test_a_run_without_samples_says_so_and_keeps_no_old_plot(tmp_path, convergence, estimate):
    empty = {"samples": 0, "complete": False}
    convergence |= empty | {"methods": {}}
    estimate |= empty | {"quantities": {}, "levels": [], "converged": False, "rmse": None}
    for results in (convergence, estimate):
        (tmp_path / "plots").mkdir(exist_ok=True)
        (tmp_path / "plots" / "levels.png").touch()
        for text in (write_results(tmp_path, results).read_text(), printed(results)):
            assert "This run is unfinished, with 0 samples" in text
            assert ("tolerance was not reached" in text) == (results is estimate)
        assert not list((tmp_path / "plots").iterdir())


@pytest.mark.parametrize("name", ["=1+1 <script>", r'@"a", [/red] $\x$ 水' + "\x1b[2J"])
def test_users_text_stays_text(tmp_path, estimate, name):
    estimate |= {"estimator": "mc", "quantities": {name: estimate["quantities"]["outflow"]}}
    estimate["provenance"] |= {"name": name, "study": {name: name}}
    estimate["notes"] = [name]
    page = write_results(tmp_path, estimate, [(name, tmp_path / "results.json")]).read_text()
    assert "<script" not in page and '"a"' not in page
    for file in ("quantities", "quantiles", "histograms"):
        assert sheet(tmp_path / f"{file}.csv")[0]["quantity"] == "'" + name
    assert list(json.loads((tmp_path / "results.json").read_text())["quantities"]) == [name]
    text = printed(estimate)
    assert name.replace("\x1b", " ") in text and "\x1b" not in text
