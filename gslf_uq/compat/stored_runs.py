"""What only the run folders of earlier releases need."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gslf_uq.fields.seeds import DigestSeeds, Seeds

#: Releases cut about one sample in twenty otherwise, where two diagonals tie. Computed again, its
#: numbers may then differ by up to this share of their size.
CUT_SLACK = 0.02
_UNAUDITED = (
    "These samples were stored without an audit of the data and the fields, so the intervals may "
    "miss a thin or rare feature. Running the study again audits it."
)


def completed(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """A run's metadata with the keys that earlier releases did not write."""
    full = {"findings": {}, "ends": [], "numbers": [], "field_start": 0, **metadata}
    if "findings" not in metadata and metadata["provenance"]["study"]["kind"] == "estimate":
        full["notes"] = [_UNAUDITED, *metadata["notes"]]
    return full


def shown_cost(terms: Iterable[Mapping[str, Any]]) -> str:
    """The column of the cost that all estimators count alike, unless a release stored none."""
    is_whole = all(np.isfinite(columns.get("batch_cost", np.nan)).all() for columns in terms)
    return "batch_cost" if is_whole else "cost"


def is_released(identity: Mapping[str, Any]) -> bool:
    """Whether a release began this run, whose decisions must then be replayed as it took them."""
    return "seeding" not in identity


def seeding(identity: Mapping[str, Any] | None) -> type[Seeds]:
    """The seeds of a new run, or of a stored one. Releases hashed each digest once more."""
    return Seeds if identity is not None and is_released(identity) else DigestSeeds
