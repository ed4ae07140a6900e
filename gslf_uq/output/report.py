"""Write all that a run reports: results.json, CSV files, plots and report.html."""

import base64
import json
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from gslf_uq.output.files import replace_file
from gslf_uq.output.plain import Results, plain
from gslf_uq.output.spreadsheets import write_spreadsheets
from gslf_uq.output.summary import Summary, summarise


def write_results(
    folder: Path | str, results: Results, pictures: Sequence[tuple[str, Path | None]] = ()
) -> Path:
    """Write the results into `folder` and return the path of the report.

    `pictures` are captions and PNG files to show in it. One that was never drawn is left out.
    """
    folder, results = Path(folder), plain(results)
    # The numbers go first, so that no fault in a plot can cost them.
    numbers = json.dumps(results, indent=2, allow_nan=False, ensure_ascii=False)
    replace_file(folder / "results.json", numbers + "\n")
    write_spreadsheets(folder, results)

    from gslf_uq.output.plots import write_plots

    plots = write_plots(folder / "plots", results)
    return write_page(folder, summarise(results), results["provenance"], plots, pictures)


def write_page(
    folder: Path,
    summary: Summary,
    provenance: Results,
    plots: Sequence[tuple[str, Path | None]],
    pictures: Sequence[tuple[str, Path | None]] = (),
) -> Path:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files("gslf_uq.output").joinpath("report.html.jinja").read_text("utf-8")
    page = environment.from_string(template).render(
        summary=summary,
        plots=_inlined(plots),
        pictures=_inlined(pictures),
        provenance=provenance,
        settings=list(_settings(provenance["study"])),
    )
    replace_file(folder / "report.html", page)
    return folder / "report.html"


def _inlined(images: Sequence[tuple[str, Path | None]]) -> list[tuple[str, str]]:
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
