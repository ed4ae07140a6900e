"""Values of the data that are too rare for a run to have met, yet carry much of their mean.

The law at one point is cheap to draw from, also far out in its tails, so this needs no field.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError, SampleError
from gslf_uq.fields import GSLF, LevyProcess
from gslf_uq.fields.gaussian.field import ConditionedField
from gslf_uq.fields.gslf import ConditionedGSLF
from gslf_uq.formulas.expression import JUMPS, KINKS
from gslf_uq.meshes.sample import Simplices, Sites
from gslf_uq.study.audit.coefficient import CoefficientAudit
from gslf_uq.study.audit.findings import RareData
from gslf_uq.study.audit.loads import LoadAudit
from gslf_uq.study.audit.trials import over_trials, trial_count
from gslf_uq.study.model.fields import COORDINATES
from gslf_uq.study.model.model import Model
from gslf_uq.study.model.own_field import OwnSample
from gslf_uq.study.model.pde import Datum
from gslf_uq.study.model.piecewise import Piecewise, Placed

_DRAWS, _PLACES = 2**16, 1024
_WIDENING = 2.5  # of half the normal numbers, which takes them beyond 8 σ
_DOUBLINGS = 28
_LEAST_JUMPS = 0.02  # expected: enough to be met, and few enough to come alone
_SURELY_MET = 6  # the expected count from which a value has hardly been missed
_USUAL_RANK = 3  # a value that so many trials have reached is no rarity


def audit_rarity(
    model: Model, coefficients: Mapping[str, CoefficientAudit], loads: Mapping[str, LoadAudit]
) -> list[RareData]:
    found = []
    for name, data, power, met in _data(model, coefficients, loads):
        if not has_random_branches(model, part := data.part):
            continue
        rng = np.random.default_rng(model.study.seed)
        sites = _scattered(*data.support(model.domain.mesh(1)), rng)
        if data.facets is not None or not len(met):
            largest = _peaks(model, part, sites)
            met = np.maximum(largest, met) if len(met) == len(largest) else largest
        usual = np.sort(met)[-min(_USUAL_RANK, len(met))] if len(met) else 0.0
        try:
            values, weights = _draws(model, part, sites, rng)
        except (InputError, SampleError):  # far out, where a transform or a process gives up
            continue
        with np.errstate(all="ignore"):
            shares = _unmet_shares(np.abs(values) ** power, weights, usual)
        if any(shares):
            found.append(RareData(name=name, shares=shares))
    return found


def _data(
    model: Model, coefficients: Mapping[str, CoefficientAudit], loads: Mapping[str, LoadAudit]
) -> Iterator[tuple[str, Placed, int, Floats]]:
    """The powers of the data whose means matter, each with its largest value in each trial."""
    symbols = {part: symbol for symbol, part in model.pde.coefficients.items()}
    for name, data in model.pde.parts.items():
        if data.part in symbols:
            peaks = coefficients[symbols[data.part]].peaks
            yield f"the {data.label}", data, 1, peaks[:, 0]
            yield f"1 / the {data.label}", data, -1, peaks[:, 1]
        else:
            yield f"the {data.label}", data, 1, loads[name].peaks if name in loads else np.empty(0)


def _peaks(model: Model, part: Piecewise, sites: Sites) -> Floats:
    peaks = over_trials(model, trial_count(model), lambda s: np.abs(Datum(s, part)(sites)).max())
    return np.array(peaks)


def has_random_branches(model: Model, part: Piecewise) -> bool:
    """Whether a random datum has jumps or kinks. Without any, the samples show its tails."""
    if not part.names & model.pde.field_names:
        return False
    branching = (formula.uses((*JUMPS, *KINKS)) for formula in part.written.values())
    return bool(part.level_sets or part.names & model.fields.own.keys()) or any(branching)


def _scattered(simplices: Simplices, measures: Floats, rng: np.random.Generator) -> Sites:
    chosen = rng.choice(len(measures), _PLACES, p=measures / measures.sum())
    x = simplices.x[:, chosen]
    places = rng.dirichlet(np.ones(x.shape[2]), _PLACES)
    return Sites(x[..., 0] + np.sum((x - x[..., :1]) * places, axis=2), simplices.roots[chosen])


def _draws(
    model: Model, part: Piecewise, sites: Sites, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Values of a datum at independent points, with the weights of importance sampling."""
    fields, repeats = model.fields, _DRAWS // _PLACES
    values = {name: np.tile(fields.coordinate(name, sites), repeats) for name in COORDINATES}
    values |= {name: np.tile(known(sites), repeats) for name, known in fields.known.items()}
    weights = np.ones(_DRAWS)

    def normals(count: int) -> Floats:
        normal = rng.standard_normal(count) * np.where(rng.random(count) < 0.5, _WIDENING, 1)
        odds = 2 / (1 + np.exp(normal**2 * (1 - _WIDENING**-2) / 2) / _WIDENING)
        weights[:] *= odds.repeat(_DRAWS // count)
        return normal.repeat(_DRAWS // count)

    # A Lévy field is built anew for each value of its numbers, so it gets few.
    jumps = {name: fields.jumps[name] for name in sorted(fields.jumps.keys() & part.names)}
    costly = {number for jump in jumps.values() for number in jump.numbers}
    numbers = fields.numbers_of(part.names)
    values |= {n: fields.numbers[n](normals(repeats if n in costly else _DRAWS)) for n in numbers}
    for name in sorted(fields.own.keys() & part.names):
        rows = rng.standard_normal((repeats, fields.sizes[name]))
        values[name] = np.hstack([OwnSample(name, fields.own[name], row)(sites.x) for row in rows])
    particles = {}
    for name in fields.gaussians_of(part.names):
        if isinstance(gaussian := fields.gaussians[name], ConditionedField) and gaussian.ensemble:
            particles[name] = rng.integers(len(gaussian.ensemble), size=repeats)
            means, variance = gaussian.kriging.of_members(sites.x.T, particles[name])
        else:
            means = np.tile(fields.samplers[name].mean_at(sites.x.T), repeats)
            variance = gaussian.variance(sites.x.T)
        values[name] = means.ravel() + np.tile(np.sqrt(variance), repeats) * normals(_DRAWS)
        if uncertain := fields.uncertain_means.get(name):
            values[name] += uncertain(values)
    for name, jump in jumps.items():
        values[name] = np.empty(_DRAWS)
        size = _PLACES if jump.numbers or jump.gaussian in particles else _DRAWS
        for start in range(0, _DRAWS, size):
            field = jump.given({n: values[n][start] for n in numbers})
            own = slice(start, start + size)
            w = values[jump.gaussian][own]
            if isinstance(field, GSLF):
                known, times = np.zeros(size), field.transform(w)
                if isinstance(field, ConditionedGSLF):
                    known, times = field.known_part(particles[jump.gaussian][start // size], w, rng)
                rises, odds = _levy_draws(field.levy, times, rng)
                values[name][own] = known + rises
                weights[own] *= odds
            else:
                values[name][own] = field.profile(0)(w)
    everywhere = Sites(np.tile(sites.x, repeats), np.tile(sites.roots, repeats))
    return part(everywhere, lambda name, _: values[name]), weights


def _levy_draws(
    levy: LevyProcess, times: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw l(t), with weights. Where a jump is very rare, the time is stretched until it is not."""
    rate, values, odds, live = levy.jump_rate, *np.zeros((2, len(times))), times > 0
    stretched = np.maximum(times[live], _LEAST_JUMPS / rate if rate else 0.0)
    values[live], odds[:] = levy.sample(stretched, rng), 1
    if 0 < rate < np.inf:
        of_jump = np.expm1(-rate * times[live]) / np.expm1(-rate * stretched)
        odds[live] = np.where(values[live] != 0, of_jump, np.exp(rate * (stretched - times[live])))
    return values, odds


def _unmet_shares(values: Floats, weights: Floats, usual: float) -> list[float]:
    """The share of the mean beyond what 1, 2, 4, ... samples meet, less their error."""
    order = np.argsort(-values)
    order = order[np.isfinite(values[order])]
    values, weights = values[order], weights[order] / weights.sum()
    chance, shares = np.cumsum(weights), []
    if not (mean := values @ weights) > 0:
        return []
    for count in 2.0 ** np.arange(_DOUBLINGS):
        rank = min(np.searchsorted(chance, _SURELY_MET / count), len(values) - 1)
        met = np.minimum(values, max(values[rank], usual)) / mean
        error = np.sqrt(weights @ (met - weights @ met) ** 2 / count)
        share = 1 - weights @ met - error
        shares.append(float(share) if share > 1e-9 else 0.0)
    return shares
