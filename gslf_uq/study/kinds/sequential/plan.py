"""The samples of a posterior or a rare event: particles on one level, and checks on the next."""

import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from gslf_uq.arrays import Floats, Indices
from gslf_uq.choices import Method, is_adaptive
from gslf_uq.errors import InputError, SampleError, unknown
from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.noise import Noise
from gslf_uq.montecarlo.running.segment import Columns
from gslf_uq.montecarlo.sequential.moves import PLAIN, PRECONDITIONED, Move
from gslf_uq.montecarlo.sequential.particles import (
    CHECKS,
    LARGEST_SCORE,
    PROBES,
    SCORE,
    Particles,
    Values,
    sequence,
    sequence_of,
)
from gslf_uq.montecarlo.sequential.posterior import MOST_CHECKS, TemperedSmc, chain_count, thrift
from gslf_uq.montecarlo.sequential.rounds import Evaluate, Round, prior_particles, prior_round
from gslf_uq.montecarlo.sequential.smc import MOST_MOVES
from gslf_uq.montecarlo.sequential.subset import CHAINS, SubsetSimulation
from gslf_uq.montecarlo.sequential.targets import Tempering, Thresholds
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.kinds import balance
from gslf_uq.study.kinds.audited import AuditedPlan, columns_of
from gslf_uq.study.kinds.plan import Solve
from gslf_uq.study.kinds.sequential.stored import SequentialRun, simulated
from gslf_uq.study.kinds.stored import measured_in
from gslf_uq.study.model import sizes
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.response import Response

_MOST_CHAINS = 64  # in a batch, so that a round has work for many ranks
_CHEAP_GRID = 2**13
_FIRST_CHECK = sequence(0, CHECKS).start


class SequentialPlan(AuditedPlan):
    """The plan of an SMC sampler. Its first stage is a plain estimate, from index 0 on."""

    samples: int
    #: The solves of an easy run and of a hard one, for each sample of the first stage.
    usual_work: tuple[float, float]
    _sampler: Callable[[SequentialRun], TemperedSmc | SubsetSimulation]
    _prior_goal: float
    _most_fields: int
    #: The first of the samples whose water balances count.
    _first_balance: int

    def __init__(self, model: Model, folder: Path | None = None) -> None:
        super().__init__(model)
        study, domain, self._folder = model.study, model.domain, folder
        self._moves = [Move(PLAIN), Move(PRECONDITIONED)]
        if not model.fields.dimension:
            raise InputError("[fields] has nothing random, so there is no law to explore.")
        finer = domain.cell_count(self.finest_level + 1)
        sizes.require_room(f"{study.level_key}, with the next to check it", finer, domain.dimension)

    @abstractmethod
    def _scores(self, values: Values, index: int) -> Floats:
        """The numbers that weigh a batch of particles from this index on."""

    def _prepare(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None) -> None:
        super()._prepare(comm, stored)
        fields = self.model.fields
        used = fields.gaussians_of(self.model.pde.field_names)
        # Costly grids are drawn as a multilevel term's are, and the check then tests them too.
        grain = float(any(fields.samplers[name].size > _CHEAP_GRID for name in used))
        self.response = replace(self.response, grain=grain, drawn_level=self.finest_level + 1)
        self._for_fields = replace(self.response, method=self.field_method, _batch_sizes={})
        self._for_probes = replace(self.response, method=self._probe_method(), _batch_sizes={})
        self.field_samples = min(self.field_samples, self._most_fields)

    def _probe_method(self) -> Method:
        """The probes' method: a seam of extreme samples may lie within a cell of both levels."""
        pde, fields, method = self.model.pde, self.model.fields, self.table.method
        written = {*pde.coefficient_jumps} - {*fields.jumps, *fields.known}
        is_erratic = fields.is_erratic
        if is_erratic or not any(map(pde.interfaces.varies_in_space, written)):
            return method
        return "fitted-adaptive" if is_adaptive(method) else "fitted"

    def _response_of(self, index: int) -> Response:
        return self._for_probes if sequence_of(index)[1] == PROBES else self.response

    def run(self, driver: Driver) -> None:
        sampler = self._sampler(SequentialRun(driver.store)) if driver.comm.rank == 0 else None

        def following() -> tuple[str, Round] | None:
            return sampler.next_round(self.model.fields.dimension, self._moves) if sampler else None

        with driver.progress() as progress:
            progress.is_open, done = True, 0
            while due := driver.on_root(following):
                progress.label, job = due
                batches, columns = partial(self._batches, job), partial(self._columns, job)
                driver.run_batches(job.indices, batches, columns, progress, done)
                done += len(job.indices)

    def _level_of(self, index: int) -> int:
        return self.finest_level + (sequence_of(index)[1] == CHECKS)

    def _batches(self, job: Round, indices: Indices) -> tuple[Indices, Indices]:
        first = job.indices.start
        size = min(self._response_of(first).batch_size(self._level_of(first)), _MOST_CHAINS)
        if first == _FIRST_CHECK and self.field_samples:
            size = min(size, self._for_fields.batch_size(self.field_level))
        starts = indices - (indices - first) % size
        return starts, np.minimum(starts + size, job.indices.stop)

    def _columns(self, job: Round, members: range) -> Columns:
        level, place = self._level_of(members.start), members.start - _FIRST_CHECK
        has_arrays = 0 <= place < self.field_samples
        has_balances = 0 <= members.start - self._first_balance < balance.SAMPLES
        response = self._response_of(members.start)
        response.prepare(level)
        start, work = time.perf_counter(), Counter({"cost": 0, "rescues": 0})

        def evaluate(noise: Noise) -> Values:
            self._latest = noise
            outputs = response(noise, [level], with_balances=has_balances)
            work.update(cost=outputs.batch_cost[0], rescues=outputs.rescues[0])
            values = columns_of(outputs)
            values[SCORE] = self._scores(values, members.start).clip(-LARGEST_SCORE, LARGEST_SCORE)
            return values | (self._arrays(noise) if has_arrays else {})

        is_probe = sequence_of(members.start)[1] == PROBES
        columns = job.compute(members, partial(self._forgiving, evaluate) if is_probe else evaluate)
        spent = {**work, "seconds": (time.perf_counter() - start) / len(members)}
        return columns | {name: np.full(len(members), value) for name, value in spent.items()}

    def _forgiving(self, evaluate: Evaluate, noise: Noise) -> Values:
        """Evaluate probes. One that lies so far out that the model fails gets the worst score."""
        with suppress(InputError, SampleError):
            return evaluate(noise)
        names = [f"fine/{name}" for name in self.model.equation.quantities]
        names += [f"number/{name}" for name in self.model.fields.numbers]
        values = {name: np.zeros(len(noise)) for name in names}
        values[SCORE] = np.full(len(noise), -LARGEST_SCORE)
        assert noise.leading is not None and noise.phases is not None
        for own in (slice(row, row + 1) for row in range(len(noise))):
            with suppress(InputError, SampleError):
                one = evaluate(
                    Noise(noise.seed, noise.indices[own], noise.leading[own], noise.phases[own])
                )
                for name, column in values.items():
                    column[own] = one[name]
        return values

    def _arrays(self, noise: Noise) -> dict[str, np.ndarray]:
        """The equation's fields, and the random ones, as those are what a calibration learns."""
        level, fields = self.field_level, self.model.fields
        mesh, (batch,) = self.model.domain.mesh(level), self._for_fields.batches(noise, [level])
        sites = dict.fromkeys(fields.samplers, mesh.vertex_sites)
        sites |= dict.fromkeys(fields.on_cells, mesh.cell_sites("DG0"))
        drawn = {
            name: np.array([batch[k].values(name, at) for k in range(len(noise))], np.float32)
            for name, at in sites.items()
        }
        arrays = self._for_fields(noise, [level], with_arrays=True).arrays
        return arrays | {name: values for name, values in drawn.items() if name not in arrays}

    def columns(self, indices: range) -> Columns:
        """Compute a batch of the first stage. Later ones depend on others, and give nothing."""
        if indices.start >= self.samples:
            return {}
        settings = self.model.study.seed, indices, self.model.fields.dimension, self._prior_goal
        return self._columns(prior_round(*settings), indices)

    def solves(self, index: int) -> list[Solve]:
        return self._solves(self.response, self._noise_of(index), [self._level_of(index)])

    def shown_samples(self, store: SampleStore) -> Iterator[tuple[int, PdeSample]]:
        for index in store.leading(_FIRST_CHECK, self._most_fields):
            noise = Particles.read(store, np.array([index])).noise(self.model.study.seed)
            (batch,) = self._for_fields.batches(noise, [self.field_level])
            yield index - _FIRST_CHECK, PdeSample(self.model.pde, batch[0])

    def _noise_of(self, index: int) -> Noise:
        """The noise of a particle, or of the proposal at which its chain failed."""
        seed, dimension = self.model.study.seed, self.model.fields.dimension
        if index < self.samples:
            return prior_particles(seed, [index], dimension).noise(seed)
        if self._folder and (self._folder / "samples").exists():
            store = SampleStore(self._folder)
            if store.holds([index]):
                return Particles.read(store, np.array([index])).noise(seed)
            due = self._sampler(SequentialRun(store)).next_round(dimension, self._moves)
            if due and index in due[1].indices:
                with suppress(InputError, SampleError):
                    self._columns(due[1], range(index, index + 1))
                return self._latest
        raise InputError(
            f"the run has no particle {index}. Those from {self.samples} on depend on the ones "
            "before them, so give the run's folder with --out."
        )

    def settings(self) -> dict[str, Any]:
        model = self.model
        names = {k: name for name, places in model.fields.places.items() for k in places.tolist()}
        pools = {
            name: model.fields.places[jump.gaussian][ensemble.deciding].tolist()
            for name, jump in model.fields.jumps.items()
            if name in model.measured and (ensemble := jump.field.gaussian.ensemble)
        }
        return super().settings() | {
            "pools": pools,
            "probe_method": self._for_probes.method,
            "field_start": _FIRST_CHECK,
            "leading_names": [names[place] for place in sorted(names)],
            "observations": [each._asdict() for each in model.observations.each],
        }

    def _identity(self) -> dict[str, Any]:
        """The settings, and the observed quantities or the target, which alone steer the chains."""
        model, identity = self.model, super()._identity()
        each = model.observations.each
        steering = [observed.name for observed in each] or [str(self.table.target)]
        identity["estimate"] |= {"effort": self.table.effort, "particles": self.samples}
        identity["steering"] = [model.derived.definition(name) for name in steering]
        functions = [head.function for head in model.observations.heads.values()]
        return identity | {"observed": [[o.value, o.noise] for o in each], "functions": functions}


class PosteriorPlan(SequentialPlan):
    """The plan of a posterior. A particle's score is −χ²/2 of the observations."""

    _sampler = staticmethod(SequentialRun.tempered_smc)
    _prior_goal, _first_balance = Tempering.start, _FIRST_CHECK

    def __init__(self, model: Model, folder: Path | None = None) -> None:
        super().__init__(model, folder)
        known = dict.fromkeys([*model.derived.formulas, *model.fields.numbers])
        for name in (each.name for each in model.observations.each if each.name not in known):
            own = [other for other in known if other not in model.observations.heads]
            raise InputError(f"observations.{name}: {unknown('quantity', name, own)}")
        assert model.study.posterior is not None
        chains = chain_count(model.study.posterior.particles)
        self.samples, self._most_fields = Tempering.rounds * chains, min(chains, MOST_CHECKS)
        self.usual_work = 10, 20 * MOST_MOVES * self.table.effort * thrift(self.samples)

    def _prepare(self, comm: MPI.Intracomm, stored: Mapping[str, Any] | None) -> None:
        super()._prepare(comm, stored)
        # Data hold the first numbers of a field most firmly, and some fields more than others.
        fields = self.model.fields
        ranks = np.empty(fields.dimension)
        for name, places in fields.places.items():
            ranks[places] = np.arange(1, len(places) + 1)
            if len(fields.places) > 1 and len(places):
                is_own = np.isin(np.arange(fields.dimension), places)
                self._moves.append(Move(f"only {name}", is_own.astype(float), 0.0))
        if ranks.max() > 1:
            self._moves.append(Move("details", ranks / 4))

    def _scores(self, values: Values, index: int) -> Floats:
        names, _, observed, noise, _ = zip(*self.model.observations.each, strict=True)
        misfits = (simulated(names, values, self.model.derived).T - observed) / noise
        if (lacking := np.isnan(misfits).any(axis=0)).any():
            raise SampleError(
                f"the observed quantity {names[lacking.argmax()]} has no value for it"
            )
        return -np.sum(np.minimum(np.abs(misfits), LARGEST_SCORE) ** 2, axis=1) / 2


class SubsetPlan(SequentialPlan):
    """The plan of a rare event. A particle's score is the margin of its run's failure mode."""

    _sampler = staticmethod(SequentialRun.subset_simulation)
    _prior_goal, _first_balance = Thresholds.start, 0
    samples, _most_fields = Thresholds.rounds * CHAINS, CHAINS // 4

    def __init__(self, model: Model, folder: Path | None = None) -> None:
        super().__init__(model, folder)
        with blaming("estimate.target"):
            modes = model.derived.failure_modes(str(self.table.target))
        runs = (0.1 / (self.table.relative_tolerance or 1)) ** 2
        self.usual_work = max(10 * runs, 5 * modes), max(300 * runs, 20 * modes)

    def _scores(self, values: Values, index: int) -> Floats:
        derived = self.model.derived
        margins = derived.margins(str(self.table.target), measured_in(values, derived))
        return margins[sequence_of(index)[0] % len(margins)]
