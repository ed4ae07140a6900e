"""The samples of a posterior or a rare event: particles on one level, and checks on the next."""

import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from gslf_uq.arrays import Indices
from gslf_uq.choices import Method, is_adaptive
from gslf_uq.errors import InputError, SampleError
from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.noise import Noise
from gslf_uq.montecarlo.running.segment import Columns
from gslf_uq.montecarlo.sequential.moves import GUIDED, PLAIN, Move
from gslf_uq.montecarlo.sequential.particles import SCORE, Particles, Values
from gslf_uq.montecarlo.sequential.rounds import Draws, Round, prior_particles
from gslf_uq.montecarlo.sequential.targets import Tempering, Thresholds
from gslf_uq.montecarlo.store import SampleStore
from gslf_uq.study.kinds import balance
from gslf_uq.study.kinds.audited import AuditedPlan
from gslf_uq.study.kinds.plan import Solve
from gslf_uq.study.kinds.sequential.course import CHECKS, PROBES, Course, first_index, part_of
from gslf_uq.study.kinds.sequential.scoring import forgiving, scores_of
from gslf_uq.study.kinds.stored import leading_samples
from gslf_uq.study.model import sizes
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.pde import PdeSample
from gslf_uq.study.model.response import Response

_MOST_CHAINS = 64  # in a batch, so that a round has work for many ranks
_CHEAP_GRID = 2**13


class SequentialPlan(AuditedPlan):
    """The first stage is a plain estimate of the prior, from index 0 on."""

    samples: int
    _most_fields: int
    _course: type[Course]
    _target: type[Tempering | Thresholds]
    #: The first of the samples whose water balances count.
    _first_balance: int

    def __init__(self, model: Model, folder: Path | None = None) -> None:
        super().__init__(model)
        study, domain, self._folder = model.study, model.domain, folder
        if not model.fields.dimension:
            raise InputError("[fields] has nothing random, so there is no law to explore.")
        finer = domain.cell_count(self.finest_level + 1)
        sizes.require_room(f"{study.level_key}, with the next to check it", finer, domain.dimension)
        if study.samples is not None:
            self.notes.append("This study chooses its own counts, and ignores samples.")

    @property
    @abstractmethod
    def usual_work(self) -> tuple[float, float]:
        """The solves of an easy run and of a hard one, for each sample of the first stage."""

    @cached_property
    def _moves(self) -> list[Move]:
        return [Move(PLAIN), Move(GUIDED), *self._further_moves()]

    def _further_moves(self) -> Iterable[Move]:
        return ()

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
        """A seam that matters only in extreme samples may lie within a cell of both levels."""
        pde, fields, method = self.model.pde, self.model.fields, self.table.method
        written = {*pde.coefficient_jumps} - {*fields.jumps, *fields.known}
        is_erratic = any(jump.is_erratic for jump in fields.jumps.values())
        if is_erratic or not any(map(pde.interfaces.varies_in_space, written)):
            return method
        return "fitted-adaptive" if is_adaptive(method) else "fitted"

    def _response_of(self, index: int) -> Response:
        return self._for_probes if part_of(index) == PROBES else self.response

    def run(self, driver: Driver) -> None:
        course, done = self._course(driver.store) if driver.comm.rank == 0 else None, 0

        def following() -> Round | None:
            assert course is not None
            found = course.next_round(self.model.fields.dimension, self._moves)
            progress.label = course.label
            return found

        with driver.progress() as progress:
            progress.is_open = True
            while job := driver.on_root(following):
                batches, columns = partial(self._batches, job), partial(self._columns, job)
                driver.run_batches(job.indices, batches, columns, progress, done)
                done += len(job.indices)

    def _level_of(self, index: int) -> int:
        return self.finest_level + (part_of(index) == CHECKS)

    def _batches(self, job: Round, indices: Indices) -> tuple[Indices, Indices]:
        first = job.indices.start
        size = min(self._response_of(first).batch_size(self._level_of(first)), _MOST_CHAINS)
        if first == first_index(0, CHECKS) and self.field_samples:
            size = min(size, self._for_fields.batch_size(self.field_level))
        starts = indices - (indices - first) % size
        return starts, np.minimum(starts + size, job.indices.stop)

    def _columns(self, job: Round, members: range) -> Columns:
        level, place = self._level_of(members.start), members.start - first_index(0, CHECKS)
        has_arrays = 0 <= place < self.field_samples
        has_balances = 0 <= members.start - self._first_balance < balance.SAMPLES
        response = self._response_of(members.start)
        response.prepare(level)
        start, work = time.perf_counter(), Counter[str]()

        def evaluate(noise: Noise) -> Values:
            self._latest = noise
            outputs = response(noise, [level], with_balances=has_balances)
            work.update(cost=outputs.batch_cost[0], rescues=outputs.rescues[0])
            values = {f"fine/{name}": column for name, column in outputs.quantities[0].items()}
            values |= {f"number/{name}": column for name, column in outputs.numbers.items()}
            values |= {SCORE: scores_of(self.model, values, members.start)}
            values |= balance.balance_columns(*outputs.balances)
            if has_arrays:
                values |= self._arrays(noise)
            return values

        is_probe = part_of(members.start) == PROBES
        columns = job.compute(
            members, partial(forgiving, self.model, evaluate) if is_probe else evaluate
        )
        spent = {
            "cost": 0.0,
            "rescues": 0.0,
            **work,
            "seconds": (time.perf_counter() - start) / len(members),
        }
        return columns | {name: np.full(len(members), value) for name, value in spent.items()}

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

    def record(self, index: int) -> dict[str, Any]:
        """Later particles depend on those before them, and `solves` repeats what they solved."""
        if index >= self.samples:
            return {}
        seed, dimension = self.model.study.seed, self.model.fields.dimension
        job = Draws(seed, range(self.samples), dimension, self._target.start)
        return {name: rows[0] for name, rows in self._columns(job, range(index, index + 1)).items()}

    def solves(self, index: int) -> list[Solve]:
        level = self._level_of(index)
        (batch,) = self.response.batches(self._noise_of(index), [level])
        return [
            Solve(self.table.method, PdeSample(self.model.pde, batch[0]), self.table.method, level)
        ]

    def shown_samples(self, store: SampleStore) -> Iterator[tuple[int, PdeSample]]:
        for index in leading_samples(store, first_index(0, CHECKS), self._most_fields):
            noise = Particles.read(store, np.array([index])).noise(self.model.study.seed)
            (batch,) = self._for_fields.batches(noise, [self.field_level])
            yield index - first_index(0, CHECKS), PdeSample(self.model.pde, batch[0])

    def _noise_of(self, index: int) -> Noise:
        """Of a particle, or of the proposal at which its chain failed."""
        seed, dimension = self.model.study.seed, self.model.fields.dimension
        if index < self.samples:
            return prior_particles(seed, [index], dimension).noise(seed)
        if self._folder and (self._folder / "samples").exists():
            store = SampleStore(self._folder)
            if store.holds(np.array([index])):
                return Particles.read(store, np.array([index])).noise(seed)
            job = self._course(store).next_round(dimension, self._moves)
            if job and index in job.indices:
                with suppress(InputError, SampleError):
                    self._columns(job, range(index, index + 1))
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
            "field_start": first_index(0, CHECKS),
            "leading_names": [names[place] for place in sorted(names)],
            "observations": [each._asdict() for each in model.observations.each],
        }

    def _identity(self) -> dict[str, Any]:
        """The chains are steered by the observed quantities, or by the target, and by no others."""
        model, identity = self.model, super()._identity()
        each = model.observations.each
        steering = [observed.name for observed in each] or [str(self.table.target)]
        identity["estimate"] |= {"effort": self.table.effort, "particles": self.samples}
        identity["steering"] = [model.derived.definition(name) for name in steering]
        functions = [head.function for head in model.observations.heads.values()]
        return identity | {"observed": [[o.value, o.noise] for o in each], "functions": functions}
