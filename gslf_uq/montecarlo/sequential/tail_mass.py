"""What a posterior holds beyond its particles, far out along each of the first leading numbers.

A probe is a particle with one such number moved into a slice of its tail. The slice's share of the
posterior is its prior probability, times the probe's likelihood over that of the particle, or over
the evidence if the particle is one of the prior. Those find what needs the rest to change too.
"""

import math

import numpy as np
from scipy.special import ndtr

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.sequential.particles import SCORE, Particles, Values
from gslf_uq.montecarlo.sequential.rounds import Evaluations
from gslf_uq.montecarlo.store import SampleStore

_EDGES = np.arange(2.75, 6.1, 0.25)
_FROM_THE_PRIOR = 3  # probes in a slice, beside one from the posterior
_SHAPE = 2, len(_EDGES) - 1, 1 + _FROM_THE_PRIOR  # for each number
PROBES_EACH = math.prod(_SHAPE)


def probes(seed: int, indices: range, store: SampleStore, prior: range, last: range) -> Evaluations:
    """The round of probes, from particles of the `prior` stage and of the `last`."""
    rows = np.arange(len(indices))
    places, sides, slices, copies = np.unravel_index(rows, (len(rows) // PROBES_EACH, *_SHAPE))
    of_prior, signs = copies > 0, 1 - 2 * sides
    parents = np.where(of_prior, rows % len(prior), last.stop - 1 - rows // _SHAPE[2] % len(last))
    moved = Particles.read(store, parents)
    moved.leading[rows, places] = signs * (_EDGES[slices] + _EDGES[slices + 1]) / 2

    met = Particles.read(store, np.array(last[-8192:])).leading
    farthest = np.where(sides, -met.min(axis=0)[places], met.max(axis=0)[places])
    is_new = _EDGES[slices + 1] > farthest
    masses = is_new * (ndtr(-_EDGES[slices]) - ndtr(-_EDGES[slices + 1]))
    masses /= np.where(of_prior, _FROM_THE_PRIOR, 1)
    labels = {"parent": parents, "mass": masses, "way": 2 * (2 * places + sides) + of_prior}
    return Evaluations(seed, indices, moved, labels)


class TailMass:
    """The evaluated probes, each with its share of the posterior."""

    def __init__(self, probes: Values, store: SampleStore, log_evidence: float) -> None:
        #: The groups of the probes: by number, side, and kind of parent.
        self.groups, self.probes = probes["way"].astype(np.int64), probes
        parents = store.scalars(probes["parent"].astype(np.int64))

        def ratio(scores: Floats, base: Floats | float) -> Floats:
            return np.exp(np.minimum(scores - base, 200))

        # A sample of the prior that fits by luck does so without the probe's move too.
        gains = ratio(probes[SCORE], log_evidence) - ratio(parents[SCORE], log_evidence)
        ratios = np.where(self.groups % 2, gains.clip(0), ratio(probes[SCORE], parents[SCORE]))
        self.shares = probes["mass"] * ratios

    def each(self, values: Floats | float) -> Floats:
        """What each side of each number adds to a mean, by the larger of the two estimates."""
        terms = np.where(np.isfinite(values), values, 0) * self.shares
        return np.bincount(self.groups, terms).reshape(-1, 2).max(axis=1)
