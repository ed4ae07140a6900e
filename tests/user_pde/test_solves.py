"""A solve passes if and only if it has solved, in any units, and with its own options alone."""

import contextlib
from functools import partial

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from dolfinx import fem
from equations import own
from mpi4py import MPI
from petsc4py import PETSc
from ufl import cos, div, dot, dx, grad, inner, pi, sin

import gslf_uq
from gslf_uq import SampleError
from gslf_uq.user_pde.isolation import Isolation
from gslf_uq.user_pde.variational import solver_of

IS_OLD = dolfinx.__version__.startswith("0.9")
needs_snes = pytest.mark.skipif(IS_OLD, reason="it has no SNES or block problem")
units = pytest.mark.parametrize("unit", [1e-12, 1.0, 1e10])
CG = {"ksp_type": "cg", "pc_type": "jacobi"}
GMRES = {"ksp_type": "gmres", "pc_type": "ilu"}
JACOBI = {"ksp_type": "preonly", "pc_type": "jacobi"}
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
ISOLATION = Isolation(1e-10)


@pytest.fixture
def mesh():
    with ISOLATION(object()):
        yield dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 12, 12)


def solve(a, L, bcs=(), options=None, newton=False):
    u = fem.Function(a.arguments()[1].ufl_function_space())
    solver_of(ufl.action(a, u) - L == 0 if newton else a == L, u, bcs, options or {})()
    return u


def problem(a, L, options, **keywords):
    keywords |= {} if IS_OLD else {"petsc_options_prefix": "shared_"}
    return dolfinx.fem.petsc.LinearProblem(a, L, petsc_options=options, **keywords)


def integral(integrand):
    return fem.assemble_scalar(fem.form(integrand * dx))


def mixed_space(mesh, *parts):
    elements = [basix.ufl.element(f, "triangle", d, shape=s or None) for f, d, *s in parts]
    return fem.functionspace(mesh, basix.ufl.mixed_element(elements))


def on_walls(part, values=None):
    """A condition on the whole boundary, for a part of a mixed space."""
    mesh, data = part.mesh, fem.Function(part.collapse()[0])
    if values:
        data.interpolate(values)
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    dofs = fem.locate_dofs_topological((part, data.function_space), 1, facets)
    return [fem.dirichletbc(data, dofs, part)]


def darcy(mesh, unit, weight=1.0, sine=0.0, uniform=0.0, cosine=0.0, head=0.0):
    """Mixed Poisson. `weight` multiplies Darcy's law, and the rest are amplitudes of the data."""
    W, (x, y) = mixed_space(mesh, ("RT", 1), ("DG", 0)), ufl.SpatialCoordinate(mesh)
    (s, h), (t, v), c = ufl.TrialFunctions(W), ufl.TestFunctions(W), partial(fem.Constant, mesh)
    k, weight = c(unit), c(weight)
    source = c(2 * np.pi**2 * sine) * sin(pi * x) * sin(pi * y) + c(uniform)
    source += c(np.pi**2 * cosine) * cos(pi * x)
    a = (weight * (dot(s, t) / k - h * div(t)) + div(s) * v) * dx
    L = k * source * v * dx(degree=6) - weight * c(head) * dot(t, ufl.FacetNormal(mesh)) * ufl.ds
    return a, L, W


def diffusion(mesh, unit, reaction=0.0, uniform=0.0):
    """Without flow through the boundary. The solution is cos(πx), if `uniform` is zero."""
    V, c = fem.functionspace(mesh, ("Lagrange", 1)), partial(fem.Constant, mesh)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)[0]
    a = c(unit) * (dot(grad(u), grad(v)) + c(reaction) * u * v) * dx
    return a, c(unit) * (c(np.pi**2 + reaction) * cos(pi * x) + c(uniform)) * v * dx(degree=6)


def span(function):
    return np.ptp(function.x.array)


@units
@pytest.mark.parametrize("is_symmetric", [True, False])
def test_the_textbooks_mixed_poisson_problem_passes(mesh, unit, is_symmetric):
    a, L, _ = darcy(mesh, unit, 1.0 if is_symmetric else unit, sine=1.0)
    assert integral(solve(a, L)[2]) == pytest.approx(4 / np.pi**2, rel=0.01)


@pytest.mark.parametrize("contrast", [1e-12, 1e10])
def test_a_mixed_method_passes_across_a_layer_of_high_contrast(mesh, contrast):
    W, k = mixed_space(mesh, ("RT", 1), ("DG", 0)), gslf_uq.Coefficient(mesh)
    k.assign(lambda x: np.where(abs(x[0] - 0.5) < 0.25, contrast, 1))
    (s, h), (t, v), x = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(mesh)
    a = (dot(s, t) / k - h * div(t) + div(s) * v) * dx
    # The head is y on the boundary, so water flows along the layers.
    w = solve(a, -(100 + x[1]) * dot(t, ufl.FacetNormal(mesh)) * ufl.ds)
    assert integral(-w[1] / k) == pytest.approx(1, rel=1e-6)


@units
def test_water_at_rest_passes_though_its_flux_is_only_rounding(mesh, unit):
    assert integral(solve(*darcy(mesh, unit, head=3.0)[:2])[2]) == pytest.approx(3)


@units
@pytest.mark.parametrize("data", [{"sine": 1.0}, {"head": 3.0}])
def test_one_jacobi_step_fails_in_a_mixed_space(mesh, unit, data):
    with pytest.raises(SampleError, match="preonly with jacobi"):
        solve(*darcy(mesh, unit, **data)[:2], options=JACOBI)


@units
@pytest.mark.parametrize("options", [{}, MUMPS, MUMPS | {"ksp_type": "gmres"}])
@pytest.mark.parametrize("is_symmetric", [True, False])
def test_a_closed_box_with_a_net_source_fails(mesh, unit, options, is_symmetric):
    a, L, W = darcy(mesh, unit, 1.0 if is_symmetric else unit, uniform=0.1, cosine=1.0)
    with pytest.raises(SampleError, match="did not converge"):
        solve(a, L, on_walls(W.sub(0)), options)


@units
def test_a_closed_box_whose_sources_balance_passes(mesh, unit):
    a, L, W = darcy(mesh, unit, cosine=1.0)
    assert span(solve(a, L, on_walls(W.sub(0))).sub(1).collapse()) == pytest.approx(2, rel=0.02)


@needs_snes
@units
@pytest.mark.parametrize(
    "options", [{}, {"snes_linesearch_type": "none"}, {"snes_type": "ksponly"}]
)
def test_newton_tells_a_closed_box_from_an_open_one(mesh, unit, options):
    a, L, W = darcy(mesh, unit, sine=1.0)
    assert integral(solve(a, L, [], options, True)[2]) == pytest.approx(4 / np.pi**2, rel=0.01)
    with pytest.raises(SampleError, match="did not converge"):
        solve(a, L, on_walls(W.sub(0)), options, True)


@units
@pytest.mark.parametrize("options", [{}, CG, CG | {"ksp_atol": 1e-9}])
def test_a_pure_neumann_problem_passes_only_if_it_is_compatible(mesh, unit, options):
    assert span(solve(*diffusion(mesh, unit), options=options)) == pytest.approx(2, rel=0.02)
    with pytest.raises(SampleError, match="did not converge"):
        solve(*diffusion(mesh, unit, uniform=1.0), options=options)


@pytest.mark.parametrize("options", [{}, MUMPS, MUMPS | {"mat_mumps_icntl_24": 1}])
@pytest.mark.parametrize("side", [0, 1])
def test_gravel_does_not_hide_that_a_source_in_clay_has_no_way_out(mesh, options, side):
    V, k = fem.functionspace(mesh, ("Lagrange", 1)), gslf_uq.Coefficient(mesh)
    u, v, f = ufl.TrialFunction(V), ufl.TestFunction(V), gslf_uq.Coefficient(mesh)
    k.assign(lambda x: np.where(abs(x[0] - side) < 0.5, 1e-9, 1))
    f.assign(lambda x: 1e-9 * (abs(x[0] - side) < 0.25))
    a, L = k * dot(grad(u), grad(v)) * dx, f * v * dx
    with pytest.raises(SampleError, match="no solution"):
        solve(a, L, options=options)
    drain = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 1 - side))
    drained = solve(a, L, [fem.dirichletbc(0.0, drain, V)], options)
    assert span(drained) == pytest.approx(3 / 32, rel=0.02)


def floating_gravel(mesh, contrast, datum):
    """Forms and conditions of a head that falls by 1 across clay, gravel and clay."""
    V, k = fem.functionspace(mesh, ("Lagrange", 1)), gslf_uq.Coefficient(mesh)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), V.tabulate_dof_coordinates()[:, 0]
    k.assign(lambda x: np.where(abs(x[0] - 0.5) < 0.25, 1, 1 / contrast))
    ends = [np.flatnonzero(np.isclose(x, end)).astype(np.int32) for end in (0, 1)]
    bcs = [fem.dirichletbc(datum + end, dofs, V) for end, dofs in enumerate(ends)]
    return k * dot(grad(u), grad(v)) * dx, gslf_uq.Coefficient(mesh) * v * dx, bcs


@pytest.mark.parametrize(
    ("options", "contrast", "datum"), [({}, 1e12, 100.0), (CG, 1e10, 0.0), (GMRES, 1e8, 100.0)]
)
def test_floating_gravel_takes_the_mean_of_the_heads(mesh, options, contrast, datum):
    head = solve(*floating_gravel(mesh, contrast, datum), options)
    assert integral(head) - datum == pytest.approx(0.5, abs=1e-3)


def test_iterations_go_on_until_the_head_along_a_flat_domain_is_right(mesh):
    flat = dolfinx.mesh.create_rectangle(mesh.comm, [(0, 0), (1, 1 / 3000)], (24, 24))
    head = solve(*floating_gravel(flat, 1, 100.0), CG)
    x = head.function_space.tabulate_dof_coordinates()[:, 0]
    assert head.x.array == pytest.approx(100 + x, abs=1e-3)


def test_a_chosen_solver_fails_if_rounding_has_moved_the_gravel(mesh):
    with pytest.raises(SampleError, match="did not converge"):
        solve(*floating_gravel(mesh, 1e12, 100.0), {"ksp_type": "preonly", "pc_type": "lu"})


@pytest.mark.parametrize("contrast", [1e-12, 1e8, 1e12])
def test_a_mixed_method_finds_the_flow_through_a_layer_under_a_high_head(mesh, contrast):
    W, k = mixed_space(mesh, ("RT", 1), ("DG", 0)), gslf_uq.Coefficient(mesh)
    (s, h), (t, v) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    k.assign(lambda x: np.where(abs(x[0] - 0.5) < 0.25, contrast, 1))
    a = (dot(s, t) / k - h * div(t) - div(s) * v) * dx
    L = -(101 - ufl.SpatialCoordinate(mesh)[0]) * dot(t, ufl.FacetNormal(mesh)) * ufl.ds
    Q = W.sub(0).collapse()[0]
    walls = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: abs(x[1] - 0.5) > 0.499)
    closed = fem.locate_dofs_topological((W.sub(0), Q), 1, walls)
    w = solve(a, L, [fem.dirichletbc(fem.Function(Q), closed, W.sub(0))])
    assert integral(w[0]) * (1 + 1 / contrast) / 2 == pytest.approx(1, rel=1e-5)


def test_a_linear_time_stepper_must_solve_its_steps(mesh):
    def decayed(preconditioner):
        A = PETSc.Mat().createDense((2, 2), array=np.array([[-2.0, 1], [1, -2]])).convert("aij")
        (x, rate), stepper = A.createVecs(), PETSc.TS().create()
        stepper.setProblemType(stepper.ProblemType.LINEAR)
        stepper.setType("beuler")
        stepper.setRHSFunction(lambda _, t, u, f: A.mult(u, f), rate)
        stepper.setRHSJacobian(lambda _, t, u, J, P: A.copy(J), A.copy())
        stepper.setTimeStep(1.0)
        stepper.setMaxSteps(2)
        stepper.getKSP().setType("preonly")
        stepper.getKSP().pc.setType(preconditioner)
        x.set(1)
        stepper.solve(x)
        return x.array[0]

    assert decayed("lu") == pytest.approx(1 / 4)
    with pytest.raises(SampleError, match="preonly with jacobi"):
        decayed("jacobi")


def test_a_pressure_that_has_drowned_in_its_free_constant_never_passes(mesh):
    """With MUMPS's own scaling the constant is about 1e15."""
    a, L, W = darcy(mesh, 1e10, cosine=1.0)
    with contextlib.suppress(SampleError):
        w = solve(a, L, on_walls(W.sub(0)), MUMPS)
        assert span(w.sub(1).collapse()) == pytest.approx(2, rel=0.02)


def test_a_declared_null_space_excuses_only_what_is_projected_out(mesh):
    constants = PETSc.NullSpace().create(constant=True)
    closed = problem(*diffusion(mesh, 1.0, uniform=10.0), {"ksp_type": "gmres", "pc_type": "none"})
    closed.A.setNullSpace(constants)
    with pytest.raises(SampleError, match="no solution"):
        closed.solve()
    closed.A.setTransposeNullSpace(constants)
    assert np.isfinite(span(closed.solve()))


@units
@pytest.mark.parametrize("reaction", [-60.0, -8 * 12.0**2])  # the second cancels the diagonal
def test_helmholtz_passes(mesh, unit, reaction):
    a, L = diffusion(mesh, unit, reaction)
    matrix, load = fem.assemble_matrix(fem.form(a)), fem.assemble_vector(fem.form(L))
    expected = np.linalg.solve(matrix.to_dense(), load.array)
    assert solve(a, L, options=MUMPS).x.array == pytest.approx(expected, abs=1e-8)


@units
def test_stokes_passes_with_a_free_pressure_unless_more_flows_in_than_out(mesh, unit):
    W = mixed_space(mesh, ("Lagrange", 2, 2), ("Lagrange", 1))
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = (fem.Constant(mesh, unit) * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    L = dot(fem.Constant(mesh, (0.0, 0.0)), v) * dx
    w = solve(a, L, on_walls(W.sub(0), lambda x: (x[1] * (1 - x[1]), 0 * x[0])))
    assert span(w.sub(1).collapse()) / unit == pytest.approx(2)  # Poiseuille's drop in pressure
    with pytest.raises(SampleError, match="no solution"):
        solve(a, L, on_walls(W.sub(0), lambda x: (x[1] * (1 - x[1]) * (2 - x[0]), 0 * x[0])))


@pytest.mark.parametrize("options", [{}, MUMPS])
def test_gravity_in_a_closed_vessel_is_no_fault_and_hides_none(mesh, options):
    W = mixed_space(mesh, ("Lagrange", 2, 2), ("Lagrange", 1))
    (u, p), (v, q), source = ufl.TrialFunctions(W), ufl.TestFunctions(W), fem.Constant(mesh, 0.0)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    L = (source * q - 1e4 * v[1]) * dx
    assert span(solve(a, L, on_walls(W.sub(0)), options).sub(1).collapse()) == pytest.approx(1e4)
    source.value = 0.1
    with pytest.raises(SampleError, match="no solution"):
        solve(a, L, on_walls(W.sub(0)), options)


@pytest.mark.parametrize("options", [JACOBI, CG])
def test_a_large_field_does_not_hide_an_unsolved_small_one(mesh, options):
    W, x = mixed_space(mesh, ("DG", 0), ("Lagrange", 1)), ufl.SpatialCoordinate(mesh)[0]
    (p, c), (r, v) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a, L = (p * r + dot(grad(c), grad(v)) + c * v) * dx, (1e7 * r + 1e-9 * x * v) * dx
    assert integral(solve(a, L)[1]) * 1e9 == pytest.approx(0.5)
    with pytest.raises(SampleError, match="residual"):
        solve(a, L, options=options)


@needs_snes
@pytest.mark.parametrize("kind", ["mpi", "nest"])
def test_block_systems_are_checked_too(mesh, kind):
    spaces = [fem.functionspace(mesh, element) for element in (("RT", 1), ("DG", 0))]
    (s, h), (t, v) = map(ufl.TrialFunction, spaces), map(ufl.TestFunction, spaces)
    a = [[dot(s, t) * dx, -h * div(t) * dx], [-div(s) * v * dx, None]]
    L = [dot(fem.Constant(mesh, (0.0, 0.0)), t) * dx, -v * dx]
    # The mean of the torsion function of a square.
    mean = integral(problem(a, L, MUMPS, kind=kind).solve()[1])
    assert mean == pytest.approx(0.03514, rel=0.03)
    with pytest.raises(SampleError, match="residual"):
        problem(a, L, JACOBI | {"pc_type": "none"}, kind=kind).solve()


def test_options_belong_to_one_problem(mesh):
    a, L = diffusion(mesh, 1.0, reaction=1.0, uniform=1.0)
    rough, fine = problem(a, L, CG | {"ksp_rtol": 0.5}), problem(a, L, CG)
    assert abs(integral(rough.solve()) - 1) > 0.1
    assert integral(fine.solve()) == pytest.approx(1)
    solve(a, L, options=CG | {"ksp_rtol": 0.5})
    assert integral(solve(a, L, options=CG)) == pytest.approx(1)


@needs_snes
def test_options_belong_to_one_nonlinear_problem(mesh):
    a, L = diffusion(mesh, 1.0, reaction=1.0, uniform=1.0)
    with pytest.raises(SampleError, match="MAX_IT"):
        solve(a, L, options={"snes_max_it": 0}, newton=True)
    assert integral(solve(a, L, newton=True)) == pytest.approx(1)


def test_inner_solvers_get_the_options_of_their_own_problem(mesh):
    a, L = diffusion(mesh, 1.0, reaction=1.0)
    kinds = ["jacobi", "sor"]
    problems = [problem(a, L, {"pc_type": "asm", "sub_pc_type": kind}) for kind in kinds]
    for each in problems:
        each.solve()
    assert [each.solver.pc.getASMSubKSP()[0].pc.getType() for each in problems] == kinds


def test_options_in_the_database_are_shared_until_the_sample_ends():
    def twice(sample):
        inherited, solvers = "mine_ksp_type" in PETSc.Options(), []
        for _ in range(2):
            solvers.append(PETSc.KSP().create())
            solvers[-1].setOptionsPrefix("mine_")
            if len(solvers) == 1:
                PETSc.Options()["mine_ksp_type"] = "minres"
            solvers[-1].setFromOptions()
        return {"inherited": float(inherited), "shared": float(solvers[1].getType() == "minres")}

    assert gslf_uq.load(own(twice, 1)).solve(0, 1).numbers == {"inherited": 0, "shared": 1}


def test_a_form_keeps_its_signature_while_constants_gain_digits(mesh):
    signatures = set()
    for _ in range(40):
        ISOLATION.compiler.begin(None)
        first, *_, last = [ufl.Constant(mesh) for _ in range(300)]
        signatures.add(((first / last + last / first**2) * (first + last) * dx).signature())
    assert len(signatures) == 1
