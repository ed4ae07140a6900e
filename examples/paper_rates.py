"""Merkle and Barth's mixed problem on uniform, adaptive and fitted meshes. It runs under mpirun."""

import sys

from mpi4py import MPI  # isort: skip

import numpy as np
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import TestFunction, TrialFunction, dot, dx, grad

import gslf_uq as uq

samples, levels = map(int, sys.argv[1:] or (150, 5))
W, box = uq.GaussianField(uq.SquaredExponential(0.5, 1)), [[0, 0], [1, 1]]
smooth = W.sampler(box, grid_step=0.005)
jumping = uq.GSLF(uq.Poisson(3), W, "min(abs(w), 30)").sampler(box, grid_step=0.005)
LU = {"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True}


def solve(msh, seed, fit=False):
    path = jumping.draw(seed)
    msh = uq.fit_mesh(msh, path).mesh if fit else msh
    W1, L = uq.Coefficient(msh), uq.Coefficient(msh)
    W1.assign(lambda x: 0.1 + 0.1 * np.exp(smooth.draw(seed)(x)))
    L.assign(path)
    V = fem.functionspace(msh, ("Lagrange", 1))
    u, v, uh, data = TrialFunction(V), TestFunction(V), fem.Function(V), fem.Function(V)
    data.interpolate(lambda x: 0.1 + 0.2 * x[0])
    ends = fem.locate_dofs_geometrical(V, lambda x: np.abs(x[0] - 0.5) > 0.5 - 1e-13)
    a, f, bcs = (W1 + L) * dot(grad(u), grad(v)) * dx, 10 * v * dx, [fem.dirichletbc(data, ends)]
    LinearProblem(a, f, u=uh, bcs=bcs, petsc_options_prefix="paper", petsc_options=LU).solve()
    return a - f, uh, bcs


def uniform(msh, seed):
    return solve(msh, seed)[1]


def adaptive(msh, seed):
    """The first step that has as many cells as the uniform level."""
    for step in uq.adapt(lambda domain: solve(domain.mesh, seed), coarse, marking="maximum"):
        if step.indicators.x.array.size >= msh.topology.index_map(2).size_local:
            return step.solution


def fitted(msh, seed):
    return solve(msh, seed, fit=True)[1]


coarse = mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
sizes = {"levels": levels, "reference_level": levels + 2, "samples": samples}
for method in (uniform, adaptive, fitted):
    errors = uq.rmse_convergence(method, coarse, reference=fitted, **sizes)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{method.__name__}\n{errors}\n")
