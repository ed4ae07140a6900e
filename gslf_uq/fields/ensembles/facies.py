"""The particles of a level-set field: W lies in a band that has the measured value."""

import numpy as np
from scipy import linalg

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.fields.ensembles.bands import Bands
from gslf_uq.fields.ensembles.population import Population, Prior
from gslf_uq.fields.gaussian.conditioning.holes import Holes
from gslf_uq.fields.gaussian.conditioning.kriging import whitener

_DIRECTIONS = 16
_FARTHEST = 8  # standard deviations of the noise


def likelihoods(holes: Holes, values: Floats) -> Floats:
    """The log likelihood of each hole's value in each band, as holes × bands."""
    misses, noise = np.abs(holes.values[:, None] - values), holes.noise[:, None]
    is_equal = misses <= 1e-9 * np.abs(values) + 1e-14 * np.abs(values).max()
    scores = np.where(noise > 0, misses / np.where(noise > 0, noise, 1), np.where(is_equal, 0, 99))
    if (foreign := scores.min(axis=1) > _FARTHEST).any():
        raise InputError(
            f"{holes.named(foreign)}: the field has no value {holes.values[foreign][0]:.10g}, but "
            f"only {', '.join(f'{value:.10g}' for value in np.unique(values))}. Give one of "
            "those, or a noise that covers the difference."
        )
    return np.where(scores < 1.5 * _FARTHEST, -(scores**2) / 2, -np.inf)


class FaciesPopulation(Population):
    """The particles of a level-set field, whose states are W and its band."""

    def __init__(
        self, prior: Prior, levels: Floats, table: Floats, size: int, rng: np.random.Generator
    ) -> None:
        super().__init__(prior, np.zeros((2, len(table), size)), rng)
        self._edges, self._table = np.concatenate([[-np.inf], levels, [np.inf]]), table

    def add(self, hole: int, mean: Floats, deviation: float) -> Floats:
        (possible,) = np.isfinite(self._table[hole]).nonzero()
        lows, highs = self._edges[possible], self._edges[possible + 1]
        scores = ((edges[:, None] - mean) / deviation for edges in (lows, highs))
        bands = Bands(next(scores), next(scores), self._table[hole, possible, None])
        drawn, chosen = bands.draw(self.rng)
        w = np.clip(mean + deviation * drawn, lows[chosen], highs[chosen])
        self.state[:, hole] = w, possible[chosen]
        return bands.log_mass

    def redraw(self, hole: int, mean: Floats, deviation: float) -> None:
        self.add(hole, mean, deviation)

    def move(self) -> None:
        """Gibbs steps along directions that spare the holes near a level, the widest most often."""
        count, w = self.count, self.state[0, : self.count]
        bands, normals = self.state[1, :count].astype(np.intp), self.whitened(w)
        lows, highs = self._edges[bands] - w, self._edges[bands + 1] - w
        white = self.prior.whitener[:count, :count]
        directions = _directions(self.prior.root[:count, :count], np.minimum(-lows, highs).mean(1))
        picks = (count + 1) ** self.rng.random(min(_DIRECTIONS + count // 4, count)) - 1
        for direction in directions[picks.astype(np.intp)]:
            direction /= np.linalg.norm(white @ direction)
            column = np.where(np.abs(direction) < 1e-100, 1e-100, direction)[:, None]
            ends, unit = (lows / column, highs / column), white @ direction
            least, most = np.minimum(*ends).max(axis=0), np.maximum(*ends).min(axis=0)
            along = unit @ normals
            drawn = Bands((along + least)[None], (along + most)[None]).draw(self.rng)[0]
            steps = np.where(most > least, np.clip(drawn - along, least, most), 0)
            change = column * steps
            w += change
            lows -= change
            highs -= change
            normals += unit[:, None] * steps


def _directions(root: Floats, room: Floats) -> Floats:
    """The rows of a pivoted factor of the covariance, given the width of each hole's band."""
    scaled = root / np.maximum(room, 1e-6 * root[0, 0])[:, None]
    factor = root @ whitener(np.eye(len(root)) + scaled.T @ scaled).T
    lower, order, rank, _ = linalg.lapack.dpstrf(factor @ factor.T, tol=0, lower=True)
    return np.resize(np.tril(lower)[order.argsort(), :rank].T, root.shape)
