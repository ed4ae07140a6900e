"""Write all that a run or a fit reports: JSON, CSV files, plots and report.html."""

import base64
import json
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from gslf_uq.output.files import replace_file
from gslf_uq.output.fit_summary import PARAMETERS, summarise_fit
from gslf_uq.output.plain import Results, plain
from gslf_uq.output.spreadsheets import write_spreadsheets
from gslf_uq.output.summary import summarise
from gslf_uq.output.tables import Summary

type Images = Sequence[tuple[str, Path | None]]


def write_results(folder: Path | str, results: Results, pictures: Images = ()) -> Path:
    """Write results.json, the CSV files, the plots and report.html.

    Args:
        folder: Where to write them.
        results: As `run` and `report` return them.
        pictures: Captions and PNG files for the report. One that was never drawn is left out.

    Returns:
        The path of the report.
    """
    folder, results = Path(folder), plain(results)
    # The numbers go first, so that no fault in a plot can cost them.
    _write_json(folder / "results.json", results)
    write_spreadsheets(folder, results)

    from gslf_uq.output.plots import write_plots

    plots = write_plots(folder / "plots", results)
    return _write_page(folder, summarise(results), results["provenance"], plots, pictures)


def write_fit(folder: Path, results: Results) -> Path:
    """Write fit.json, the plots and report.html, and return the path of the report."""
    from gslf_uq.output.fit_plots import write_fit_plots

    _write_json(folder / "fit.json", results)
    settings = {key: results[key] for key in ("data", *PARAMETERS)}
    provenance = {"heading": "Fit", "study": settings, "versions": results["versions"]}
    plots = write_fit_plots(folder / "plots", results)
    return _write_page(folder, summarise_fit(results), provenance, [], plots)


def _write_json(path: Path, results: Results) -> None:
    replace_file(path, json.dumps(results, indent=2, allow_nan=False, ensure_ascii=False) + "\n")


def _write_page(
    folder: Path, summary: Summary, provenance: Results, plots: Images, pictures: Images
) -> Path:
    software = [*provenance["versions"].items()]
    software += [("MPI ranks", provenance["ranks"])] if "ranks" in provenance else []
    heading = provenance.get("heading", "Study")
    facts = {heading: _settings(provenance["study"]), "Software": software}
    images = {"Plots": _inlined(plots), "Pictures": _inlined(pictures)}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files("gslf_uq.output").joinpath("report.html.jinja").read_text("utf-8")
    page = environment.from_string(template).render(summary=summary, images=images, facts=facts)
    replace_file(folder / "report.html", page)
    return folder / "report.html"


def _inlined(images: Images) -> list[tuple[str, str]]:
    return [
        (caption, "data:image/png;base64," + base64.b64encode(Path(path).read_bytes()).decode())
        for caption, path in images
        if path is not None and Path(path).is_file()
    ]


def _settings(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """The study as dotted keys and their values, the form that `--set` takes."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, json.dumps(value, ensure_ascii=False)
