"""The samples of an estimate: quantities on one level, or on two for a multilevel difference."""

import time
from functools import partial
from itertools import zip_longest

import numpy as np
from mpi4py import MPI

from gslf_uq.arrays import Indices
from gslf_uq.errors import InputError
from gslf_uq.montecarlo.driver import Driver
from gslf_uq.montecarlo.noise import SEQUENCE_LENGTH
from gslf_uq.montecarlo.running.jobs import doubling
from gslf_uq.montecarlo.running.segment import Columns
from gslf_uq.study.kinds import balance
from gslf_uq.study.kinds.audited import AuditedPlan, columns_of
from gslf_uq.study.kinds.estimate.decisions import Multilevel, term_start
from gslf_uq.study.kinds.plan import Solve
from gslf_uq.study.kinds.stored import StoredRun
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.response import Response


class EstimatePlan(AuditedPlan):
    """The plan of an estimate. Indices below 10⁹ are one-level samples, or the mean fields'."""

    def __init__(self, model: Model, group: MPI.Intracomm = MPI.COMM_SELF) -> None:
        super().__init__(model, group)
        if not self.multilevel:
            self.samples = model.sample_count()

    def run(self, driver: Driver) -> None:
        with driver.progress() as progress:
            run = partial(driver.run_batches, batching=self._batches, compute=self.columns)
            if self.samples:
                run(range(self.samples), progress=progress)
                return
            progress.label = "mean fields"
            run(range(self.field_samples), progress=progress)
            estimator, done = Multilevel(StoredRun(driver.store)), list[int]()

            def next_counts() -> list[int] | None:
                found, counts = estimator.replay()
                shown = estimator.outlook(found, counts) if found else ("first samples", 0.0)
                progress.label, progress.later = shown
                return counts

            while counts := driver.interruptibly(next_counts):
                run(
                    _interleaved(done, counts),
                    progress=progress,
                    before=self.field_samples + sum(done),
                )
                done = counts

    def columns(self, indices: range) -> Columns:
        response, levels = self._levels_of(indices.start)
        has_arrays = indices.start < self.field_samples
        is_reused = (response, levels) == (self._for_fields, [self.field_level])
        for level in levels:
            response.prepare(level)
        start, noise = time.perf_counter(), self.model.noise(indices)
        is_term = not self.multilevel or indices.start >= SEQUENCE_LENGTH
        has_balances = is_term and indices.start % SEQUENCE_LENGTH < balance.SAMPLES
        outputs = response(noise, levels, has_arrays and is_reused, has_balances)
        columns = columns_of(outputs)
        columns["seconds"] = np.full(len(indices), (time.perf_counter() - start) / len(indices))
        columns |= {key: getattr(outputs, key) for key in ("cost", "batch_cost", "rescues")}
        if has_arrays and not is_reused:
            outputs = self._for_fields(noise, [self.field_level], with_arrays=True)
            columns["rescues"] += outputs.rescues
        return columns | outputs.arrays

    def solves(self, index: int) -> list[Solve]:
        response, levels = self._levels_of(index)
        return self._solves(response, self.model.noise(range(index, index + 1)), levels)

    def _levels_of(self, index: int) -> tuple[Response, list[int]]:
        term = index // SEQUENCE_LENGTH - 1
        if not self.multilevel:
            return self.response, [self.finest_level]
        if term < 0:
            return self._for_fields, [self.field_level]
        if (level := self.first_level + term) > self.finest_level:
            raise InputError(
                f"sample {index} would be on level {level}, beyond estimate.max_level."
            )
        return self.response, [level, level - 1] if term else [level]

    def _batches(self, indices: Indices) -> tuple[Indices, Indices]:
        sequences, places = np.divmod(indices, SEQUENCE_LENGTH)
        sizes = np.ones(sequences.max(initial=0) + 1, np.int64)
        for sequence in np.flatnonzero(np.bincount(sequences)).tolist():
            sizes[sequence] = self._batch_size(sequence)
        starts, stops = doubling(places, sizes[sequences])
        return indices - places + starts, indices - places + stops

    def _batch_size(self, sequence: int) -> int:
        response, levels = self._levels_of(sequence * SEQUENCE_LENGTH)
        size = response.batch_size(levels[0])
        has_arrays = sequence == 0 and self.field_samples
        return min(size, self._for_fields.batch_size(self.field_level)) if has_arrays else size


def _interleaved(done: list[int], counts: list[int]) -> Indices:
    """The new samples of all terms, evenly mixed so that the pace tells the time that is left."""
    pairs = zip_longest(done, counts, fillvalue=0)
    terms = [term_start(k) + np.arange(start, stop) for k, (start, stop) in enumerate(pairs)]
    places = np.concatenate([np.linspace(0, 1, len(term), endpoint=False) for term in terms])
    return np.concatenate(terms)[np.argsort(places, kind="stable")]
