"""The tables `[fields.NAME]` of the fields that jump: GSLFs and level-set fields."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError, unknown
from gslf_uq.fields import GSLF, GaussianField, LevelSetField, levy
from gslf_uq.fields.level_set import Staircase
from gslf_uq.fields.subordination import checked_step
from gslf_uq.fields.transform import Transform
from gslf_uq.formulas.formula import Formula, names_in
from gslf_uq.study.file.data_table import JumpDataTable
from gslf_uq.study.file.table import Number, Table

#: The step of a process with infinitely many jumps, if the study gives none.
DEFAULT_STEP = 1e-3


_PROCESSES: dict[str, Callable[..., Any]] = {
    "poisson": levy.Poisson,
    "compound_poisson": levy.CompoundPoisson,
    "gamma": levy.Gamma,
    "inverse_gaussian": levy.InverseGaussian,
    "nig": levy.NIG,
    "variance_gamma": levy.VarianceGamma,
    "brownian": levy.BrownianMotion,
    "brownian_motion": levy.BrownianMotion,
}
_JUMP_LAWS: dict[str, Callable[..., Any]] = {
    "normal": levy.NormalJumps,
    "exponential": partial(levy.GammaJumps, 1),
    "gamma": levy.GammaJumps,
    "discrete": levy.DiscreteJumps,
}

_FINITELY_MANY_JUMPS = ("poisson", "compound_poisson")
_NO_PARAMETERS = ("process", "law", "step")

Budget = Annotated[int, Field(strict=True, ge=0)]


def _canonical(name: Any) -> Any:
    return "_".join(name.lower().replace("-", " ").split()) if isinstance(name, str) else name


def _built(table: Any, key: str, known: Mapping[str, Callable[..., Any]], *others: str) -> Any:
    """Call the constructor that `table[key]` names, with the table's other entries."""
    if not isinstance(table, dict) or key not in table:
        raise InputError(f"expected a table with the key '{key}', one of: {', '.join(known)}.")
    name = _canonical(table[key])
    if not isinstance(name, str) or name not in known:
        raise InputError(unknown(key, str(table[key]), known))
    parameters = inspect.signature(known[name]).parameters
    given = {k: value for k, value in table.items() if k not in (key, *others)}
    for k in given:
        if k not in parameters:
            raise InputError(unknown("key", str(k), [key, *parameters, *others]))
    missing = [k for k, p in parameters.items() if p.default is p.empty and k not in given]
    if missing:
        raise InputError(f"the {key} '{name}' needs the key '{missing[0]}'.")
    if isinstance(given.get("jumps"), dict | str):
        given["jumps"] = _built(given["jumps"], "law", _JUMP_LAWS)
    return known[name](**given)


def _process(table: Any) -> levy.LevyProcess:
    if isinstance(table, dict) and isinstance(table.get("process"), levy.LevyProcess):
        for key in table.keys() - {"process", "step"}:
            raise InputError(unknown("key", str(key), ["process", "step"]))
        return table["process"]
    return _built(table, "process", _PROCESSES, "step")


def _checked_transform(source: Any) -> Any:
    if not _numbers_in(source, "w"):
        Transform(source)
    return source


def _numbers_in(value: Any, *known: str) -> set[str]:
    """The names in a formula, or in the formulas that stand for a process's parameters."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in _NO_PARAMETERS]
    if isinstance(value, list | tuple):
        return {name for item in value for name in _numbers_in(item)}
    return names_in(value) - {*known} if isinstance(value, str) else set()


def _evaluated(value: Any, numbers: Mapping[str, float]) -> Any:
    """Parameters, with the values of their formulas."""
    if not _numbers_in(value):
        return value
    if isinstance(value, str):
        return float(_parsed(value, tuple(numbers))(numbers))
    if isinstance(value, dict):
        return {k: v if k in _NO_PARAMETERS else _evaluated(v, numbers) for k, v in value.items()}
    return [_evaluated(item, numbers) for item in value]


def _transformed(formula: Formula, numbers: Mapping[str, float], w: Floats) -> Floats:
    return formula({**numbers, "w": w})


_parsed, _shared_transform = cache(Formula), cache(Transform)


class GSLFTable(Table):
    """The GSLF l(F(W)). From Python, `levy` or its `process` and `transform` may be objects."""

    levy: dict[str, Any]
    gaussian: str
    transform: Annotated[Any, AfterValidator(_checked_transform)]
    interface_budget: Budget = 16
    data: JumpDataTable | None = None
    _has_own_step: bool = PrivateAttr(True)

    @property
    def has_own_step(self) -> bool:
        """Whether the study gives the step, so that no run may choose a finer one."""
        return self._has_own_step

    @model_validator(mode="wrap")
    @classmethod
    def _note_the_step(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        table = validate(data)
        if isinstance(data, dict):
            table._has_own_step = isinstance(data["levy"], dict) and "step" in data["levy"]
        return table

    @field_validator("levy", mode="before")
    @classmethod
    def _resolve_levy(cls, given: Any) -> dict[str, Any]:
        table: Any = {"process": given} if isinstance(given, levy.LevyProcess) else given
        if _numbers_in(table) and isinstance(table, dict) and isinstance(table.get("process"), str):
            is_exact, resolution = _canonical(table["process"]) in _FINITELY_MANY_JUMPS, None
        else:
            process = _process(table)
            is_exact, resolution = process.jump_rate < np.inf, process.resolution
        step = checked_step(table.get("step", None if is_exact else DEFAULT_STEP), resolution)
        return {**table, "process": _canonical(table["process"]), "step": step}

    @property
    def numbers(self) -> set[str]:
        """The uncertain numbers in its parameters and its transform."""
        return _numbers_in(self.levy) | _numbers_in(self.transform, "w")

    def intensities(self, numbers: Mapping[str, Floats]) -> Floats | None:
        """The Poisson intensities of a batch, if nothing else is uncertain and all are valid."""
        others = {key: value for key, value in self.levy.items() if key != "intensity"}
        is_poisson = _canonical(self.levy["process"]) in _FINITELY_MANY_JUMPS
        if not is_poisson or _numbers_in(others) or _numbers_in(self.transform, "w"):
            return None
        values = _parsed(self.levy["intensity"], tuple(numbers))(numbers)
        return values if np.all((values > 0) & (values < np.inf)) else None

    def field(self, gaussian: GaussianField, numbers: Mapping[str, float]) -> GSLF:
        """The field, given the one that `self.gaussian` names and the uncertain numbers."""
        transform = self.transform
        if _numbers_in(transform, "w"):
            transform = partial(_transformed, _parsed(transform, ("w", *numbers)), numbers)
        elif self.numbers:
            transform = _shared_transform(transform)
        return GSLF(
            _process(_evaluated(self.levy, numbers)), gaussian, transform, self.levy["step"]
        )


class LevelSetTable(Table):
    """The field that equals values[i] between levels[i − 1] and levels[i] of a Gaussian field."""

    gaussian: str
    levels: tuple[Number, ...]
    values: tuple[Number, ...]
    data: JumpDataTable | None = None

    @property
    def interface_budget(self) -> int:
        """How many interfaces a mesh follows: one for every level."""
        return len(self.levels)

    @model_validator(mode="after")
    def _check_bands(self) -> "LevelSetTable":
        Staircase(self.levels, self.values)
        return self

    @property
    def numbers(self) -> set[str]:
        return set()

    def field(self, gaussian: GaussianField, numbers: Mapping[str, float]) -> LevelSetField:
        """The field, given the one that `self.gaussian` names."""
        return LevelSetField(gaussian, self.levels, self.values)
