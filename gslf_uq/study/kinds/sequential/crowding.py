"""All populations share the particles that condition a field, so their scatter hides that error.

It grows as a posterior or an event comes to rest on ever fewer of those particles.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gslf_uq.arrays import Indices
from gslf_uq.fields.ensembles.population import MOST_PARTICLES
from gslf_uq.montecarlo.sequential.particles import POPULATIONS, Particles
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.audit.findings import Doubt, FieldError, advice

_BY_CHANCE = 2  # populations, that may meet at one particle of many
_ENOUGH = 500
_MOST_READ = 8192


def crowded(
    error: FieldError, pools: Mapping[str, Sequence[int]], store: SampleStore, records: Indices
) -> FieldError:
    """For these records. `pools` has the leading numbers that choose each field's particle."""
    if not (error.of_spread and len(records)):
        return error
    records, places = records[-_MOST_READ:], pools[error.field]
    chosen = (Particles.read(store, records).leading[:, places] > 0) @ 2 ** np.arange(len(places))
    size, chance = 2 ** len(places), _chance_of_meeting(chosen, records % POPULATIONS)
    if chance * size <= 1:
        return error
    more = min(size << max(math.ceil(math.log2(_ENOUGH * chance)), 2), MOST_PARTICLES)
    settings = {f"fields.{error.field}.data.particles": more}
    doubt = Doubt(
        cause=f"The result rests on about {1 / chance:,.0f} of the {size:,} particles that "
        f"condition the field {error.field}.",
        cure=f"{advice(settings)} Use a new output folder.",
        settings=settings,
    )
    share = error.of_spread * math.sqrt(chance * size)
    return error.model_copy(update={"doubt": doubt, "of_spread": share})


def _chance_of_meeting(chosen: Indices, populations: Indices) -> float:
    """That two records of different populations have chosen the same."""
    distinct, rows = np.unique(chosen, return_inverse=True)
    counts = np.zeros((len(distinct), POPULATIONS))
    np.add.at(counts, (rows, populations), 1)
    shared, sizes = counts[np.count_nonzero(counts, axis=1) > _BY_CHANCE], counts.sum(axis=0)
    meetings = np.sum(shared.sum(axis=1) ** 2) - np.sum(shared**2)
    return float(meetings / max(sizes.sum() ** 2 - sizes @ sizes, 1))
