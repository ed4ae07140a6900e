"""The mean of a Gaussian field."""

import math
from collections.abc import Callable

from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.covariance import AXES, user_values
from gslf_uq.fields.gaussian.points import Box
from gslf_uq.formulas.formula import Formula

type MeanLike = float | str | Callable[[Floats], ArrayLike]


class Mean:
    """A number, a formula in x, y, z, or a callable of points shaped (d, n)."""

    def __init__(self, mean: MeanLike) -> None:
        self._rule: float | Formula | Callable[[Floats], ArrayLike]
        if isinstance(mean, str):
            try:
                formula = Formula(mean, AXES)
            except InputError as error:
                raise InputError(f"mean: {error}") from None
            self._rule = formula if formula.names else checks.finite("mean", formula({}))
        else:
            self._rule = mean if callable(mean) else checks.finite("mean", mean)

    def __call__(self, rows: Floats) -> float | Floats:
        if isinstance(self._rule, float | int):
            return self._rule
        if isinstance(self._rule, Formula):
            self.require_dimension(len(rows))
            return user_values("mean", self._rule(dict(zip(AXES, rows, strict=False))), rows)
        return user_values("mean", self._rule(rows), rows)

    def require_dimension(self, dimension: int) -> None:
        if isinstance(self._rule, Formula) and (extra := self._rule.names - {*AXES[:dimension]}):
            raise InputError(f"mean uses {min(extra)}, but the field is used in {dimension}D.")

    def bounds(self, box: Box) -> tuple[float, float]:
        """Enclose the mean on `box`. Nothing is known of a callable."""
        if isinstance(self._rule, float | int):
            return self._rule, self._rule
        if isinstance(self._rule, Formula):
            return self._rule.bounds(dict(zip(AXES, box.corners.T.tolist(), strict=False)))
        return -math.inf, math.inf
