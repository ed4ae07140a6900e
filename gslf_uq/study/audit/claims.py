"""What the audit's findings mean for each quantity of an estimate, given its samples."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from gslf_uq.arrays import Floats
from gslf_uq.montecarlo.estimators.foresight import Foresight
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
    """Something that the samples have plainly not met, and how many should."""

    cause: str
    quantities: list[str]
    enough: int
    is_constant: bool


class Claims:
    """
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
        self._scales = {
            name: max(findings.head_range, float(best[name].std()))
            if name in findings.heads
            else float(np.abs(best[name]).mean())
            for name in derived.measured
        }

    def foresight(self, name: str, most_unmet: float = math.inf) -> Foresight:
        """`most_unmet` caps the allowance for rare data, which more samples will remove."""
        findings, known = self._findings, self._derived.foresight(name, self._many)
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

    def of_distribution(self, name: str) -> Foresight:
        """Rare data move no quantile, but errors of single samples do, even if they cancel."""
        known, misfit = self.foresight(name, most_unmet=0), self._findings.misfit
        if misfit is None:
            return known
        spreads = (misfit.spread_at(level).get(name, 0.0) for level in self._levels)
        return replace(known, hidden=[*map(max, known.hidden, spreads)])

    def unmet_variance(self, name: str) -> float:
        """What extreme samples may add to the variance. Infinite if rare data may add more."""
        tried = self._findings.extremes
        of_extremes = sum(self._beyond(name, extremes) for extremes in tried)
        if self.unmet(name) > of_extremes + _SLIGHT * float(self._many[name].std()):
            return math.inf
        return sum(self._beyond(name, extremes, power=2) for extremes in tried)

    def field_bias(self, name: str, level: int) -> float:
        return sum(self._of_field(name, error) for error in self._fields_at(level))

    def unmet(self, name: str) -> float:
        """What rare data and extreme samples may add to the mean."""
        if self._derived.is_bounded(name):
            return 0.0
        share = max(map(self._unmet_share, self._findings.rare), default=0.0)
        of_data = self._spread(name, self._scales) * _odds(share) if share else 0.0
        return max(of_data, sum(self._beyond(name, tried) for tried in self._findings.extremes))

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
        """Those that no more samples would remove."""
        findings = self._findings
        if names := self.endless():
            yield _for_endless_particles(self._derived, self._seen, names)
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
        low, middle, high = np.quantile(self._many[name], [0, 0.5, 1])
        short, long = sorted([middle - low, high - middle])
        if not tails.heavy or (self._count < FEWEST_FOR_TAILS and long <= _LOPSIDED * short):
            return None
        if tails.enough is None:
            return f"The tail of {name} is so heavy that its mean may be infinite."
        return f"The tail of {name} is too heavy for an interval from {self._count:,} samples."

    def _unmet_share(self, rare: RareData) -> float:
        return rare.shares[min(int(math.log2(self._count)), len(rare.shares) - 1)]

    def _beyond(self, name: str, tried: Extremes, power: int = 1) -> float:
        """What a field's extremes add to a quantity's moment, beyond the range of the samples."""
        seen, scores = self._many[name], np.array(tried.scores)
        if self._count < 2:
            return 0.0
        fine = np.arange(scores[0] + _FINE_STEP / 2, scores[-1], _FINE_STEP)
        fine = np.append(0.0, fine[np.abs(fine) > np.abs(scores[scores != 0]).min(initial=np.inf)])
        measured = {key: np.interp(fine, scores, row) for key, row in tried.values.items()}
        usual, *_ = values = np.broadcast_to(self._derived.evaluate(name, measured), fine.shape)
        low, middle, high = np.quantile(seen, [0, 0.5, 1])
        # The coarsest level may show less of what its samples have met.
        is_met = special.ndtr(-np.abs(fine)) * self._count > _SURELY_MET
        with np.errstate(over="ignore", invalid="ignore"):
            moves = values - usual
            met = np.concatenate([[low - middle, high - middle], moves[is_met]])
            beyond = np.abs(moves**power - np.clip(moves, np.nanmin(met), np.nanmax(met)) ** power)
        weights = _FINE_STEP * np.exp(-(fine**2) / 2) / math.sqrt(2 * math.pi)
        total = float(np.sum(weights * beyond, where=np.isfinite(beyond)))
        return _FOR_OTHER_SAMPLES**power * total

    def _of_field(self, name: str, error: FieldError) -> float:
        if not error.of_spread:
            return self._spread(name, error.bias)
        sets = (values[name] for values in (self._many, self._best) if name in values)
        return error.of_spread * max(
            float(np.nan_to_num(x, posinf=0, neginf=0).std()) for x in sets
        )

    def _of_details(self, name: str, level: int) -> float:
        if (details := self._findings.details) is None:
            return 0.0
        # The coarsest level may be far from the limit of a comparison that the finest is near.
        sets = self._many, self._best
        return max(self._derived.propagated(name, details.at(level), values) for values in sets)

    def _of_misfit(self, name: str, level: int) -> float:
        errors = self._findings.misfit.at(level) if self._findings.misfit else {}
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
    return Doubt(cause=cause, cure=cure, quantities=[name])


def _for_endless_particles(derived: Derived, seen: Sequence[Values], names: list[str]) -> Doubt:
    nevers = [end for end in derived.ends if end.kind == NEVER and end.travel_time in names]
    causes = [
        f"The particle of {end.travel_time} never leaves in "
        f"{sum(values[end.quantity].sum() for values in seen):,.0f} of "
        f"{sum(len(values[end.quantity]) for values in seen):,} solves, so its mean is infinite."
        for end in nevers
    ]
    time = nevers[0].travel_time
    cure = (
        "It lies in still water, or ends in leakage or a negative source. If that cannot be, it is "
        "in a dead corner of a coarse mesh, so make level 1 finer. Formulas such as "
        f'"{time} < 3650" and "min({time}, 36500)" hold as they are.'
    )
    return Doubt(cause=" ".join(causes), cure=cure, quantities=names)


def _odds(share: float) -> float:
    return share / (1 - min(share, 0.9))
