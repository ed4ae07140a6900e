"""The interface of a covariance, and a covariance of the user's own."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.gaussian.points import as_floats, as_rows
from gslf_uq.formulas.formula import Formula

AXES = ("x", "y", "z")


class Covariance(ABC):
    """The second moments of a field, at float arrays of points shaped (..., d) that broadcast."""

    #: Whether the covariance depends on p − q alone.
    stationary = False
    #: Whether, moreover, it is unchanged by a reflection of any one axis.
    even = False

    @abstractmethod
    def covariance(self, p: Floats, q: Floats) -> Floats:
        """Cov(W(p), W(q))."""

    def variance(self, p: Floats) -> Floats:
        """Var W(p)."""
        return np.maximum(self.covariance(p, p), 0)

    def increment_variance(self, p: Floats, q: Floats) -> Floats:
        """Var(W(p) − W(q)). A subclass can avoid the cancellation."""
        return np.maximum(self.variance(p) + self.variance(q) - 2 * self.covariance(p, q), 0)


class CustomCovariance(Covariance):
    """A covariance function of the user's own, which must be symmetric and positive definite.

    Increment variances are differences of its values, so they are good to about 1e-16 σ².

    Args:
        function: A formula in the lag's components x, y, z and its length r, or a callable C(h)
            of lags shaped (d, n).
        stationary: If False, `function` is a callable C(p, q) of two arrays of points.
    """

    def __init__(self, function: str | Callable[..., ArrayLike], stationary: bool = True) -> None:
        if isinstance(function, str) and stationary:
            self.function: Formula | Callable[..., ArrayLike] = Formula(function, ("r", *AXES))
            self.even = self.function.names <= {"r"}
        elif callable(function):
            self.function = function
        else:
            kinds = "a formula or a callable" if stationary else "a callable C(p, q)"
            raise InputError(f"the covariance function must be {kinds}, not {function!r}.")
        self.stationary = stationary

    def __repr__(self) -> str:
        function = self.function.text if isinstance(self.function, Formula) else self.function
        return f"CustomCovariance({function!r}, stationary={self.stationary})"

    def _evaluate(self, p: Floats, q: Floats) -> Floats:
        p, q = np.broadcast_arrays(p, q)
        arguments = [as_rows(p - q)] if self.stationary else [as_rows(p), as_rows(q)]
        if isinstance(self.function, Formula):
            lag = dict(zip(AXES, arguments[0], strict=False))
            values: ArrayLike = self.function({"r": np.linalg.norm(arguments[0], axis=0), **lag})
        else:
            values = self.function(*arguments)
        where = "lag" if self.stationary else "point"
        return user_values("the covariance", values, arguments[0], where).reshape(p.shape[:-1])

    def variance(self, p: Floats) -> Floats:
        at = np.zeros(p.shape[-1]) if self.stationary else p
        variance = np.full(p.shape[:-1], self._evaluate(at, at))
        if (variance < 0).any():
            raise not_positive_definite(f"it gives the variance {variance.min():.3g}")
        return variance

    def covariance(self, p: Floats, q: Floats) -> Floats:
        between = self._evaluate(p, q)
        at_p, at_q = self.variance(p), self.variance(q)
        if (between**2 > at_p * at_q + 1e-10 * (at_p + at_q) ** 2).any():
            raise not_positive_definite("it gives two points a correlation beyond ±1")
        return between


def user_values(what: str, values: object, rows: Floats, where: str = "point") -> Floats:
    """Check that a user's function gave one finite value for each column of `rows`."""
    array = as_floats(what, values)
    if array.shape not in ((), rows.shape[1:], (1, rows.shape[1])):
        raise InputError(
            f"{what} must give one value for each column of an array shaped {rows.shape}, "
            f"but gave the shape {array.shape}."
        )
    array = np.broadcast_to(array.ravel(), rows.shape[1:])
    if not (finite := np.isfinite(array)).all():
        raise InputError(
            f"{what} is not finite at the {where} {rows[:, finite.argmin()].tolist()}."
        )
    return array


def not_positive_definite(evidence: str) -> InputError:
    return InputError(
        f"the covariance is not positive definite: {evidence}. No Gaussian field has it; "
        "change the covariance."
    )


def require_positive_definite(matrix: Floats, eigenvalues: Floats) -> None:
    """Refuse a covariance matrix that is asymmetric or indefinite beyond rounding."""
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise not_positive_definite("it is not symmetric")
    if eigenvalues.min() < -1e-9 * np.abs(eigenvalues).max():
        raise not_positive_definite(
            f"its matrix on {len(matrix)} points of the box has eigenvalues from "
            f"{eigenvalues.min():.3g} to {eigenvalues.max():.3g}"
        )
