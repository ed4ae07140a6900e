"""Covariances given by a Karhunen–Loève series W = Σ √λ_k e_k Z_k."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields import checks
from gslf_uq.fields.gaussian.covariance import Covariance, user_values
from gslf_uq.fields.gaussian.points import as_floats, as_rows, chunks

MAX_TERMS = 10**8
_BLOCK = 2**16


class Basis(Covariance):
    """A series of `terms` terms, or None for an infinite one. Slices count terms from zero."""

    terms: int | None

    @abstractmethod
    def eigenvalues(self, span: slice) -> Floats:
        """λ_k for the terms in `span`."""

    @abstractmethod
    def eigenfunctions(self, span: slice, rows: Floats) -> Floats:
        """e_k at points shaped (d, n), with one row for each term in `span`."""

    @abstractmethod
    def supremum(self, dimension: int) -> float:
        """A bound on all |e_k|."""

    def extended(self, span: slice, rows: Floats) -> Floats:
        """The eigenfunctions without interpolation, which also hold outside the box."""
        return self.eigenfunctions(span, rows)

    def trace(self) -> float:
        """Σ λ_k."""
        return sum(float(self.eigenvalues(span).sum()) for span in self._spans(1))

    def truncated(self, terms: int) -> Self:
        """The first `terms` terms."""
        terms = checks.count("terms", terms)
        if terms > (available := self.terms or MAX_TERMS):
            raise InputError(f"terms must be at most {available} for this series, not {terms}.")
        shorter = copy.copy(self)
        shorter.terms = terms
        return shorter

    def terms_for(self, fraction: float, limit: int = MAX_TERMS) -> int | None:
        """The fewest terms that hold `fraction` of Σ λ_k, or None if `limit` terms do not."""
        missing = fraction * self.trace() * (1 - 1e-13)
        limit = min(self.terms or limit, limit)
        if self._tail(limit) > (1 - fraction) * self.trace():
            return None
        for span in chunks(limit, _BLOCK):
            held = np.cumsum(self.eigenvalues(span))
            if held[-1] >= missing:
                return span.start + int(np.searchsorted(held, missing)) + 1
            missing -= held[-1]
        return None

    def combine(self, coefficients: Floats, rows: Floats) -> Floats:
        """Σ c_k e_k at points shaped (d, n)."""
        total = np.zeros(rows.shape[1])
        for part in chunks(len(total), 4096):
            for span in self._spans(part.stop - part.start):
                total[part] += coefficients[span] @ self.eigenfunctions(span, rows[:, part])
        return total

    def covariance(self, p: Floats, q: Floats) -> Floats:
        return self._sum(np.multiply, p, q)

    def variance(self, p: Floats) -> Floats:
        return self._sum(np.square, p)

    def increment_variance(self, p: Floats, q: Floats) -> Floats:
        return self._sum(lambda at_p, at_q: (at_p - at_q) ** 2, p, q)

    def _tail(self, terms: int) -> float:
        """A lower bound on Σ λ_k beyond the first `terms`."""
        return 0.0

    def _sum(self, summand: Callable[..., Floats], *points: Floats) -> Floats:
        """Σ λ_k summand(e_k(p), ...), in blocks that stay in the cache."""
        points = np.broadcast_arrays(*points)
        total = np.zeros(math.prod(points[0].shape[:-1]))
        all_rows = [as_rows(p) for p in points]
        for part in chunks(len(total), 4096):
            for span in self._spans(part.stop - part.start):
                values = (self.eigenfunctions(span, rows[:, part]) for rows in all_rows)
                total[part] += self.eigenvalues(span) @ summand(*values)
        return total.reshape(points[0].shape[:-1])

    def _spans(self, points: int) -> Iterator[slice]:
        assert self.terms is not None, "an infinite series sums itself"
        return chunks(self.terms, _BLOCK // points)


class Eigenbasis(Basis):
    """The covariance Σ λ_k e_k(p) e_k(q) of given eigenpairs, k = 1, ..., N.

    Args:
        eigenvalues: λ_k ≥ 0, the most important first.
        eigenfunctions: A list of callables e(x), or one callable e(k, x) that broadcasts a column
            of indices k against points x shaped (d, n).
        bound: A bound on all |e_k|. Without it, a path off a grid has infinite bounds.
    """

    def __init__(
        self,
        eigenvalues: ArrayLike,
        eigenfunctions: Callable[..., ArrayLike] | Sequence[Callable[[Floats], ArrayLike]],
        bound: float | None = None,
    ) -> None:
        self._values = as_floats("eigenvalues", eigenvalues).copy()
        if self._values.ndim != 1 or not self._values.size or not np.isfinite(self._values).all():
            raise InputError("eigenvalues must be a list of finite numbers, and not empty.")
        if self._values.min() < 0:
            raise InputError(
                f"eigenvalues holds {self._values.min():g}, so the covariance is not positive "
                "definite. All must be zero or positive."
            )
        self.terms = len(self._values)
        if not callable(eigenfunctions) and not (
            isinstance(eigenfunctions, Sequence)
            and len(eigenfunctions) == self.terms
            and all(map(callable, eigenfunctions))
        ):
            raise InputError(
                f"eigenfunctions must be a callable e(k, x), or {self.terms} callables e(x), "
                "one for each eigenvalue."
            )
        self._functions = eigenfunctions
        self._bound = math.inf if bound is None else checks.positive("bound", bound)

    def __repr__(self) -> str:
        return f"Eigenbasis({self._values[: self.terms].tolist()}, {self._functions!r})"

    def eigenvalues(self, span: slice) -> Floats:
        return self._values[span]

    def eigenfunctions(self, span: slice, rows: Floats) -> Floats:
        if not callable(self._functions):
            functions = self._functions[span]
            return np.array([user_values("an eigenfunction", e(rows), rows) for e in functions])
        k = np.arange(span.start + 1, span.stop + 1)[:, None]
        values = as_floats("eigenfunctions", self._functions(k, rows))
        if values.shape != (len(k), rows.shape[1]) or not np.isfinite(values).all():
            raise InputError(
                "eigenfunctions(k, x) must give finite values, one row for each k and one column "
                f"for each point: the shape {(len(k), rows.shape[1])}. It gave {values.shape}."
            )
        return values

    def supremum(self, dimension: int) -> float:
        return self._bound
