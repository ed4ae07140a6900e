"""Sampling a posterior: one SMC run through the temperatures, then probes and checks."""

from collections.abc import Sequence

import numpy as np

from gslf_uq.montecarlo.seeds import stream
from gslf_uq.montecarlo.sequential.moves import Move
from gslf_uq.montecarlo.sequential.particles import (
    CHECKS,
    POPULATIONS,
    PROBES,
    Particles,
    resampled,
    sequence,
)
from gslf_uq.montecarlo.sequential.populations import Populations
from gslf_uq.montecarlo.sequential.rounds import Evaluations, Round
from gslf_uq.montecarlo.sequential.smc import SmcRun
from gslf_uq.montecarlo.sequential.tail_mass import PROBES_EACH, probes
from gslf_uq.montecarlo.sequential.targets import Tempering
from gslf_uq.montecarlo.store import SampleStore

MOST_CHECKS = 2048
_FULLY_MOVED = 2000


def chain_count(particles: int) -> int:
    """How many chains give a stage at least so many particles."""
    return POPULATIONS * -(-particles // (POPULATIONS * Tempering.rounds))


def thrift(particles: int) -> float:
    """The share of the moves that a particle gets. Many particles make up for shorter chains."""
    return min(max(_FULLY_MOVED / particles, 0.4), 1)


class TemperedSmc:
    """The rounds of a posterior. The first `probed` leading numbers are probed in their tails."""

    def __init__(
        self, store: SampleStore, seed: int, target: Tempering, chains: int, probed: int
    ) -> None:
        self._store, self._seed, self.run = store, seed, SmcRun(store, target, 0, chains)
        self.checks = sequence(0, CHECKS, min(chains, MOST_CHECKS))
        self.probes = sequence(0, PROBES, PROBES_EACH * probed)

    @property
    def populations(self) -> Populations:
        return Populations(self.run.log_masses()[-1])

    @property
    def is_checked(self) -> bool:
        """Whether the checks on the next level, and all that they rest on, are stored."""
        return self.run.is_over and all(map(self._store.holds, (self.probes, self.checks)))

    def next_round(self, dimension: int, moves: Sequence[Move]) -> tuple[str, Round] | None:
        """The round to compute next, with a label for the progress, or None at the end."""
        run, store, seed = self.run, self._store, self._seed
        run.catch_up()
        if not run.is_over:
            label = f"temperature {run.stages[-1].goal:.2g}" if run.stages else "prior"
            return label, run.next_round(seed, dimension, moves)
        if run.is_stuck or self.is_checked:
            return None
        label, last = "last checks", run.stages[-1].indices
        if not store.holds(self.probes):
            return label, probes(seed, self.probes, store, run.stages[0].indices, last)
        rng = np.random.default_rng(stream(seed, self.checks.start, "starts"))
        # In a random order, so that any of them are a fair choice of equal weight.
        order = rng.permutation(len(last))
        weights = self.populations.of_particles(len(last))[order]
        parents = last.start + order[rng.permutation(resampled(weights, len(self.checks), rng))]
        return label, Evaluations(
            seed, self.checks, Particles.read(store, parents), {"parent": parents}
        )
