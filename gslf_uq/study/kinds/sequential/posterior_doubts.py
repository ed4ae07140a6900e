"""Why a posterior is not to be trusted, if it is not, and what would cure that."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from gslf_uq.montecarlo.estimators.tails import judge_tails
from gslf_uq.montecarlo.sequential.particles import POPULATIONS, SCORE
from gslf_uq.output.digits import listed
from gslf_uq.study.audit.claims import for_an_infinite_mean
from gslf_uq.study.audit.findings import Doubt
from gslf_uq.study.kinds.conclusions import advised
from gslf_uq.study.kinds.sequential.posterior import Posterior
from gslf_uq.study.kinds.sequential.stored import NEW_FOLDER

_UNLIKELY = 1e-4
_FAR = 5.5  # standard deviations of the prior
_FEWEST_POPULATIONS, _WIDEST_SCATTER = 4, 2.0
_FEWEST_PARTICLES = 40
_DRIFT = 5  # standard errors
_NOTABLE_ERROR, _MOST_ERROR = 0.2, 0.5  # of the noise
_LEAST_OVERLAP = 0.05
_MOST_MISSED = 0.05  # of the posterior
_FOR_THE_DATA = (
    "Check the observations, their units and their places. If they are right, widen the priors, or "
    "raise their noise to allow for the model's own error."
)


class Diagnosis:
    """The doubts of a posterior, given its `observations` and `quantities` as in the results."""

    def __init__(
        self, posterior: Posterior, observations: list[Any], quantities: dict[str, Any]
    ) -> None:
        self.posterior, self.observations, self.quantities = posterior, observations, quantities
        self.run, self.values, self.last = posterior.run, posterior.values, posterior.last

    def of_a_dead_end(self) -> list[Doubt]:
        """The doubt of a run that gave up before the full temperature."""
        cause = f"The model cannot reach the data, and the run gave up on the way. {self._worst()}"
        if not any(self._out_of_reach(self.last.goal or 1)):
            cause = (
                f"The noise is too small: the run gave up at {self.last.goal**-0.5:.2g} times it."
            )
        return [Doubt(cause=cause, cure=_FOR_THE_DATA).about(*self.quantities)]

    def of_the_posterior(self) -> list[Doubt]:
        """The first doubt of each kind that withholds all intervals."""
        kinds = self._out_of_reach(1), self._of_the_chains(), self._of_the_mesh(), self._missed()
        return [doubt.about(*self.quantities) for kind in kinds if (doubt := next(kind, None))]

    def of_tails(self) -> Iterator[Doubt]:
        """Doubts of heavy tails, from the last round, whose particles are nearly independent."""
        chains, derived = self.posterior.smc.chains, self.run.derived
        for name in (name for name, found in self.quantities.items() if found["mean"] is not None):
            values = np.unique(self.values[name][-chains:])
            is_bounded = name in derived.names and derived.is_bounded(name)
            if is_bounded or len(values) < 100 or not (tails := judge_tails(values)).heavy:
                continue
            cause = f"The posterior tail of {name} is too heavy for an interval."
            more = self._for_work(cause, "particles").about(name).under("heavy tail")
            yield (more if tails.enough else for_an_infinite_mean(name, cause)).of_a_tail()

    def notes(self) -> Iterator[str]:
        if _NOTABLE_ERROR < (error := self._mesh_error("level_change")) <= _MOST_ERROR:
            yield (
                f"The next level changes the simulated observations by {error:.2g} times their "
                "noise. The intervals allow for that, and a finer level narrows them."
            )
        if (error := max(map(self.posterior.shift, self.quantities), default=0)) > _NOTABLE_ERROR:
            doubt = self._largest_hidden()
            yield (
                f"A bias of up to {error:.2g} standard deviations widens the intervals. "
                f"{doubt.cause} {doubt.cure}"
            )
        errors = {
            n: q["standard_error"] for n, q in self.quantities.items() if q["mean"] is not None
        }
        if names := [name for name in errors if self.posterior.unmet(name) > errors[name]]:
            yield f"Outcomes too rare for the particles widen the interval of {listed(names)}."

    def _missed(self) -> Iterator[Doubt]:
        if (shares := self.posterior.tails.each(1)).max() > _MOST_MISSED:
            name = self.run.probed[shares.argmax() // 2]
            yield self.run.for_a_probe(
                f"An extreme of {name} explains the data too, and the particles missed it.",
                "Give that explanation a study of its own, with a prior that is confined to it, "
                "and weigh the two by their prior probability times their evidence.",
            )

    def _worst(self) -> str:
        each = max(self.observations, key=lambda o: abs(o["simulated"] - o["value"]) / o["noise"])
        low, high = each["prior_band"]
        return (
            f"The worst is {each['name']}: {each['value']:.6g} is observed with a noise of "
            f"{each['noise']:.3g}, and {each['simulated']:.6g} simulated. In the prior, nine "
            f"samples of ten lie between {low:.6g} and {high:.6g}."
        )

    def _out_of_reach(self, temperature: float) -> Iterator[Doubt]:
        """Doubts that the model holds: a sample's misfit should be χ², and its noise normal."""
        columns = self.last.columns
        misfit = -2 * temperature * np.median(columns[SCORE])
        if special.chdtrc(len(self.observations), misfit) < _UNLIKELY:
            size = f"{math.sqrt(misfit / len(self.observations)):.2g}"
            cause = f"The model cannot reach the data: it misses them by {size} times the noise."
            yield Doubt(cause=f"{cause} {self._worst()}", cure=_FOR_THE_DATA)
        if (reach := np.median(columns["reach"])) > _FAR:
            cause = f"The model cannot reach the data but {reach:.1f} sigma out in its prior."
            yield Doubt(cause=f"{cause} {self._worst()}", cure=_FOR_THE_DATA)

    def _of_the_chains(self) -> Iterator[Doubt]:
        populations, columns = self.posterior.populations, self.last.columns
        scatter = float(populations.log_masses.std(ddof=1))
        if populations.effective < _FEWEST_POPULATIONS or scatter > _WIDEST_SCATTER:
            yield self._for_work(
                f"The populations disagree: their log evidences scatter by {scatter:.2g}, so that "
                f"about {populations.effective:.0f} of the {POPULATIONS} carry the result."
            )
        watched = {name: self.values[name] for name in self.quantities}
        for name, values in (watched | {"the fit": columns[SCORE]}).items():
            if np.ptp(values) <= 1e-8 * np.abs(values).max() or not values.var():
                continue
            mean, error = populations.mean(values)
            variance = populations.mean((values - mean) ** 2)[0]
            # A rare event is seen by few particles, which its interval allows for.
            if np.unique(values).size > 2 and variance < _FEWEST_PARTICLES * error**2:
                yield self._for_work(
                    f"The particles have collapsed: they tell no more of {name} than "
                    f"{variance / error**2:.0f} independent ones would."
                )
            drift, error = populations.mean(np.subtract(*np.split(values, 2)))
            if abs(drift) > max(_DRIFT * error, 0.1 * math.sqrt(variance)):
                yield self._for_work(f"The chains have not settled: {name} still drifts.")

    def _for_work(self, cause: str, key: str = "effort") -> Doubt:
        # Longer chains help only where their length was what held them back.
        key = key if self.posterior.smc.is_held_back else "particles"
        settings = {f"posterior.{key}": math.ceil(4 * self.run.table[key])}
        return advised(cause, settings, f"{NEW_FOLDER} A larger noise is easier to reach too.")

    def _mesh_error(self, key: str) -> float:
        return math.sqrt(np.mean([(each[key] / each["noise"]) ** 2 for each in self.observations]))

    def _of_the_mesh(self) -> Iterator[Doubt]:
        finer_weights = self.posterior.finer_weights
        run, error = self.run, self._mesh_error("level_change")
        overlap = 1 / (finer_weights @ finer_weights) / len(finer_weights)
        if error > _MOST_ERROR or overlap < _LEAST_OVERLAP:
            steps = min(max(math.ceil(math.log(error / _NOTABLE_ERROR, 4)), 1), 3)
            settings = {"posterior.level": run.level + steps}
            cause = (
                f"The mesh's error is not small against the noise: the next level changes the "
                f"simulated observations by {error:.2g} times it."
            )
            yield advised(cause, settings, "Or raise the noise to allow for the mesh.")
        if (error := self._mesh_error("hidden_error")) > _MOST_ERROR:
            doubt = self._largest_hidden()
            cause = f"{doubt.cause} That may move the observations by {error:.2g} times the noise."
            yield doubt.model_copy(update={"cause": cause})

    def _largest_hidden(self) -> Doubt:
        posterior, errors, names = self.posterior, self.posterior.errors, self.run.observed
        doubt = posterior.claims.largest_hidden(names[errors.argmax()], self.run.level)[1]
        if errors.max() <= _MOST_ERROR and 2 * np.linalg.norm(errors) < posterior.hidden_misfit:
            doubt = self.run.lost(names[posterior.lost.argmax()])[1]
        return doubt or Doubt(cause="The solver is not exact.", cure="Lower solver.tolerance.")
