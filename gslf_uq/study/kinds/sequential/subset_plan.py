"""What sets the plan of a subset simulation apart: its counts and its target."""

from pathlib import Path

from gslf_uq.errors import InputError, unknown
from gslf_uq.montecarlo.sequential.targets import Thresholds
from gslf_uq.study.file.reading import blaming
from gslf_uq.study.kinds.sequential.plan import SequentialPlan
from gslf_uq.study.kinds.sequential.rare_event import RareEvent
from gslf_uq.study.kinds.sequential.way import CHAINS
from gslf_uq.study.model.model import Model


class SubsetPlan(SequentialPlan):
    _course, _target, _first_balance = RareEvent, Thresholds, 0
    samples, _most_fields = Thresholds.rounds * CHAINS, CHAINS // 4

    def __init__(self, model: Model, folder: Path | None = None) -> None:
        super().__init__(model, folder)
        derived, target = model.derived, str(self.table.target)
        with blaming("estimate.target"):
            if target not in derived.names:
                raise InputError(unknown("quantity", target, derived.names))
            self._ways = derived.ways(target)

    @property
    def usual_work(self) -> tuple[float, float]:
        waves = (0.1 / (self.table.relative_tolerance or 1)) ** 2
        return max(10 * waves, 5 * self._ways), max(300 * waves, 20 * self._ways)
