"""Intervals from the profile likelihood.

A value lies in a parameter's interval if, with the others fitted anew, the deviance is within
`RISE` of its least. An end that the search does not find within its range is infinite.
"""

import math

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats
from gslf_uq.fields.fitting.likelihood import Likelihood, Trial
from gslf_uq.fields.fitting.parameters import ANGLE, LENGTH, NOISE, SIGMA
from gslf_uq.fields.fitting.search import descend, maximum, moved, newton_step, units

RISE = float(special.ndtri(0.975) ** 2)
_CLOSE = 0.3  # to RISE, from where the rest is extrapolated
_MOST_STEPS = 30


class ProfileLikelihood:
    """The maximum, and the 95% intervals about it, in the entries of the parameters' vector."""

    def __init__(self, likelihood: Likelihood, start: Floats) -> None:
        self.likelihood, self.parameters = likelihood, likelihood.parameters
        # These lie far from any path that a profile would follow.
        flat = [likelihood(theta, -math.inf) for theta in self.parameters.uncorrelated()]
        for _ in range(5):  # a profile may come upon a higher maximum
            self.best = maximum(likelihood, start)
            free = self.parameters.free.tolist()
            ends = {(entry, side): self._end(entry, side) for entry in free for side in (-1, 1)}
            for (entry, side), end in ends.items():  # or upon another hill, beyond an end
                if side * (theta := self._furthest(entry, side))[entry] > side * end:
                    ends[entry, side] = self._end(entry, side, theta)
            self.ends = {entry: (ends[entry, -1], ends[entry, 1]) for entry in free}
            lowest = min(likelihood.trials, key=self._rise)
            if self._rise(lowest) > -0.05:
                break
            start = lowest.theta
        self.uncorrelated = self._rise(flat[0]) < RISE
        self.mean = self._mean_ends()
        if any(map(self._drifts, self._plausible())):
            self.ends[SIGMA] = self.ends[SIGMA][0], math.inf
            self.mean = -math.inf, math.inf

    def _rise(self, trial: Trial) -> float:
        return trial.deviance - self.best.deviance

    def _plausible(self) -> list[Trial]:
        return [trial for trial in self.likelihood.trials if self._rise(trial) < RISE]

    def _drifts(self, trial: Trial) -> bool:
        """Whether the site is a speck in this field, so that only the range searched bounds σ."""
        at_bound = (trial.theta[LENGTH:] >= self.parameters.upper[LENGTH:]).any()
        return bool(at_bound) and trial.mean_variance > 0.5 * math.exp(2 * trial.theta[SIGMA])

    def _end(self, entry: int, side: int, start: Floats | None = None) -> float:
        parameters = self.parameters
        others = parameters.free[parameters.free != entry]
        bound = (parameters.upper if side > 0 else parameters.lower)[entry]
        beyond = 0.0 if entry == NOISE and side < 0 else side * math.inf
        if entry == ANGLE:  # further on, the axes swap
            bound = self.best.theta[ANGLE] + side * math.pi / 4
        if side * (self._furthest(entry, side)[entry] - bound) >= 0:
            return beyond
        trial = self.best if start is None else self.likelihood(start)
        inside, outside, reach = trial.theta[entry], None, 1.0
        for _ in range(_MOST_STEPS):
            here = trial.theta[entry]
            if side * (here - bound) >= 0 and self._rise(trial) < RISE:
                return beyond
            trial = descend(self.likelihood, trial, others, 0.03)
            target = here + self._step_to_rise(trial, entry, side)
            if self._rise(trial) < RISE:
                inside = here
            else:
                outside = here
            unit = units(trial)[entry]
            near = abs(target - here) < 0.1 * abs(here - self.best.theta[entry])
            if near and abs(self._rise(trial) - RISE) < _CLOSE and side * (target - bound) < 0:
                return target
            if outside is None:
                target = here + side * min(side * (target - here), reach * unit)
                target = min(target, bound) if side > 0 else max(target, bound)
                reach = min(1.5 * reach, 3)
            elif abs(outside - inside) < 0.01 * abs(outside - self.best.theta[entry]):
                return outside
            elif not 0.02 < (target - inside) / (outside - inside) < 0.98:
                target = (inside + outside) / 2
            trial = self._follow(trial, entry, target)
        return beyond if outside is None else outside

    def _furthest(self, entry: int, side: int) -> Floats:
        """The plausible parameters so far that lie furthest to this side."""
        middle = self.best.theta[ANGLE]
        known = [self.parameters.canonical(trial.theta, middle) for trial in self._plausible()]
        return max(known, key=lambda theta: side * theta[entry])

    def _step_to_rise(self, trial: Trial, entry: int, side: int) -> float:
        """The step after which a parabola through the profile at this trial reaches RISE."""
        others = self.parameters.free[self.parameters.free != entry]
        probe = np.zeros_like(trial.theta)
        curvature = max(trial.derivatives[1][entry, entry], 1e-12)
        probe[entry] = side * min(1 / math.sqrt(curvature), 0.1 * units(trial)[entry])
        back, here, ahead = (
            newton_step(self.parameters, trial, others, 0.5, k * probe)[1] for k in (-1, 0, 1)
        )
        slope, bend = (ahead - back) / 2, max(ahead + back - 2 * here, 0)
        missing = RISE - self._rise(trial) - here
        divisor = slope + math.sqrt(max(slope**2 + 2 * bend * missing, 0))
        return probe[entry] * 2 * missing / max(divisor, 1e-12)

    def _follow(self, trial: Trial, entry: int, target: float) -> Trial:
        """Set one entry, and move the others as the quadratic model suggests."""
        others = self.parameters.free[self.parameters.free != entry]
        given = np.zeros_like(trial.theta)
        given[entry] = target - trial.theta[entry]
        radius = np.clip(2 * abs(given[entry]) / units(trial)[entry], 1, 3)
        step, _ = newton_step(self.parameters, trial, others, radius, given)
        theta = moved(self.parameters, trial.theta, step)
        theta[entry] = target
        new = self.likelihood(theta)
        return new if math.isfinite(new.deviance) else trial

    def _mean_ends(self) -> tuple[float, float]:
        """The mean's interval: what uses up the rest of RISE under any plausible covariance."""
        vaguest = max(self._plausible(), key=lambda trial: trial.mean_variance)
        for share in (0.3, 0.5, 0.7):
            theta = self.best.theta + share * (vaguest.theta - self.best.theta)
            self.likelihood(theta, -math.inf)
        trials = self._plausible()
        means = np.array([trial.mean for trial in trials])
        widths = np.sqrt([trial.mean_variance * (RISE - self._rise(trial)) for trial in trials])
        return (means - widths).min(), (means + widths).max()
