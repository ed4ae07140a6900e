"""What a user's function is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, get_args

import dolfinx
import numpy as np
import ufl

from gslf_uq.arrays import Indices
from gslf_uq.choices import Space
from gslf_uq.coefficients.coefficient import Coefficient
from gslf_uq.coefficients.values import finite_values
from gslf_uq.errors import InputError, unknown
from gslf_uq.meshes.domain import Domain
from gslf_uq.study.model.pde import Datum, PdeSample
from gslf_uq.study.model.user.formulas import Formulas, Given
from gslf_uq.user_pde.groups import NamedMeasure, tags_of
from gslf_uq.user_pde.user_mesh import UserMesh
from gslf_uq.user_pde.variational import Solves


@dataclass(frozen=True)
class Setting:
    """What all samples of a study share."""

    domain: Domain
    formulas: Formulas

    @cached_property
    def cell_tags(self) -> Indices:
        return tags_of(self.domain.regions.values())

    @cached_property
    def facet_tags(self) -> Indices:
        return tags_of(self.domain.boundaries.values())


class Sample:
    """One realisation of a study's fields and uncertain numbers, on one mesh.

    Attributes:
        mesh: A DOLFINx mesh of this rank alone. A fitted one is cut along this sample's jumps.
        level: Of the mesh, from 1 on. Each level halves h, and should shorten any time step.
        dx: The measure of the domain. `dx("sand")` is that of a region.
        ds: The measure of the boundary. `ds("right")` is that of a part.
    """

    def __init__(
        self, setting: Setting, data: PdeSample, user_mesh: UserMesh, level: int, solves: Solves
    ) -> None:
        self._setting, self._data, self._user_mesh = setting, data, user_mesh
        self._solves = solves
        domain, formulas = setting.domain, setting.formulas
        self.mesh: dolfinx.mesh.Mesh = user_mesh.mesh
        self.level = level
        self.dx: ufl.Measure = NamedMeasure("dx", user_mesh, setting.cell_tags, domain.region)
        self.ds: ufl.Measure = NamedMeasure("ds", user_mesh, setting.facet_tags, formulas.boundary)

    def coefficient(self, formula: Given, space: Space = "DG0", degree: int = 2) -> Coefficient:
        """Interpolate a formula for this sample.

        Args:
            formula: Of the coordinates, fields and numbers; or a dict with one for each region.
            space: "DG0", "P1" or "quadrature", as in `Coefficient`.
            degree: Of the quadrature rule.

        Returns:
            A DOLFINx function on `mesh`.
        """
        if space not in get_args(Space):
            raise InputError(unknown("coefficient space", str(space), get_args(Space)))
        formulas, data = self._setting.formulas, self._data
        request = formulas.request(formula, space)
        datum, name = Datum(data, request.part), f"formula '{request.name}'"
        values = partial(finite_values, datum, name=name)
        function = self._user_mesh.coefficient(values, space, degree, data.sharp(request.name))
        formulas.hand_out(function, request)
        return function

    def value(self, name: str) -> Any:
        """Look up an uncertain number. In a form, wrap it in a `dolfinx.fem.Constant`.

        Args:
            name: Such as "k". Of numbers with a `size`, "t[0]" is one and "t" is all.

        Returns:
            A float, or an array of `size` floats.
        """
        numbers, entries = self._data.realisation.numbers, self._data.realisation.fields.entries
        if name not in numbers and name not in entries:
            known = [f"{t}[0] to {e[-1]}" if e != [t] else t for t, e in entries.items()]
            raise InputError(unknown("uncertain number", str(name), known))
        return numbers[name] if name in numbers else np.array([numbers[n] for n in entries[name]])

    def facets(self, boundary: str) -> Indices:
        """Find the facets of a boundary.

        Args:
            boundary: Its name or number.

        Returns:
            The facets, as `dolfinx.fem.locate_dofs_topological` takes them.
        """
        members = self._setting.formulas.boundary(str(boundary))[self._user_mesh.ours.facet_roots]
        return np.sort(self._user_mesh.facet_numbers()[members])

    def solve(
        self,
        equation: ufl.equation.Equation,
        u: dolfinx.fem.Function,
        bcs: Sequence[dolfinx.fem.DirichletBC] | dolfinx.fem.DirichletBC = (),
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Solve an equation, and check the solution. Adaptive meshes refine for its residual.

        Args:
            equation: a == L, or F == 0, which Newton's method solves from the values in u.
            u: The function that takes the solution.
            bcs: The Dirichlet conditions.
            petsc_options: For this solve alone. The default is LU.
        """
        if not (
            isinstance(equation, ufl.equation.Equation) and isinstance(u, dolfinx.fem.Function)
        ):
            raise InputError("write sample.solve(a == L, u, bcs), where u is a Function.")
        self._solves(equation, u, bcs if isinstance(bcs, Sequence) else [bcs], petsc_options or {})

    def evaluate(self, function: dolfinx.fem.Function, point: Sequence[float] | float) -> Any:
        """Evaluate a function at a point.

        Args:
            function: On `mesh`.
            point: Its coordinates.

        Returns:
            A number, or an array for a vector.
        """
        if not isinstance(function, dolfinx.fem.Function):
            raise InputError(
                f"only a Function can be evaluated, not a {type(function).__name__}. For a "
                "component, evaluate the whole vector."
            )
        if self._user_mesh.has_moved:
            raise InputError("the mesh has been moved. Move it back first, or use Function.eval.")
        position = self._setting.domain.position(np.ravel(point).tolist())
        values = self._user_mesh.value_at(function, position)
        return values if values.ndim else float(values)
