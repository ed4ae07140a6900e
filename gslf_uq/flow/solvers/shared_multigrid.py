"""Geometric multigrid over a group of ranks, for stretched cells, on which GAMG fails."""

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components

from gslf_uq.arrays import Indices, Mask
from gslf_uq.flow.solvers import ksp as recipes
from gslf_uq.flow.solvers import smoothers
from gslf_uq.flow.solvers.ksp import CSR, Workspace
from gslf_uq.flow.solvers.smoothers import Blocks
from gslf_uq.meshes import stretch
from gslf_uq.meshes.mesh import SimplexMesh
from gslf_uq.meshes.refinement import prolongation


def use_shared_multigrid(
    ksp: PETSc.KSP, work: Workspace, parts: list[SimplexMesh], is_fixed: Mask
) -> None:
    """Set up the levels, of which this rank has `parts`. `is_fixed` is that of the finest."""
    operator = ksp.getOperators()[0]
    if len(parts) == 1:
        recipes.use_cholesky(ksp, operator.size[0], final=False)
        return
    ksp.pc.setType("mg")
    ksp.pc.setMGLevels(len(parts))
    for level in range(len(parts) - 1, 0, -1):
        fine, coarse = parts[level], parts[level - 1]
        # A group has one problem, so the Dirichlet vertices never change.
        if "shared level" not in fine.cache:
            fine.cache["shared level"] = *_interpolation(fine, coarse, is_fixed), *_blocks(fine)
        weights, is_fixed, blocks, members = fine.cache["shared level"]
        interpolation = work.shared_matrix(weights, _owned_count(coarse), operator.comm)
        ksp.pc.setMGInterpolation(level, interpolation)
        ksp.pc.getMGSmoother(level).setOperators(operator)
        smoothers.use_shared_blocks(ksp.pc.getMGSmoother(level), work, blocks, members)
        operator = work.galerkin(operator, interpolation)
    coarsest = ksp.pc.getMGCoarseSolve()
    coarsest.setOperators(operator)
    recipes.use_cholesky(coarsest, operator.size[0], final=False)


def _owned_count(part: SimplexMesh) -> int:
    return part.view().space.dofmap.index_map.size_local


def _global_dofs(part: SimplexMesh) -> Indices:
    view = part.view()
    return view.space.dofmap.index_map.local_to_global(view.dof_of_vertex)


def _interpolation(fine: SimplexMesh, coarse: SimplexMesh, is_fixed: Mask) -> tuple[CSR, Mask]:
    """This rank's rows, and the coarse Dirichlet vertices, each of which feeds only itself."""
    entries = prolongation(fine).tocoo()
    rows, columns, is_same = entries.row, entries.col, entries.data > 0.75
    coarse_is_fixed = np.zeros(len(coarse.points), bool)
    coarse_is_fixed[columns[is_same]] = is_fixed[rows[is_same]]
    dofs = fine.view().dof_of_vertex[rows]
    is_free = ~(is_fixed[rows] | coarse_is_fixed[columns])
    kept = (is_same | is_free) & (dofs < _owned_count(fine))
    shape = _owned_count(fine), coarse.view().space.dofmap.index_map.size_global
    places = dofs[kept], _global_dofs(coarse)[columns[kept]]
    matrix = scipy.sparse.csr_array((entries.data[kept], places), shape=shape)
    return recipes.csr_of(matrix), coarse_is_fixed


def _blocks(part: SimplexMesh) -> tuple[Blocks, Indices]:
    """The blocks of the whole mesh, and the members of those that this rank solves for."""
    comm, dofs, own_labels = part.view().mesh.comm, _global_dofs(part), stretch.blocks(part)
    _, leaders = np.unique(own_labels, return_index=True)
    ends = np.concatenate(comm.allgather(np.array([dofs, dofs[leaders[own_labels]]])), axis=1)
    owners = np.repeat(np.arange(comm.size), comm.allgather(_owned_count(part)))
    shape = len(owners), len(owners)
    graph = scipy.sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=shape)
    count, labels = connected_components(graph, directed=False)
    # A block goes to the owner of any one member, which shares out those that cross many ranks.
    shuffled = np.random.default_rng(0).permutation(len(labels))
    solvers = np.empty(count, int)
    solvers[labels[shuffled]] = owners[shuffled]
    blocks = Blocks.of(labels, dofs[part.cells], slice(None))
    most = max(comm.allgather(blocks.most_in_a_cell))
    return Blocks(labels, blocks.largest, most), np.flatnonzero(solvers[labels] == comm.rank)
