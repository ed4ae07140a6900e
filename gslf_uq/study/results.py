"""From a run's folder to its results and report. This needs neither DOLFINx nor MPI."""

import os
from typing import Any

from gslf_uq.montecarlo.running.store import SampleStore
from gslf_uq.output.plain import plain
from gslf_uq.output.report import write_results
from gslf_uq.study.kinds.convergence.results import convergence_results
from gslf_uq.study.kinds.estimate.results import estimate_results
from gslf_uq.study.kinds.stored import field_samples

FORMAT = 1
_PICTURES = {
    "conditioned.png": "The fields given their measurements, which are the dots.",
    "statistics.png": "Mean and standard deviation over the samples.",
    "paths.png": "The paths of the first samples, on the meshes of the mean fields.",
    "sample-0/meshes.png": "Sample 0: the coefficient, and the finest mesh of each method.",
    "sample-0/flow.png": "Sample 0: head, flux and streamlines.",
    "sample-0/functions.png": "Sample 0: the returned functions. A vector shows its length.",
    "sample-0/fields.png": "Sample 0: the random fields.",
}


def results_of(store: SampleStore) -> dict[str, Any]:
    metadata = store.metadata
    kind = metadata["provenance"]["study"]["kind"]
    results = {"convergence": convergence_results, "estimate": estimate_results}[kind](store)
    notes = [*results["notes"], *metadata["notes"]]
    if kind == "estimate" and (count := len(field_samples(store))) > 1:
        notes.append(
            f"The mean fields are plain means of {count} samples on "
            f"{metadata['field_method']} level {metadata['field_level']}."
        )
    heading = {"format": FORMAT, "kind": kind, "dimension": metadata["dimension"]}
    return plain(heading | results | {"notes": notes, "provenance": metadata["provenance"]})


def report(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Rebuild results.json, the tables, the plots and the report from a run's stored samples."""
    return write_report(SampleStore(folder))


def write_report(store: SampleStore) -> dict[str, Any]:
    results = results_of(store)
    paths = {caption: store.folder / "paraview" / name for name, caption in _PICTURES.items()}
    write_results(store.folder, results, [item for item in paths.items() if item[1].exists()])
    return results
