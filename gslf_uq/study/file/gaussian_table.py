"""The table `[fields.NAME]` of a Gaussian field."""

from typing import Annotated, Any, Self

from numpy.typing import ArrayLike
from pydantic import field_validator, model_validator

from gslf_uq.errors import unknown
from gslf_uq.fields.gaussian import (
    Covariance,
    CustomCovariance,
    Exponential,
    GaussianField,
    GaussianSampler,
    Matern,
    SineBasis,
    SquaredExponential,
)
from gslf_uq.fields.gaussian.choice import Options
from gslf_uq.formulas.formula import names_in
from gslf_uq.study.file.data_table import DataTable
from gslf_uq.study.file.table import ANY_CASE, Count, Number, Positive, Table

_LENGTHS = ("sigma", "correlation_length")
#: For each model: its class, the keys that it needs, and those that it also takes.
_MODELS: dict[str, tuple[type[Covariance], tuple[str, ...], tuple[str, ...]]] = {
    "squared_exponential": (SquaredExponential, _LENGTHS, ("angle",)),
    "exponential": (Exponential, _LENGTHS, ("angle",)),
    "matern": (Matern, ("nu", *_LENGTHS), ("angle",)),
    "sine_basis": (SineBasis, ("scale", "shift", "nu"), ()),
    "custom": (CustomCovariance, ("formula",), ()),
}
_PARAMETERS = ("nu", *_LENGTHS, "angle", "scale", "shift", "formula")


# The models check these values themselves, with one message in place of one for each allowed type.
_Checked = Any


class GaussianTable(Table):
    """A covariance by name with its parameters (or, from Python, as an object), and its sampler."""

    covariance: _Checked
    sigma: Number | None = None
    correlation_length: _Checked = None
    angle: _Checked = None
    nu: Positive | None = None
    scale: Positive | None = None
    shift: Number | None = None
    formula: str | None = None
    mean: _Checked = 0.0
    sampler: Annotated[str, ANY_CASE] = "auto"
    grid_step: _Checked = None
    tolerance: Positive | None = None
    terms: Count | None = None
    variance_fraction: Positive | None = None
    data: DataTable | None = None

    @field_validator("covariance")
    @classmethod
    def _known_model(cls, value: Any) -> Any:
        if isinstance(value, Covariance):
            return value
        name = str(value).strip().lower().replace("é", "e")
        if name not in _MODELS:
            raise ValueError(unknown("covariance", str(value), _MODELS))
        return name

    @field_validator("correlation_length", "angle", "mean", "grid_step")
    @classmethod
    def _plain_numbers(cls, value: Any) -> Any:
        """Make 1 and 1.0 the same study."""
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return tuple(map(cls._plain_numbers, value))
        return float(value) if type(value) is int and abs(value) < 1e300 else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        named = isinstance(self.covariance, str)
        needed, optional = _MODELS[self.covariance][1:] if named else ((), ())
        model = f"the covariance '{self.covariance}'" if named else "a covariance object"
        for key in _PARAMETERS:
            if getattr(self, key) is None and key in needed:
                raise ValueError(f"{model} needs the key '{key}'.")
            if getattr(self, key) is not None and key not in needed + optional:
                raise ValueError(f"{model} does not take the key '{key}'; remove it.")
        Options(self.field().model, **self._sampler_options())
        return self

    @property
    def has_uncertain_mean(self) -> bool:
        return isinstance(self.mean, str) and bool(names_in(self.mean) - {*"xyz"})

    def field(self) -> GaussianField:
        """The field, without any mean that holds uncertain numbers, as each sample adds that."""
        mean = 0.0 if self.has_uncertain_mean else self.mean
        if isinstance(self.covariance, Covariance):
            return GaussianField(self.covariance, mean)
        model, needed, optional = _MODELS[self.covariance]
        values = (getattr(self, key) for key in needed + optional)
        return GaussianField(model(*(value for value in values if value is not None)), mean)

    def build_sampler(self, box: ArrayLike, field: GaussianField | None = None) -> GaussianSampler:
        """Build the sampler of this table's field, or of the `field` that its data made of it."""
        return (field or self.field()).sampler(box, **self._sampler_options())

    def _sampler_options(self) -> dict[str, Any]:
        keys = ("grid_step", "tolerance", "terms", "variance_fraction")
        return {"method": self.sampler, **{key: getattr(self, key) for key in keys}}
