"""The tables of a study file. Names of fields, boundaries and regions are checked in `model`."""

from collections.abc import Callable
from numbers import Integral
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from gslf_uq.choices import MULTILEVEL, Estimator, Marking, Method, Norm, Space
from gslf_uq.errors import unknown
from gslf_uq.study.file.data_table import ObservationTable
from gslf_uq.study.file.gaussian_table import GaussianTable
from gslf_uq.study.file.jump_table import GSLFTable, LevelSetTable
from gslf_uq.study.file.known_table import KEYS, KnownTable
from gslf_uq.study.file.number_table import NumberTable
from gslf_uq.study.file.table import LISTED, Count, Point, Positive, Table, Text, check_box

MAX_LEVEL = 24
MAX_SAMPLES = 10**8


def _one_of(choices: Any, kind: str) -> BeforeValidator:
    """Accept the choices in any letter case, and suggest the nearest otherwise."""
    names = {name.lower(): name for name in get_args(choices)}

    def choose(value: Any) -> str:
        key = str(value).strip().lower().replace("ö", "oe")
        if key not in names:
            raise ValueError(unknown(kind, str(value), names.values()))
        return names[key]

    return BeforeValidator(choose)


def _number_or_text(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return float(value)
    raise ValueError(f"must be a finite number, or a formula in quotes, not {value!r}.")


def _by_axis(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_number_or_text, value))
    return _number_or_text(value)


Expression = Annotated[float | str, BeforeValidator(_number_or_text)]
Conductivity = Annotated[float | str | tuple[float | str, ...], BeforeValidator(_by_axis)]
Level = Annotated[int, Field(strict=True, ge=1, le=MAX_LEVEL)]
MethodName = Annotated[Method, _one_of(Method, "method")]
_Kind = Literal["convergence", "estimate", "posterior"]
_Reference = Literal["uniform", "fitted"]
_MonteCarlo = Literal["mc", "qmc", "mlmc", "mlqmc", "subset"]
_Assembly = Literal["auto", "dolfinx"]


class DomainTable(Table):
    box: tuple[Point, Point] | None = None
    cells: Annotated[tuple[Count, ...] | None, LISTED] = None
    mesh: Text | None = None
    facets: Text | tuple[Text, ...] | None = None
    slits: bool | tuple[str, ...] | None = None

    @field_validator("slits", mode="before")
    @classmethod
    def _flag_or_names(cls, slits: Any) -> Any:
        if slits is None or isinstance(slits, bool):
            return slits or None
        names = [slits] if isinstance(slits, int | str) else slits
        if not isinstance(names, list | tuple) or not {*map(type, names)} <= {str, int}:
            raise ValueError(f"must be true, or a list of boundaries, not {slits!r}.")
        return tuple(map(str, names)) or None

    @model_validator(mode="after")
    def _box_or_mesh(self) -> Self:
        if self.mesh is not None and self.box is None and self.cells is None:
            return self
        if self.box is None or self.cells is None or self.mesh or self.facets:
            raise ValueError("give either box and cells, or mesh.")
        if self.slits:
            raise ValueError("a box has no slits. Leave that key out, or give a mesh.")
        check_box(self.box, self.cells)
        return self


def _function_or_place(value: Any) -> Any:
    file, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    if value is None or callable(value) or (file.strip() and name.strip().isidentifier()):
        return value
    raise ValueError(f'must name a file and a function, as "beam.py:solve" does, not {value!r}.')


class PdeTable(Table):
    coefficient: Conductivity | None = None
    source: Expression = 0.0
    reaction: Expression | None = None
    coefficient_space: Annotated[Space, _one_of(Space, "coefficient space")] = "DG0"
    python: Annotated[str | Callable[..., Any] | None, BeforeValidator(_function_or_place)] = None


class RegionTable(Table):
    coefficient: Conductivity | None = None
    source: Expression | None = None
    reaction: Expression | None = None


class BoundaryTable(Table):
    dirichlet: Expression | None = None
    neumann: Expression | None = None
    robin: Expression | None = None
    conductance: Expression | None = None

    @property
    def kinds(self) -> list[str]:
        return [key for key, value in self if value is not None and key != "conductance"]

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if len(self.kinds) != 1:
            raise ValueError("give exactly one of dirichlet, neumann, robin.")
        if (self.robin is None) != (self.conductance is None):
            raise ValueError(
                "robin and conductance go together: outflow = conductance·(u − robin)."
            )
        return self


def _point_or_ends(value: Any) -> Any:
    is_nested = isinstance(value, list | tuple) and any(isinstance(x, list | tuple) for x in value)
    return value if is_nested else [value]


class WellTable(Table):
    at: Annotated[tuple[Point, ...], Field(max_length=2), BeforeValidator(_point_or_ends)]
    rate: Expression


class EquilibrateTable(Table):
    """The exponents of the paper's rule for the Lévy step and the number of terms."""

    kappa: Positive
    delta: Positive = 1.0
    beta: Positive | None = None


class ConvergenceTable(Table):
    levels: Level
    reference_level: Level
    methods: Annotated[
        tuple[MethodName, ...],
        Field(min_length=1),
        LISTED,
        AfterValidator(lambda methods: tuple(dict.fromkeys(methods))),
    ] = ("uniform", "adaptive")
    reference: Annotated[_Reference, _one_of(_Reference, "reference")] = "uniform"
    norm: Annotated[Norm, _one_of(Norm, "norm")] | None = None
    length_scale: Positive = 1.0
    equilibrate: EquilibrateTable | None = None

    @model_validator(mode="after")
    def _reference_is_finer(self) -> Self:
        if self.reference_level <= self.levels:
            raise ValueError(
                f"reference_level ({self.reference_level}) must exceed levels ({self.levels})."
            )
        return self


class AdaptiveTable(Table):
    estimator: Annotated[Estimator, _one_of(Estimator, "estimator")] = "residual"
    marking: Annotated[Marking, _one_of(Marking, "marking")] = "maximum"
    fraction: Annotated[Positive, Field(le=1)] = 0.5


class SolverTable(Table):
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    assembly: Annotated[_Assembly, _one_of(_Assembly, "assembly")] = "auto"
    petsc_options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("petsc_options")
    @classmethod
    def _without_dashes(cls, options: dict[str, Any]) -> dict[str, Any]:
        for name, value in options.items():
            if not name.lstrip("-").isidentifier() or isinstance(value, dict | list):
                raise ValueError(f"'{name}' must be a PETSc option with a word or number as value.")
        return {name.lstrip("-"): value for name, value in options.items()}


class QuantityTable(Table):
    flux: Text | None = None
    point: Point | None = None
    average: Text | None = None
    formula: str | None = None
    function: Callable[..., float] | None = None
    travel_time: Point | None = None
    porosity: Expression | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [key for key in type(self).model_fields if key != "porosity"]
        if sum(getattr(self, key) is not None for key in kinds) != 1:
            raise ValueError(f"give exactly one of {', '.join(kinds)}.")
        if (self.travel_time is None) != (self.porosity is None):
            raise ValueError(
                "travel_time and porosity go together. If the coefficient is a transmissivity, "
                "give the porosity times the aquifer's thickness."
            )
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _bare_function(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        return validate({"function": data} if callable(data) else data)


class EstimateTable(Table):
    estimator: Annotated[_MonteCarlo, _one_of(_MonteCarlo, "estimator")]
    method: MethodName = "uniform"
    level: Level | None = None
    target: str | None = None
    tolerance: Positive | None = None
    relative_tolerance: Annotated[Positive, Field(lt=1)] | None = None
    max_level: Level | None = None
    effort: Positive = 1.0
    field_level: Level | None = None
    field_samples: Annotated[int, Field(strict=True, ge=0, le=MAX_SAMPLES)] | None = None

    @property
    def is_multilevel(self) -> bool:
        return self.estimator in MULTILEVEL

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        keys = ["target"] if self.is_multilevel else ["level"]
        keys += ["target", "relative_tolerance"] if self.estimator == "subset" else []
        for key in keys:
            if getattr(self, key) is None:
                raise ValueError(f"the estimator '{self.estimator}' needs the key '{key}'.")
        if self.is_multilevel and not (self.tolerance or self.relative_tolerance):
            raise ValueError(
                f"the estimator '{self.estimator}' needs the key 'tolerance', "
                "or 'relative_tolerance'."
            )
        if self.is_multilevel and self.tolerance and self.relative_tolerance:
            raise ValueError("give tolerance or relative_tolerance, not both.")
        return self


class PosteriorTable(Table):
    level: Level
    method: MethodName = "uniform"
    particles: Annotated[int, Field(strict=True, ge=256, le=10**6)] = 4000
    effort: Positive = 1.0
    field_level: Level | None = None
    field_samples: Annotated[int, Field(strict=True, ge=0, le=MAX_SAMPLES)] | None = None


class OwnFieldTable(Table):
    """A user's object as a field. Its `code` is kept so that a stored run can tell a change."""

    size: Count
    field: Callable[..., Any]
    code: Any


def _field_table(data: Any) -> Any:
    """Choose the table by its keys, so that a mistake gets one message and not three."""
    tables: tuple[type[Table], ...] = GaussianTable, GSLFTable, LevelSetTable, NumberTable
    if isinstance(data, (*tables, KnownTable, OwnFieldTable)):
        return data
    if not isinstance(data, dict | str | list | int | float | None):
        if not (callable(data) and isinstance(getattr(data, "size", None), Integral)):
            raise ValueError(
                "a field is a table; or an object with a whole number `size`, which is called with "
                f"that many normal numbers and gives a function of points. Not {data!r}."
            )
        return OwnFieldTable(size=int(data.size), field=data, code=type(data).__call__)
    keys = set(data) if isinstance(data, dict) else set()
    if "distribution" in keys:
        return NumberTable.model_validate(data)
    if keys & KEYS and not keys & {"covariance", "gaussian"}:
        return KnownTable.model_validate(data)
    return max(tables, key=lambda table: len(keys & set(table.model_fields))).model_validate(data)


FieldTable = Annotated[
    GaussianTable | GSLFTable | LevelSetTable | NumberTable | KnownTable | OwnFieldTable,
    BeforeValidator(_field_table),
]


class Study(Table):
    kind: Annotated[_Kind, _one_of(_Kind, "kind")]
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**64)] = 0
    samples: Annotated[Count, Field(le=MAX_SAMPLES)] | None = None
    domain: DomainTable
    fields: dict[str, FieldTable] = Field(default_factory=dict)
    pde: PdeTable = PdeTable()
    regions: dict[Text, RegionTable] = Field(default_factory=dict)
    boundary: dict[Text, BoundaryTable] = Field(default_factory=dict)
    wells: dict[str, WellTable] = Field(default_factory=dict)
    adaptive: AdaptiveTable = AdaptiveTable()
    solver: SolverTable = SolverTable()
    convergence: ConvergenceTable | None = None
    quantities: dict[str, QuantityTable] = Field(default_factory=dict)
    estimate: EstimateTable | None = None
    observations: dict[str, ObservationTable] = Field(default_factory=dict)
    posterior: PosteriorTable | None = None

    @property
    def sampling(self) -> EstimateTable | None:
        """How quantities are sampled, if they are. A posterior starts as plain Monte Carlo."""
        if self.kind == "posterior" and self.posterior:
            shared = self.posterior.model_dump(exclude={"particles"})
            return EstimateTable(estimator="mc", **shared)
        return self.estimate if self.kind == "estimate" else None

    @property
    def names_code(self) -> bool:
        """Whether it names a function to run."""
        return self.pde.python is not None

    @property
    def level_key(self) -> str:
        """The dotted key of the finest level that `sampling` reaches."""
        is_multilevel = self.sampling and self.sampling.is_multilevel
        return f"{self.kind}.{'max_level' if is_multilevel else 'level'}"

    @model_validator(mode="after")
    def _has_the_tables_of_its_kind(self) -> Self:
        if getattr(self, self.kind) is None:
            raise ValueError(f"a study of kind '{self.kind}' needs the table [{self.kind}].")
        if self.kind == "estimate" and not (self.quantities or self.pde.python):
            raise ValueError("a study of kind 'estimate' needs at least one of [quantities].")
        if self.kind == "posterior" and not self.observations:
            raise ValueError("a study of kind 'posterior' needs at least one of [observations].")
        return self

    @model_validator(mode="after")
    def _leaves_the_equation_to_its_function(self) -> Self:
        if self.pde.python is None:
            return self
        unused = [
            *(f"pde.{key}" for key in _changed(self.pde) if key != "python"),
            *(f"[{key}]" for key in ("regions", "boundary", "wells") if getattr(self, key)),
            *(f"solver.{key}" for key in _changed(self.solver) if key != "tolerance"),
        ]
        if unused:
            raise ValueError(
                f"{unused[0]} belongs to the built-in equation. With pde.python, the function "
                "states its own data, boundary conditions and solver, so leave that out."
            )
        for name, table in self.quantities.items():
            if table.formula is None:
                raise ValueError(
                    f"quantities.{name}: with pde.python, this table holds formulas only. Compute "
                    "the number in the function, and return it."
                )
        return self


def _changed(table: Table) -> list[str]:
    return list(table.model_dump(exclude_defaults=True))
