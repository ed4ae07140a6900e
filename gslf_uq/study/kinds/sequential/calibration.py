"""The course of a posterior: one wave through the temperatures, and a check on the next level."""

from collections.abc import Sequence

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.seeds import stream
from gslf_uq.montecarlo.sequential.moves import Move
from gslf_uq.montecarlo.sequential.particles import POPULATIONS, Particles, Values, resampled
from gslf_uq.montecarlo.sequential.populations import Populations
from gslf_uq.montecarlo.sequential.rounds import Checks, Round
from gslf_uq.montecarlo.sequential.smc import SmcRun
from gslf_uq.montecarlo.sequential.tail_mass import PROBES_EACH, probes
from gslf_uq.montecarlo.sequential.targets import Tempering, Verdict
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.kinds.sequential.course import CHECKS, PROBES, Course, first_index
from gslf_uq.study.model.derived import Derived

_FULLY_MOVED = 2000
_MOST_CHECKS, _MOST_STEERING = 2048, 64


def chain_count(particles: int) -> int:
    return POPULATIONS * -(-particles // (POPULATIONS * Tempering.rounds))


def thrift(particles: int) -> float:
    """The share of the moves that a particle gets. Many particles make up for shorter chains."""
    return min(max(_FULLY_MOVED / particles, 0.4), 1)


def check_count(particles: int) -> int:
    return min(chain_count(particles), _MOST_CHECKS)


def simulated(names: Sequence[str], measured: Values, derived: Derived) -> Floats:
    """Observations × samples."""
    shape = next(iter(measured.values())).shape
    rows = (
        derived.evaluate(name, measured) if name in derived.names else measured[name]
        for name in names
    )
    return np.array([np.broadcast_to(row, shape) for row in rows])


class Calibration(Course):
    def __init__(self, store: SampleStore) -> None:
        super().__init__(store)
        particles, start = self.table["particles"], first_index(0, CHECKS)
        names = [each["name"] for each in store.metadata["observations"]]
        solved = (name for name in self.derived.measured if name not in self.derived.numbers)
        observed = [
            f"fine/{name}" for name in solved if {*self.derived.resting_on([name])} & {*names}
        ]
        target = Tempering(
            self.table["effort"] * thrift(particles), len(names), observed[:_MOST_STEERING]
        )
        self.wave = SmcRun(store, target, 0, chain_count(particles))
        self.checks = range(start, start + check_count(particles))
        self.probes = range(start := first_index(0, PROBES), start + PROBES_EACH * len(self.probed))

    @property
    def populations(self) -> Populations:
        return Populations(self.wave.log_masses()[-1])

    def finished_checks(self) -> Values | None:
        """The checks on the next level, if they and all that they rest on are stored."""
        return self.stored(self.checks) if self.wave.is_over and self.stored(self.probes) else None

    def next_round(self, dimension: int, moves: Sequence[Move]) -> Round | None:
        wave = self.wave
        wave.catch_up()
        if not wave.is_over:
            self.label = f"temperature {wave.stages[-1].goal:.2g}" if wave.stages else "prior"
            return wave.next_round(self.seed, dimension, moves)
        if wave.outlook() == Verdict.STUCK or self.finished_checks():
            return None
        self.label, last = "last checks", wave.stages[-1].indices
        if not self.stored(self.probes):
            return probes(self.seed, self.probes, self.store, wave.stages[0].indices, last)
        rng = np.random.default_rng(stream(self.seed, self.checks.start, "starts"))
        # In a random order, so that any of them are a fair choice of equal weight.
        order = rng.permutation(len(last))
        weights = self.populations.of_particles(len(last))[order]
        parents = last.start + order[rng.permutation(resampled(weights, len(self.checks), rng))]
        particles = Particles.read(self.store, parents)
        return Checks(self.seed, self.checks, particles, {"parent": parents.astype(float)})
