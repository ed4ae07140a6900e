"""The smoothers of multigrid, one for each kind of level."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from gslf_uq.arrays import Indices
from gslf_uq.flow.solvers import ksp as recipes
from gslf_uq.flow.solvers.ksp import CSR, MOST_ITERATIONS, Workspace
from gslf_uq.meshes.simplex import kernel
from gslf_uq.meshes.stretch import Stretch

# From this size of a block on, MUMPS factors it sooner than PETSc itself.
_MUMPS_BLOCK = 10_000
# Eigenvalues beneath this are left to the coarser levels.
_LOW = 0.4


@dataclass(frozen=True)
class Blocks:
    """Groups of unknowns that a smoother solves for together.

    Attributes:
        labels: The block of each unknown.
        largest: The most vertices in a block.
        most_in_a_cell: The most blocks that meet in a cell. No eigenvalue of the matrix,
            preconditioned by its blocks, is larger.
    """

    labels: Indices
    largest: int
    most_in_a_cell: int

    @classmethod
    def of(cls, labels: Indices, cells: Indices, unknowns: Indices | slice) -> "Blocks":
        changes = np.count_nonzero(np.diff(np.sort(labels[cells])), axis=1).max(initial=1)
        return cls(labels[unknowns], int(np.bincount(labels).max()), int(changes) + 1)


def needs_blocks(stretch: Stretch) -> bool:
    """Whether SOR would pass 15 iterations, and the cells lie in layers that keep blocks apart."""
    is_thin = (stretch.typical > 4 and stretch.local > 4.8) or stretch.local > 12
    return (is_thin or stretch.worst > 50) and stretch.unlayered < 4.5


def points_are_too_slow(stretch: Stretch, vertices: int, dimension: int) -> bool:
    """Whether a direct solve takes less time than multigrid with SOR. Both laws are measured."""
    iterations = 3 * stretch.local
    as_long_as_direct = 16 * (vertices / 20_000) ** 0.15 if dimension == 2 else vertices / 300
    return iterations > np.clip(as_long_as_direct, 20 if dimension == 2 else 40, MOST_ITERATIONS)


def use_points(smoother: PETSc.KSP, stretch: Stretch) -> None:
    """Smooth by SOR."""
    smoother.setType("richardson")
    smoother.setTolerances(max_it=2 if stretch.typical > 3 and stretch.local > 3.6 else 1)
    smoother.pc.setType("sor")


def use_strip(smoother: PETSc.KSP, work: Workspace, strip: Indices) -> None:
    """Solve exactly on the thin strip of cut cells, whose slivers defeat point smoothers."""
    smoother.setType("richardson")
    smoother.setTolerances(max_it=1)
    smoother.pc.setType("asm")
    recipes.use_cholesky(_subdomain_solver(smoother, work, strip), len(strip))


def use_blocks(smoother: PETSc.KSP, work: Workspace, csr: CSR, blocks: Blocks) -> None:
    """Chebyshev over exact solves on the blocks, which are all factored as one matrix."""
    within = _within_blocks(csr, blocks.labels, blocks.labels)
    smoother.setOperators(smoother.getOperators()[0], work.operator(within))
    _damp(smoother, blocks)
    _factor(smoother.pc, blocks)


def use_shared_blocks(
    smoother: PETSc.KSP, work: Workspace, blocks: Blocks, members: Indices
) -> None:
    """Smooth by blocks on several ranks. This one solves for `members`, which are whole blocks."""
    operator = smoother.getOperators()[0]
    own_labels = blocks.labels[slice(*operator.getOwnershipRange())]
    within = _within_blocks(operator.getValuesCSR(), own_labels, blocks.labels)
    smoother.setOperators(operator, work.shared_matrix(within, len(own_labels), operator.comm))
    _damp(smoother, blocks)
    smoother.pc.setType("asm")
    smoother.pc.setASMType(PETSc.PC.ASMType.BASIC)
    local = _subdomain_solver(smoother, work, members)
    local.setType("preonly")
    _factor(local.pc, blocks)


def _subdomain_solver(smoother: PETSc.KSP, work: Workspace, members: Indices) -> PETSc.KSP:
    subdomain = PETSc.IS().createGeneral(members.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    smoother.pc.setASMOverlap(0)
    smoother.pc.setASMLocalSubdomains(1, [work.own(subdomain)])
    smoother.setUp()
    return smoother.pc.getASMSubKSP()[0]


def _damp(smoother: PETSc.KSP, blocks: Blocks) -> None:
    """Use Chebyshev. Its interval's ends sum to the bound on the eigenvalues, so no error grows."""
    most = blocks.most_in_a_cell
    recipes.use_chebyshev(smoother, most, _LOW, max(2, most - _LOW))


def _factor(pc: PETSc.PC, blocks: Blocks) -> None:
    if blocks.largest >= _MUMPS_BLOCK and PETSc.Sys.hasExternalPackage("mumps"):
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
    else:
        # PETSc's own Cholesky spends longer on reordering than its LU on everything.
        pc.setType("lu")
        pc.setFactorOrdering("nd")


@kernel
def _within_blocks(csr: CSR, row_labels: Indices, column_labels: Indices) -> CSR:
    """The entries whose row and column are in the same block."""
    starts, columns, values = csr
    kept_starts = np.zeros_like(starts)
    kept = np.empty(len(columns), np.int32)
    count = 0
    for row in range(len(row_labels)):
        for k in range(starts[row], starts[row + 1]):
            if column_labels[columns[k]] == row_labels[row]:
                kept[count] = k
                count += 1
        kept_starts[row + 1] = count
    return kept_starts, columns[kept[:count]], values[kept[:count]]
