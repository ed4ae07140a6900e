"""All that differs between DOLFINx 0.9, 0.10 and 0.11, and between the PETSc beside them."""

import ctypes
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from gslf_uq.arrays import Floats, Indices
from gslf_uq.environment import release_of

_RELEASE = release_of(dolfinx.__version__)
# A triangle's children, in its corners 0 to 2 and the midpoints 3 to 5 of the edges opposite.
_CHILDREN = [[0, 4, 5], [1, 5, 3], [2, 3, 4], [3, 4, 5]]


def create_mesh(
    comm: MPI.Comm, cells: Indices, domain: ufl.Mesh, points: Floats
) -> dolfinx.mesh.Mesh:
    return dolfinx.mesh.create_mesh(comm, cells.astype(np.int64), e=domain, x=points)


def create_ghosted_mesh(
    comm: MPI.Comm, cells: Indices, domain: ufl.Mesh, points: Floats
) -> dolfinx.mesh.Mesh:
    """A partitioned mesh with a layer of ghost cells."""
    links = (2,) if _RELEASE >= (0, 11) else ()  # the most cells at a facet
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, *links)
    return dolfinx.mesh.create_mesh(comm, cells, e=domain, x=points, partitioner=partitioner)


def mesh_as_numbered(cells: Indices, domain: ufl.Mesh, points: Floats) -> dolfinx.mesh.Mesh:
    """A mesh of this rank. Sorting the cells takes about as long as a solve, so that is skipped."""
    comm, cpp = MPI.COMM_SELF, dolfinx.cpp
    if _RELEASE < (0, 11):
        return create_mesh(comm, cells, domain, points)
    element = _geometry_element(domain.ufl_coordinate_element())
    vertices, numbers = cpp.common.IndexMap(comm, len(points)), np.arange(len(cells))
    topology = cpp.mesh.Topology(
        cpp.mesh.to_type(domain.ufl_coordinate_element().cell_type.name),
        vertices,
        cpp.common.IndexMap(comm, len(cells)),
        cpp.graph.AdjacencyList_int32(cells),
        numbers,
    )
    geometry = cpp.mesh.Geometry_float64(vertices, cells, element, points, np.arange(len(points)))
    return dolfinx.mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), domain)


@cache
def _geometry_element(element: Any) -> Any:
    return dolfinx.cpp.fem.CoordinateElement_float64(element.basix_element._e)


def cell_nodes(mesh: dolfinx.mesh.Mesh) -> Indices:
    """A copy of the geometry's dofmap."""
    geometry = mesh.geometry
    return np.array(geometry.dofmaps[0] if _RELEASE >= (0, 11) else geometry.dofmap, np.int32)


def bisect(mesh: dolfinx.mesh.Mesh, edges: Indices | None) -> tuple[dolfinx.mesh.Mesh, Indices]:
    """The refined mesh, and the parents of its cells as they were before sorting."""
    # The default partitioner leaks a communicator per call.
    option = dolfinx.mesh.RefinementOption.parent_cell
    return dolfinx.mesh.refine(mesh, edges, partitioner=None, option=option)[:2]


def quarter(mesh: dolfinx.mesh.Mesh) -> dolfinx.mesh.Mesh:
    """Split each triangle into four similar ones, which stay on its rank."""
    mesh.topology.create_entities(1)
    return dolfinx.mesh.uniform_refine(mesh) if _RELEASE >= (0, 11) else quarter_by_arrays(mesh)


def quarter_by_arrays(mesh: dolfinx.mesh.Mesh) -> dolfinx.mesh.Mesh:
    """The mesh of `uniform_refine`, numbered alike, so that stored fields fit every release."""
    topology, comm = mesh.topology, mesh.comm
    topology.create_connectivity(2, 1)
    corners, edges = (topology.connectivity(2, k).array.reshape(-1, 3) for k in (0, 1))
    maps = [topology.index_map(k) for k in (0, 1)]
    x = np.empty((maps[0].size_local + maps[0].num_ghosts, 2))
    x[corners] = mesh.geometry.x[cell_nodes(mesh), :2]
    middles = x[topology.connectivity(1, 0).array.reshape(-1, 2)].mean(axis=1)

    # Each rank numbers its own vertices, and then its own edges.
    owned = np.array(comm.allgather([m.size_local for m in maps]))
    before = np.cumsum(owned, axis=0) - owned
    numbers = []
    for index_map, shifts in zip(maps, (before[:, 1], before[:, 0] + owned[:, 0]), strict=True):
        own = np.arange(*index_map.local_range) + shifts[comm.rank]
        numbers.append(np.concatenate([own, index_map.ghosts + shifts[index_map.owners]]))
    cells = np.hstack([numbers[0][corners], numbers[1][edges]])[:, _CHILDREN].reshape(-1, 3)
    points = np.vstack([x[: maps[0].size_local], middles[: maps[1].size_local]])

    def stay(*_: object) -> object:
        return dolfinx.cpp.graph.AdjacencyList_int32(np.full((len(cells), 1), comm.rank, np.int32))

    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    partitioner = stay if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(comm, cells, e=domain, x=points, partitioner=partitioner)


def create_form(
    form: Any,
    spaces: list[dolfinx.fem.FunctionSpace],
    subdomains: dict[Any, Any],
    functions: Mapping[ufl.Coefficient, dolfinx.fem.Function],
) -> dolfinx.fem.Form:
    """Bind a compiled form to those of the functions that it holds: 0.9 refuses any other."""
    held = {symbol: functions[symbol] for symbol in form.ufl_form.coefficients()}
    return dolfinx.fem.create_form(form, spaces, spaces[0].mesh, subdomains, held, {})


def form_patches() -> list[tuple[type, str, Any]]:
    """The names to patch, since 0.9 refuses a form that has tags only in part."""
    original = ufl.Form.subdomain_data

    def subdomain_data(form: ufl.Form) -> Any:
        return {
            domain: {kind: [t for t in tags if t is not None] or tags for kind, tags in of.items()}
            for domain, of in original(form).items()
        }

    return [(ufl.Form, "subdomain_data", subdomain_data)] if _RELEASE < (0, 10) else []


def assemble_matrix(
    form: dolfinx.fem.Form, bcs: list[dolfinx.fem.DirichletBC], diagonal: float
) -> PETSc.Mat:
    return dolfinx.fem.petsc.assemble_matrix(form, bcs, diagonal)  # its keyword was renamed


def wrap_vector(vector: dolfinx.la.Vector) -> PETSc.Vec:
    if _RELEASE < (0, 10):
        return dolfinx.la.create_petsc_vector_wrap(vector)  # type: ignore[attr-defined]
    from dolfinx.la.petsc import create_vector_wrap

    return create_vector_wrap(vector)


def option_was_used(name: str) -> bool:
    """Whether PETSc has read an option. `name` has its prefix, and no dash."""
    if hasattr(PETSc.Options, "used"):
        return PETSc.Options().used(name)
    used = ctypes.c_int()  # the petsc4py beside DOLFINx 0.9 does not wrap this call
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def interpolation_points(space: dolfinx.fem.FunctionSpace) -> Floats:
    points = space.element.interpolation_points
    return np.asarray(points() if callable(points) else points)  # a method in 0.9


def variational_solver(
    equation: ufl.equation.Equation,
    u: dolfinx.fem.Function,
    bcs: list[dolfinx.fem.DirichletBC],
    options: dict[str, Any],
) -> Callable[[], object]:
    """A function that solves a == L, or F == 0 by Newton's method."""
    petsc: Any = dolfinx.fem.petsc
    keywords: dict[str, Any] = {"bcs": bcs, "petsc_options": options}
    if _RELEASE >= (0, 10):
        keywords["petsc_options_prefix"] = "gslf_uq_user_"
    if isinstance(equation.rhs, ufl.Form):
        return petsc.LinearProblem(equation.lhs, equation.rhs, u=u, **keywords).solve
    if _RELEASE >= (0, 10):
        return petsc.NonlinearProblem(equation.lhs, u, **keywords).solve
    from dolfinx.nls.petsc import NewtonSolver

    problem = petsc.NonlinearProblem(equation.lhs, u, bcs)
    newton = NewtonSolver(MPI.COMM_SELF, problem)
    newton.max_it = int(options.get("snes_max_it", 50))
    given = PETSc.Options(newton.krylov_solver.getOptionsPrefix())
    for name, value in options.items():
        given[name] = value
    newton.krylov_solver.setFromOptions()
    for name in options:
        del given[name]
    return lambda: (problem, newton.solve(u))
