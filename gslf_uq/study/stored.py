"""Which stored samples count, and what is to be said of them."""

import numpy as np

from gslf_uq.montecarlo.store import SampleStore

#: Samples of term k of a multilevel estimate have the indices from (k + 1) × this on.
TERM_STRIDE = 10**9
#: A reference's squared distances to the levels beneath it, which tell its own error.
GAP_KEYS = ("reference/gap1", "reference/gap2", "reference/gap3")


def term_start(term: int) -> int:
    return (term + 1) * TERM_STRIDE


def leading_samples(store: SampleStore, start: int, most: int = TERM_STRIDE) -> range:
    """The stored indices from `start` up to the first gap.

    Those beyond a gap wait for it to be filled: they are the quick samples, so a biased choice.
    """
    stored = store.indices()
    run = stored[np.searchsorted(stored, start) :][:most]
    return range(start, start + np.count_nonzero(run == start + np.arange(len(run))))


def rescue_notes(count: float) -> list[str]:
    if not count:
        return []
    return [f"The iterative solver failed {count:.0f} times, and a direct solver took over."]


def field_samples(store: SampleStore) -> range:
    """The samples of an estimate that hold the solution and the coefficient as arrays."""
    metadata = store.metadata
    return leading_samples(
        store, 0, min(metadata["field_samples"], metadata["samples"] or TERM_STRIDE)
    )
