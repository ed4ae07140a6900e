"""Write api.md from the docstrings. `make docs` runs this."""

import inspect
import pkgutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docstring_parser import DocstringStyle, parse
from mpi4py import MPI

import gslf_uq

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# Python API

`make docs` builds this page from the docstrings. A name without a module is in `gslf_uq`, unless it
is a returned class, which needs no import. A method is listed once, with the class that introduces
it. An argument without a description is as last described in its section. Whatever the manual does
not show is internal."""

# A line has a name below gslf_uq, and then its public members.
SECTIONS = {
    "Coefficients and fitted meshes": """
        Coefficient assign
        fit_mesh
        meshes.tagged.TaggedMesh
    """,
    "Adaptivity": """
        adapt
        adaptivity.loop.Step
        residual_indicators
        mark
        refine
    """,
    "Convergence": """
        rmse_convergence
        montecarlo.convergence.Convergence
    """,
    "Studies": """
        run
        report
        load
        study.model.model.Model solve noise_size evaluate
        flow.solution.Solution functions
        Sample coefficient value facets solve evaluate
        InputError
        SampleError
    """,
    "Gaussian fields": """
        GaussianField sampler conditioned truncated mean_at variance covariance increment_variance
        Matern
        Exponential
        SquaredExponential
        SineBasis
        CustomCovariance
        Eigenbasis
        fields.gaussian.sampler.GaussianSampler draw locate coarsened
        fields.gaussian.sampler.GaussianPath bounds coarsened truncated
        fit
    """,
    "Fields that jump": """
        GSLF sampler conditioned profile stepped truncated at covariance sample
        LevelSetField
        fields.jump_field.JumpSampler draw
        fields.jump_field.JumpFieldPath interfaces stepped truncated
        fields.jump_field.Profile interfaces
        fields.laws.point.PointLaw cf atoms
        equilibrated
    """,
    "Lévy processes": """
        LevyProcess exponent cumulant sample mean variance moment
        Poisson
        CompoundPoisson
        Gamma
        InverseGaussian
        NIG
        VarianceGamma
        BrownianMotion
        NormalJumps
        GammaJumps
        DiscreteJumps
    """,
    "The Monte Carlo driver": """
        montecarlo.driver.Driver run on_root
        montecarlo.driver.sample_groups
        montecarlo.store.SampleStore scalars
        montecarlo.seeds.stream
        montecarlo.statistics.summarise
        montecarlo.statistics.rmse
        montecarlo.statistics.convergence_rate
        montecarlo.mlmc.run_mlmc
        montecarlo.mlmc.combine
    """,
    "Files": """
        readers.meshes.read_mesh
        output.snapshot.Snapshot
        output.paraview.write_snapshot
        output.paraview.write_series
        output.pictures.draw_meshes
        output.pictures.draw_flow
        output.pictures.draw_arrays
        output.pictures.renderer
        output.report.write_results
        output.console.print_results
    """,
}
# Users get these from a call, so their modules and constructors are internal.
RETURNED = {
    "Convergence",
    "GaussianPath",
    "GaussianSampler",
    "JumpFieldPath",
    "JumpSampler",
    "Model",
    "PointLaw",
    "Profile",
    "Sample",
    "Solution",
    "Step",
    "TaggedMesh",
}
# Their attributes are internal too.
OPAQUE = {"Model", "Solution"}


def entries(section: str) -> Iterator[tuple[str, Any]]:
    """The name and the object of each function, class and method of a section."""
    for path, *members in map(str.split, SECTIONS[section].strip().splitlines()):
        found = pkgutil.resolve_name(f"gslf_uq.{path}") if "." in path else getattr(gslf_uq, path)
        name = path.rpartition(".")[2]
        yield f"gslf_uq.{path}" if "." in path and name not in RETURNED else name, found
        for member in members:
            yield f"{name}.{member}", getattr(found, member)


def parameters(name: str, found: Any) -> list[inspect.Parameter] | None:
    """What a user passes, or None for something that users do not call."""
    is_exception = inspect.isclass(found) and issubclass(found, Exception)
    if name in RETURNED or is_exception or inspect.isabstract(found):
        return None
    return [p for p in inspect.signature(found).parameters.values() if p.name != "self"]


def docstring(found: Any) -> Any:
    """The parsed docstring of an object."""
    return parse(inspect.getdoc(found) or "", DocstringStyle.GOOGLE)


def _signature(name: str, found: Any) -> str:
    if (given := parameters(name, found)) is None:
        return name
    signature = str(inspect.Signature([p.replace(annotation=p.empty) for p in given]))
    for default in (p.default for p in given):
        if isinstance(default, MPI.Comm):
            signature = signature.replace(repr(default), default.name.replace("_", ".", 1))
        elif repr(default).startswith("<"):
            signature = signature.replace(repr(default), "...")
    return name + signature


def _entry(name: str, found: Any, described: dict[str, str]) -> str:
    """The text of one name. `described` keeps the section's arguments, so that none is repeated."""
    doc, signature = docstring(found), f"`{_signature(name, found)}`"
    if name in OPAQUE:
        return f"### {signature}\n\n{doc.short_description}"
    fresh = [p for p in doc.params if described.get(p.arg_name) != p.description]
    described.update((p.arg_name, p.description) for p in fresh)
    items = [f"`{p.arg_name}`: {p.description}" for p in fresh]
    if returns := doc.returns:
        # The parser takes the words before a colon for a type.
        text = ": ".join(filter(None, [returns.type_name, returns.description]))
        items.append(f"*Returns:* {text}")
    items += [f"*Raises* `{error.type_name}`: {error.description}" for error in doc.raises]
    description = (doc.description or "").strip()
    if "." in name and not name.startswith("gslf_uq."):
        return " ".join(" ".join([f"**{signature}**", description, *items]).split())
    listed = "\n".join(f"- {' '.join(item.split())}" for item in items)
    return "\n\n".join(filter(None, [f"### {signature}", description, listed]))


def page() -> str:
    """The text of api.md."""
    parts = [INTRODUCTION]
    for section in SECTIONS:
        described: dict[str, str] = {}
        parts += [f"## {section}", *(_entry(*entry, described) for entry in entries(section))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
