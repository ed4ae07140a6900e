"""What a user's code sees of MPI, PETSc and the form compiler while it solves a sample."""

import gc
import weakref
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache

import basix.ufl
import dolfinx.jit
import ufl
from dolfinx.fem import DirichletBC
from dolfinx.nls.petsc import NewtonSolver
from mpi4py import MPI
from petsc4py import PETSc

from gslf_uq.fem.bridge.compiler import Compiler
from gslf_uq.fem.bridge.conditions import Conditions
from gslf_uq.fem.bridge.solvers import newton_by_its_steps, watched_solvers
from gslf_uq.fem.compat import given_tags

# A mesh holds a dozen communicators, and MPICH has 2,048.
_MOST_MESHES, _MOST_CELLS = 32, 500_000


@cache
def _cell(kind: basix.CellType) -> ufl.Cell:
    """Basix builds it whenever an element is asked, which is a tenth of a small solve."""
    return ufl.Cell(kind.name)


class Isolation:
    """Inside it, this rank is the whole world, forms compile once, and solvers that fail raise."""

    def __init__(self, tolerance: float) -> None:
        self.compiler, self.work = Compiler(), Counter[str]()
        self.conditions = Conditions()
        self.compiler.witnesses.append(self.conditions.witness)
        solvers = watched_solvers(tolerance, self.work)
        self._stand_ins = [
            (dolfinx.jit, "ffcx_jit", self.compiler),
            (basix.ufl._ElementBase, "cell", property(lambda element: _cell(element.cell_type))),
            (DirichletBC, "__init__", self.conditions.noting(DirichletBC.__init__)),
            (NewtonSolver, "__init__", newton_by_its_steps(NewtonSolver.__init__)),
            (ufl.Form, "subdomain_data", given_tags(ufl.Form.subdomain_data)),
            (MPI, "COMM_WORLD", MPI.COMM_SELF),
            (PETSc, "COMM_WORLD", PETSc.COMM_SELF),
            *((PETSc, name, kind) for name, kind in solvers.items()),
        ]
        self._meshes = weakref.WeakKeyDictionary[object, int]()

    @contextmanager
    def __call__(self, kind: Hashable = None) -> Iterator[None]:
        """Solves of one `kind` are expected to have the same forms."""
        self.compiler.begin(kind)
        self.work.clear()
        originals = [(module, name, getattr(module, name)) for module, name, _ in self._stand_ins]
        default_comm = PETSc.Sys.getDefaultComm()
        PETSc.Sys.setDefaultComm(PETSc.COMM_SELF)
        for stand_in in self._stand_ins:
            setattr(*stand_in)
        try:
            yield
        finally:
            self.conditions.clear()
            for original in originals:
                setattr(*original)
            PETSc.Sys.setDefaultComm(default_comm)

    def lend(self, mesh: dolfinx.mesh.Mesh, cells: int) -> None:
        """Free the meshes of earlier solves, if reference cycles pile them up."""
        for generation in (1, 2):
            if len(self._meshes) > _MOST_MESHES or sum(self._meshes.values()) > _MOST_CELLS:
                gc.collect(generation)
        # What outlives that is still in use, and no reason to collect again.
        if len(self._meshes) > _MOST_MESHES or sum(self._meshes.values()) > _MOST_CELLS:
            self._meshes.clear()
        self._meshes[mesh.ufl_domain()] = cells
