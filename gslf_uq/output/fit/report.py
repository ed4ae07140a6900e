"""Write fit.json, the plots and report.html."""

import json
from pathlib import Path

from gslf_uq.output.files import replace_file
from gslf_uq.output.fit.plots import write_fit_plots
from gslf_uq.output.fit.summary import PARAMETERS, summarise_fit
from gslf_uq.output.plain import Results
from gslf_uq.output.report import write_page


def write_fit(folder: Path, results: Results) -> Path:
    numbers = json.dumps(results, indent=2, allow_nan=False, ensure_ascii=False)
    replace_file(folder / "fit.json", numbers + "\n")
    settings = {key: results[key] for key in ("data", *PARAMETERS)}
    provenance = {"heading": "Fit", "study": settings, "versions": results["versions"]}
    plots = write_fit_plots(folder / "plots", results)
    return write_page(folder, summarise_fit(results), provenance, [], plots)
