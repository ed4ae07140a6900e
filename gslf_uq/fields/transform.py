"""The transform F ≥ 0, which turns a value of the Gaussian field into a time."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import numpy.typing as npt

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.pieces import Pieces
from gslf_uq.formulas.formula import Formula
from gslf_uq.formulas.switches import dyadic_window

type TransformLike = str | Callable[[Floats], npt.ArrayLike]

CEILING = 1e100


class Transform:
    """The function F, from a formula in `w` or a function of an array, checked to be ≥ 0."""

    def __init__(self, source: TransformLike) -> None:
        if not (isinstance(source, str) or callable(source)):
            raise InputError(f"transform must be a formula in w or a function, not {source!r}.")
        self.source = source
        self._function = Formula(source, ["w"]) if isinstance(source, str) else source
        self._rounding = 0.0
        self._check_sign()

    def __call__(self, w: Floats) -> Floats:
        times = self._raw(w)
        if not times.min(initial=0) >= 0 or times.max(initial=0) > CEILING:
            self._refuse(w, times, ~(times >= -self._rounding))
            return np.clip(times, 0, CEILING)
        return times

    def pieces(self, low: float, high: float) -> Pieces:
        """Tabulate F on a window round [low, high]."""
        return _pieces(self, *dyadic_window(low, high))

    def clipped(self, w: Floats) -> Floats:
        """Evaluate F with overflow hidden, since a window reaches further than the field does."""
        return np.fmin(self.uncapped(w), CEILING)

    def uncapped(self, w: Floats) -> Floats:
        """Evaluate F without the ceiling that keeps the times of a path finite."""
        return np.fmax(self._raw(w), 0)

    def _raw(self, w: Floats) -> Floats:
        function = self._function
        with np.errstate(all="ignore"):
            times = function({"w": w}) if isinstance(function, Formula) else function(w)
        if np.iscomplexobj(times):
            raise InputError("transform must give real numbers, not complex ones.")
        times = np.asarray(times, dtype=float)
        return times if times.shape == w.shape else np.broadcast_to(times, w.shape).copy()

    def _check_sign(self) -> None:
        moduli = np.unique(np.concatenate([np.arange(2049) / 64, np.geomspace(1e-9, 1e9, 2048)]))
        w = np.stack([moduli, -moduli], axis=1)
        try:
            times = self._raw(w)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"transform must map an array to a real array of the same shape: {error}"
            ) from error
        # NaN after F has levelled off or blown up is mere overflow, as in exp(w) / (1 + exp(w)).
        undefined = np.isnan(times)
        for side, missing in zip(times.T, undefined.T, strict=True):
            first = int(missing.argmax())
            if moduli[first] > 4 and (side[first - 1] > CEILING or _level(side[first - 3 : first])):
                missing[first:] = False
        # A touch of zero, as in w² − 2w + 1, may come out just below it.
        near = times[moduli <= 1]
        self._rounding = 1e-13 * near.max(initial=0, where=np.isfinite(near))
        self._refuse(w, times, undefined | (times < -self._rounding))

    def _refuse(self, w: Floats, times: Floats, bad: npt.NDArray[np.bool_]) -> None:
        if bad.any():
            name = f" '{self.source}'" if isinstance(self.source, str) else ""
            raise InputError(
                f"transform{name} gives {times[bad][0]:.3g} at w = {w[bad][0]:.3g}, but it must "
                "never be negative or undefined, since it is the time of the Lévy process. "
                "Use abs(...) or max(..., 0)."
            )


@lru_cache(128)
def _pieces(transform: Transform, low: float, high: float) -> Pieces:
    return Pieces(transform.clipped, low, high)


def _level(values: Floats) -> bool:
    return bool(np.allclose(values, values[-1], rtol=1e-9, atol=1e-30))
