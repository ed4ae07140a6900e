"""What the audit's findings mean for each quantity of an estimate, given its samples."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats, Mask
from gslf_uq.montecarlo.estimators.side_information import SideInformation
from gslf_uq.montecarlo.estimators.tails import Tails
from gslf_uq.study.audit.findings import Doubt, Extremes, FieldError, Findings, RareData
from gslf_uq.study.model.derived import Derived
from gslf_uq.study.model.ends import NEVER

type Values = Mapping[str, Floats]

#: Fewer samples than this cannot tell a heavy tail from a light one, unless they are lopsided.
FEWEST_FOR_TAILS = 100
_LOPSIDED = 12  # times as far from the median on one side as on the other
_MOST_UNMET = 0.5  # of a datum's mean
_FINE_STEP = 1 / 256  # between the extremes that were solved, where a formula may have a pole
_SURELY_MET = 6  # the expected count
_FOR_OTHER_SAMPLES = 2  # than the one whose extremes were tried
_SLIGHT = 1e-3  # of its standard deviation
_NEGLIGIBLE = 1e-4  # of a quantity's scale


class Unmet(NamedTuple):
    """A rare outcome that no sample has met, and how many should have."""

    cause: str
    quantities: list[str]
    enough: int
    is_constant: bool

    @property
    def topic(self) -> str:
        return "constant" if self.is_constant else "rare data"


class _Scan(NamedTuple):
    """Normal scores between a field's extremes, from 0 on, with their probabilities."""

    tried: Extremes
    scores: Floats
    weights: Floats
    is_met: Mask

    @classmethod
    def of(cls, tried: Extremes, count: int) -> "_Scan":
        scores = np.array(tried.scores)
        fine = np.arange(scores[0] + _FINE_STEP / 2, scores[-1], _FINE_STEP)
        fine = np.append(0.0, fine[np.abs(fine) > np.abs(scores[scores != 0]).min(initial=np.inf)])
        weights = _FINE_STEP * np.exp(-(fine**2) / 2) / math.sqrt(2 * math.pi)
        # The coarsest level may show less of what its samples have met.
        return cls(tried, fine, weights, special.ndtr(-np.abs(fine)) * count > _SURELY_MET)


class Claims:
    """The allowances and doubts that the findings imply for each quantity.

    Args:
        many: Each quantity's values in the largest set of samples.
        best: Likewise, on the finest levels.
        levels: The level of each term.
        seen: All the sets of samples in which a particle that never leaves counts.
    """

    def __init__(
        self,
        findings: Findings,
        derived: Derived,
        many: Values,
        best: Values,
        levels: Sequence[int],
        seen: Sequence[Values] = (),
    ) -> None:
        self._seen, self._best = seen, best
        self._findings, self._derived, self._many, self._levels = findings, derived, many, levels
        self._count = len(many[derived.measured[0]])
        heads = {*findings.heads}
        # Each has a value for every quantity, so it must not be made anew for each.
        self._details_at = cache(findings.details.at) if findings.details else None
        self._misfit_at = cache(findings.misfit.at) if findings.misfit else None
        self._spread_at = cache(findings.misfit.spread_at) if findings.misfit else None
        self._beyond = cache(self._beyond_all)
        self._scales = {
            name: max(findings.head_range, float(best[name].std()))
            if name in heads
            else float(np.abs(best[name]).mean())
            for name in derived.measured
        }

    def side_information(self, name: str, most_unmet: float = math.inf) -> SideInformation:
        """What is known of a quantity beyond its samples, with rare data capped at `most_unmet`."""
        findings, known = self._findings, self._derived.side_information(name, self._many)
        scale, unmet = self._spread(name, self._scales), min(self.unmet(name), most_unmet)
        rounding = self._spread(name, findings.rounding)
        fields = [(error.level, self._of_field(name, error)) for error in findings.fields]
        hidden = [
            scale * _odds(findings.hidden[min(max(level, 1), len(findings.hidden)) - 1])
            + sum(bias for start, bias in fields if max(level, 1) >= start)
            + self._of_details(name, level)
            + self._of_misfit(name, level)
            + rounding
            + unmet
            for level in self._levels
        ]
        return replace(known, hidden=hidden, negligible=_NEGLIGIBLE * scale)

    def of_distribution(self, name: str) -> SideInformation:
        """The side information for quantiles, which feel single samples but no rare data."""
        known = self.side_information(name, most_unmet=0)
        if self._spread_at is None:
            return known
        spreads = (self._spread_at(level).get(name, 0.0) for level in self._levels)
        return replace(known, hidden=[*map(max, known.hidden, spreads)])

    def unmet_variance(self, name: str) -> float:
        """What extreme samples may add to the variance. Infinite if rare data may add more."""
        of_extremes, variance = self._beyond(name)
        if self.unmet(name) > of_extremes + _SLIGHT * float(self._many[name].std()):
            return math.inf
        return variance

    def field_bias(self, name: str, level: int) -> float:
        return sum(self._of_field(name, error) for error in self._fields_at(level))

    def unmet(self, name: str) -> float:
        """What rare data and extreme samples may add to the mean."""
        if self._derived.is_bounded(name):
            return 0.0
        share = max(map(self._unmet_share, self._findings.rare), default=0.0)
        of_data = self._spread(name, self._scales) * _odds(share) if share else 0.0
        return max(of_data, self._beyond(name)[0])

    def largest_hidden(self, name: str, level: int) -> tuple[float, Doubt | None]:
        """The largest bias that neither samples nor this level remove, and its cause."""
        findings = self._findings
        share = findings.hidden[min(level, len(findings.hidden)) - 1]
        causes = [(self._spread(name, self._scales) * _odds(share), findings.missed)]
        causes += [(self._of_field(name, e), e.doubt) for e in self._fields_at(level)]
        causes += [(self._spread(name, findings.rounding), None)]
        if findings.details:
            causes.append((self._of_details(name, level), findings.details.doubt))
        if findings.misfit:
            causes.append((self._of_misfit(name, level), findings.misfit.doubt))
        return max(causes, key=lambda cause: cause[0])

    def certain_doubts(self) -> Iterator[Doubt]:
        """The doubts that no more samples would remove."""
        findings = self._findings
        yield from _for_endless_particles(self._derived, self._seen, {*self.endless()})
        if findings.misses_data and findings.missed:
            yield findings.missed.about(*self._derived.names)
        for doubt in findings.certain:
            yield doubt.about(*self._derived.resting_on(doubt.quantities))

    def endless(self) -> list[str]:
        """The quantities that have no mean, since a particle has never left."""
        found = {name for values in self._seen for name in self._derived.endless(values)}
        return [name for name in self._derived.names if name in found]

    def unmet_causes(self) -> Iterator[Unmet]:
        derived, count = self._derived, self._count
        for rare in self._findings.rare:
            if (share := self._unmet_share(rare)) > _MOST_UNMET:
                cause = (
                    f"About {share:.0%} of the mean of {rare.name} lies in values too rare for "
                    f"{count:,} samples to have met."
                )
                doublings = (k for k, later in enumerate(rare.shares) if later <= _MOST_UNMET / 5)
                names = [name for name in derived.names if not derived.is_bounded(name)]
                yield Unmet(cause, names, 2 ** next(doublings, len(rare.shares)), is_constant=False)
        for name in self._findings.opaque:
            if count > 1 and np.ptp(values := self._many[name]) == 0:
                cause = (
                    f"{name} was {values[0]:g} in all {count:,} samples, which says nothing of how "
                    "large a rare other value may be. A comparison belongs in a formula."
                )
                yield Unmet(cause, derived.resting_on([name]), 8 * count, is_constant=True)

    def heavy_tail(self, name: str, tails: Tails) -> str | None:
        """The cause, if a quantity's tail is too heavy for an interval."""
        if not tails.heavy:
            return None
        low, middle, high = np.quantile(self._many[name], [0, 0.5, 1])
        short, long = sorted([middle - low, high - middle])
        if self._count < FEWEST_FOR_TAILS and long <= _LOPSIDED * short:
            return None
        if tails.enough is None:
            return f"The tail of {name} is so heavy that its mean may be infinite."
        return f"The tail of {name} is too heavy for an interval from {self._count:,} samples."

    def _unmet_share(self, rare: RareData) -> float:
        return rare.shares[min(int(math.log2(self._count)), len(rare.shares) - 1)]

    @cached_property
    def _scans(self) -> list[_Scan]:
        return [_Scan.of(tried, self._count) for tried in self._findings.extremes]

    def _beyond_all(self, name: str) -> tuple[float, float]:
        """What extremes add to a quantity's mean and variance, beyond the range of the samples."""
        totals, seen = [0.0, 0.0], self._many[name]
        for tried, fine, weights, is_met in self._scans if self._count > 1 else ():
            keys = self._derived.needs(name)
            measured = {key: np.interp(fine, tried.scores, tried.values[key]) for key in keys}
            values = np.broadcast_to(self._derived.evaluate(name, measured), fine.shape)
            with np.errstate(over="ignore", invalid="ignore"):
                moves = values - values[0]
                met = np.append(np.array([seen.min(), seen.max()]) - np.median(seen), moves[is_met])
                within = np.clip(moves, np.nanmin(met), np.nanmax(met))
                for power in (1, 2):
                    beyond = np.abs(moves**power - within**power)
                    total = float(np.sum(weights * beyond, where=np.isfinite(beyond)))
                    totals[power - 1] += _FOR_OTHER_SAMPLES**power * total
        return totals[0], totals[1]

    def _of_field(self, name: str, error: FieldError) -> float:
        if not error.of_spread:
            return self._spread(name, error.bias)
        sets = (values[name] for values in (self._many, self._best) if name in values)
        spread = max(float(np.nan_to_num(x, posinf=0, neginf=0).std()) for x in sets)
        return error.of_spread * spread

    def _of_details(self, name: str, level: int) -> float:
        if self._details_at is None:
            return 0.0
        # The coarsest level may be far from the limit of a comparison that the finest is near.
        sets, errors = (self._many, self._best), self._details_at(level)
        return max(self._derived.propagated(name, errors, values) for values in sets)

    def _of_misfit(self, name: str, level: int) -> float:
        errors = self._misfit_at(level) if self._misfit_at else {}
        return max(errors.get(name, 0.0), self._spread(name, errors))

    def _fields_at(self, level: int) -> list[FieldError]:
        return [error for error in self._findings.fields if max(level, 1) >= error.level]

    def _spread(self, name: str, errors: Mapping[str, float]) -> float:
        return self._derived.propagated(name, errors, self._many)


def for_an_infinite_mean(name: str, cause: str) -> Doubt:
    cure = (
        f'Estimate something with a mean: a formula such as "log(abs({name}))", or the '
        "probability of passing a limit. Its quantiles hold as they are."
    )
    return Doubt(cause=cause, cure=cure, quantities=[name], topic="infinite mean")


def _for_endless_particles(
    derived: Derived, seen: Sequence[Values], endless: set[str]
) -> Iterator[Doubt]:
    for end in derived.ends:
        if end.kind == NEVER and (time := end.travel_time) in endless:
            stays = np.concatenate([values[end.quantity] for values in seen])
            yield Doubt(
                cause=f"The particle of {time} never leaves in {stays.sum():,.0f} of "
                f"{len(stays):,} solves, so its mean is infinite.",
                cure="It lies in still water, or ends in leakage or a negative source. If that "
                "cannot be, it is in a dead corner of a coarse mesh, so make level 1 finer. "
                f'Formulas such as "{time} < 3650" and "min({time}, 36500)" hold as they are.',
                quantities=[name for name in derived.resting_on([time]) if name in endless],
                topic="never leaves",
            )


def _odds(share: float) -> float:
    return share / (1 - min(share, 0.9))
