"""From a run's folder to its results and report. This needs neither DOLFINx nor MPI."""

import os
from typing import Any

from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.output.plain import plain
from gslf_uq.output.report import write_results
from gslf_uq.study.kinds.convergence.results import convergence_results
from gslf_uq.study.kinds.estimate.results import estimate_results
from gslf_uq.study.kinds.sequential.posterior_results import posterior_results
from gslf_uq.study.kinds.sequential.subset_results import subset_results
from gslf_uq.study.kinds.stored import StoredRun

FORMAT = 1
_RESULTS = {
    "convergence": convergence_results,
    "posterior": posterior_results,
    "subset": subset_results,
}
_SHOWN = {"posterior": "samples of the posterior", "subset": "samples at the edge of the event"}
_PICTURES = {
    "conditioned.png": "The fields given their measurements, which are the dots.",
    "statistics.png": "Mean and standard deviation over the samples.",
    "paths.png": "The paths of the first samples, on the meshes of the mean fields.",
    "sample-{}/meshes.png": "{}: the coefficient, and the finest mesh of each method.",
    "sample-{}/flow.png": "{}: head, flux and streamlines.",
    "sample-{}/functions.png": "{}: the returned functions. A vector shows its length.",
    "sample-{}/fields.png": "{}: the random fields.",
}


def results_of(store: SampleStore) -> dict[str, Any]:
    """The content of results.json."""
    run = StoredRun(store)
    metadata, kind, estimator = run.metadata, run.study["kind"], run.estimator
    results = _RESULTS.get(estimator, estimate_results)(store)
    notes = [*results["notes"], *metadata["notes"]]
    if kind != "convergence" and (count := len(run.field_samples)) > 1:
        notes.append(
            f"The mean fields are plain means of {count} {_SHOWN.get(estimator, 'samples')} on "
            f"{metadata['field_method']} level {metadata['field_level']}."
        )
    heading = {"format": FORMAT, "kind": kind, "dimension": metadata["dimension"]}
    return plain(heading | results | {"notes": notes, "provenance": metadata["provenance"]})


def report(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Rebuild results.json, the tables, the plots and the report from a run's stored samples.

    Args:
        folder: The run's output folder. The run may be unfinished, or still going.

    Returns:
        The content of results.json.
    """
    return write_report(SampleStore(folder))


def write_report(store: SampleStore) -> dict[str, Any]:
    """Write the results, tables, plots and page into the run's folder, and return the results."""
    results, run, folder = results_of(store), StoredRun(store), store.folder / "paraview"
    title = f"One of the {_SHOWN[run.estimator]}" if (index := run.shown_sample) else "Sample 0"
    paths = {text.format(title): folder / name.format(index) for name, text in _PICTURES.items()}
    write_results(store.folder, results, [item for item in paths.items() if item[1].exists()])
    return results
