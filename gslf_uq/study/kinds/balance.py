"""The mean water balance of a run, from the first samples of each term."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gslf_uq.arrays import Floats

#: How many samples of each term store their balance. More would slow the smallest solves.
SAMPLES = 1024
PREFIX = "balance/"


def balance_columns(fine: Mapping[str, Any], coarse: Mapping[str, Any] = {}) -> dict[str, Any]:
    """The net inflows of one or two levels, as they are stored."""
    levels = {"fine": fine, "coarse": coarse}
    return {f"{PREFIX}{side}/{n}": q for side, flows in levels.items() for n, q in flows.items()}


def water_balance(terms: Sequence[Mapping[str, Floats]], deterministic: bool) -> Any:
    """The mean net inflows; None for a user's equation, or if a term has stored none."""
    fine, coarse = f"{PREFIX}fine/", f"{PREFIX}coarse/"
    names = [key.removeprefix(fine) for key in terms[0] if key.startswith(fine)]
    if not names or any(fine + names[0] not in columns for columns in terms):
        return None
    means, variances, samples = np.zeros(len(names)), np.zeros(len(names)), 0
    for term, columns in enumerate(terms):
        rows = np.column_stack([columns[fine + name][:SAMPLES] for name in names])
        if term:
            rows -= np.column_stack([columns[coarse + name][:SAMPLES] for name in names])
        if not len(rows := rows[np.isfinite(rows[:, 0])]):
            return None
        means, samples = means + rows.mean(axis=0), samples + len(rows)
        if not deterministic:
            variances += rows.var(axis=0, ddof=1) / len(rows) if len(rows) > 1 else np.nan
    return {
        "samples": samples,
        "terms": [
            dict(zip(("kind", "name"), name.split("/", 1), strict=True))
            | {"inflow": mean, "standard_error": error}
            for name, mean, error in zip(names, means, np.sqrt(variances), strict=True)
        ],
        "imbalance": means.sum(),
    }
