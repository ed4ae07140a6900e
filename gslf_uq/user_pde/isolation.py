"""What a user's code sees of MPI, PETSc and the form compiler while it solves a sample.

These names are replaced meanwhile, because their libraries offer no other way:

- `MPI.COMM_WORLD`, `PETSc.COMM_WORLD`: code that names them would wait for ranks that are busy with
  other samples. Only PETSc's default communicator can be set.
- `PETSc.KSP`, `SNES`, `TS`: a failure only sets a flag, and the solvers that a function makes
  cannot be reached to check them.
- `dolfinx.jit.ffcx_jit`: it has no cache in memory, and ranks on `COMM_SELF` race for its files.
- `DirichletBC.__init__`: a condition on the wrong space leaves no trace in the matrix.
- `NewtonSolver.__init__`: its default tolerance is absolute, and no option changes it.
- The `cell` of Basix's elements: it is built anew at each use, which is a tenth of a small solve.
- On DOLFINx 0.9, `Form.subdomain_data`: a form cannot otherwise hold both `dx` and `dx("sand")`.
"""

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

from gslf_uq.meshes.dolfinx_versions import form_patches
from gslf_uq.user_pde.compiler import Compiler
from gslf_uq.user_pde.conditions import Conditions
from gslf_uq.user_pde.options import OptionsOverlay, current_options, restore_options
from gslf_uq.user_pde.solvers import newton_by_its_steps, watched_solvers

# A mesh holds a dozen communicators, and MPICH has 2,048.
_MOST_MESHES, _MOST_CELLS = 32, 500_000
_cell = cache(lambda kind: ufl.Cell(kind.name))


class Isolation:
    """A context in which this rank is alone, forms compile once, and failed solvers raise."""

    def __init__(self, tolerance: float) -> None:
        self.compiler, self.work = Compiler(), Counter[str]()
        self.conditions = Conditions()
        self.compiler.witnesses.append(self.conditions.witness)
        self._overlay = OptionsOverlay()
        solvers = watched_solvers(tolerance, self.work, self._overlay, self.conditions.fields_of)
        self._stand_ins = [
            (dolfinx.jit, "ffcx_jit", self.compiler),
            (basix.ufl._ElementBase, "cell", property(lambda element: _cell(element.cell_type))),
            (DirichletBC, "__init__", self.conditions.noting(DirichletBC.__init__)),
            (NewtonSolver, "__init__", newton_by_its_steps(NewtonSolver.__init__)),
            *form_patches(),
            (MPI, "COMM_WORLD", MPI.COMM_SELF),
            (PETSc, "COMM_WORLD", PETSc.COMM_SELF),
            *((PETSc, name, kind) for name, kind in solvers.items()),
        ]
        self._meshes = weakref.WeakKeyDictionary[object, int]()

    @contextmanager
    def __call__(self, kind: Hashable = None) -> Iterator[None]:
        """Enter it for a solve. Those of one `kind` are expected to have the same forms.

        The PETSc options that they set end with them. Without a kind, as for an import, they stay.
        """
        self.compiler.begin(kind)
        self.work.clear()
        originals = [(module, name, getattr(module, name)) for module, name, _ in self._stand_ins]
        default_comm, options = PETSc.Sys.getDefaultComm(), current_options()
        PETSc.Sys.setDefaultComm(PETSc.COMM_SELF)
        for stand_in in self._stand_ins:
            setattr(*stand_in)
        try:
            yield
        finally:
            self.conditions.clear()
            self._overlay.replace({})
            if kind is not None:
                restore_options(options)
            for original in originals:
                setattr(*original)
            PETSc.Sys.setDefaultComm(default_comm)

    def register_mesh(self, mesh: dolfinx.mesh.Mesh, cells: int) -> None:
        """Free the meshes of earlier solves, if reference cycles pile them up."""
        for generation in (1, 2):
            if len(self._meshes) > _MOST_MESHES or sum(self._meshes.values()) > _MOST_CELLS:
                gc.collect(generation)
        # What outlives that is still in use, and no reason to collect again.
        if len(self._meshes) > _MOST_MESHES or sum(self._meshes.values()) > _MOST_CELLS:
            self._meshes.clear()
        self._meshes[mesh.ufl_domain()] = cells
