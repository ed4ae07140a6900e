"""Compiling the kernels before sampling, so that no sample's time includes it."""

from collections.abc import Iterable, Mapping

import numpy as np

from gslf_uq.adaptivity.methods import Discretisation
from gslf_uq.adaptivity.on_arrays import Adaptivity
from gslf_uq.arrays import Floats
from gslf_uq.choices import Method
from gslf_uq.flow.problem import Problem
from gslf_uq.flow.solvers.solver import Solver
from gslf_uq.meshes.domain import Domain
from gslf_uq.meshes.locating import locate
from gslf_uq.meshes.norms.linear import Reference
from gslf_uq.meshes.refinement import prolongation
from gslf_uq.meshes.sample import Integrand, LevelSet, Sites


class _OneInterface:
    """A sample whose data are all 1, and that has a jump at x = 0.3."""

    source_varies = False

    def coefficient(self, sites: Sites) -> Floats:
        return np.ones(len(sites))

    source = boundary_value = coefficient

    def level_sets(self) -> Mapping[str, LevelSet]:
        return {"x": LevelSet(lambda sites: sites.x[0], lambda low, high: np.array([0.3]))}

    def datum(self, name: str) -> Integrand:
        raise KeyError(name)

    def sharp(self, load: str) -> None:
        return None


def warm_up(dimension: int, methods: Iterable[Method], with_norms: bool) -> None:
    """Solve a tiny problem by each method. numba keeps what it compiles on disk."""
    domain = Domain.from_box([[0] * dimension, [1] * dimension], [2] * dimension)
    left = domain.boundary("left")
    problem = Problem(Solver(left), np.zeros(len(left), np.int32))
    discretisation = Discretisation(domain, problem, Adaptivity())
    prolongation(domain.mesh(2))
    locate(domain.mesh(1), np.zeros(dimension))
    for method in methods:
        coarse, fine = discretisation.solutions(_OneInterface(), method, [1, 2])
        if with_norms:
            Reference(fine.mesh, fine.values).squared_error(coarse.mesh, coarse.values)
