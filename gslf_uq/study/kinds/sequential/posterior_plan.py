"""What sets the plan of a posterior apart: its counts, its checks and its moves."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gslf_uq.errors import InputError, unknown
from gslf_uq.montecarlo.sequential.moves import Move
from gslf_uq.montecarlo.sequential.smc import MOST_MOVES
from gslf_uq.montecarlo.sequential.targets import Tempering
from gslf_uq.study.kinds.sequential.calibration import Calibration, chain_count, check_count, thrift
from gslf_uq.study.kinds.sequential.course import CHECKS, first_index
from gslf_uq.study.kinds.sequential.plan import SequentialPlan
from gslf_uq.study.model.model import Model


class PosteriorPlan(SequentialPlan):
    _course, _target, _first_balance = Calibration, Tempering, first_index(0, CHECKS)

    def __init__(self, model: Model, folder: Path | None = None) -> None:
        super().__init__(model, folder)
        known = dict.fromkeys([*model.derived.formulas, *model.fields.numbers])
        for name in (each.name for each in model.observations.each if each.name not in known):
            own = [other for other in known if other not in model.observations.heads]
            raise InputError(f"observations.{name}: {unknown('quantity', name, own)}")
        assert model.study.posterior is not None
        particles = model.study.posterior.particles
        self.samples = Tempering.rounds * chain_count(particles)
        self._most_fields = check_count(particles)

    @property
    def usual_work(self) -> tuple[float, float]:
        return 10, 20 * MOST_MOVES * self.table.effort * thrift(self.samples)

    def _further_moves(self) -> Iterator[Move]:
        """Data hold the first numbers of a field most firmly, and some fields more than others."""
        fields = self.model.fields
        ranks = np.empty(fields.dimension)
        for name, places in fields.places.items():
            ranks[places] = np.arange(1, len(places) + 1)
            if len(fields.places) > 1 and len(places):
                is_own = np.isin(np.arange(fields.dimension), places)
                yield Move(f"only {name}", is_own.astype(float), 0.0)
        if ranks.max() > 1:
            yield Move("details", ranks / 4)
