"""Whether x solves Ax = b, whatever the units of the equations and of the fields.

Rows are equilibrated and each field is judged by itself, so that no norm adds a flux to a pressure.
That can miss a system without a solution. By Fredholm's alternative such a system has a vector y
with yᵀA = 0 and yᵀb ≠ 0, so the residual is also weighted by a candidate for y.
"""

from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.fem.solvers.ksp import Workspace

# Where iterations may leave 1e-3 of the other fields' terms, a factorisation leaves under 1e-8.
_DIRECT_GAIN = 1e-5


def is_direct(ksp: Any) -> bool:
    """Whether one application of a factorisation was the whole solve."""
    is_factored = ksp.getPC().getType() in ("lu", "cholesky", "qr", "svd")
    return is_factored and ksp.getIterationNumber() == 1


def relative_residual(ksp: Any, b: Any, x: Any, fields: Indices | None) -> float:
    """The largest share of its forcing that the solve left in any field.

    Args:
        ksp: The solver, with its matrix and preconditioner.
        b: The right-hand side.
        x: The claimed solution.
        fields: For each unknown the number of its field, if the space is mixed.
    """
    matrix, data, solution = ksp.getOperators()[0], np.abs(b.array_r), np.array(x.array_r)
    with Workspace() as workspace:
        difference = workspace.own(b.duplicate())
        matrix.mult(x, difference)
        difference.axpy(-1, b)
        if incompatible := matrix.getTransposeNullSpace():
            incompatible.remove(difference)  # as PETSc has been asked to do with b
        residual = np.array(difference.array_r)
        if matrix.getType() == "nest":
            sizes = [rows.getSize() for rows in matrix.getNestISs()[0]]
            fields = np.repeat(np.arange(len(sizes)), sizes)
            matrix = workspace.own(matrix.convert("aij", PETSc.Mat()))
        elif blocks := b.getAttr("_blocks"):  # where DOLFINx notes the offsets of a block vector
            fields = np.searchsorted(blocks[0], np.arange(len(data)), side="right")
        try:
            starts, columns, entries = matrix.getValuesCSR()
        except PETSc.Error:  # of a matrix that is only a product
            return _share(ksp, residual, data, np.ones(len(data)))
        diagonal = np.abs(workspace.own(matrix.getDiagonal()).array_r)
    # The multipliers of a saddle point are a field, even where the space is not known.
    is_multiplier = diagonal == 0
    if fields is None and not is_multiplier.any():
        row_sums = np.add.reduceat(np.abs(entries), starts[:-1])
        # Without a solution, x blows up along the null vector, and is itself the candidate.
        solution[row_sums == diagonal] = 0  # a Dirichlet row has other units
        imbalance = _ratio(abs(solution @ residual), np.abs(solution) @ data)
        return max(_share(ksp, residual, data, row_sums), imbalance)

    moduli = scipy.sparse.csr_array((np.abs(entries), columns, starts), (len(data),) * 2)
    fields = is_multiplier + (0 if fields is None else 2 * fields)
    members = [fields == field for field in np.unique(fields)]
    own_sums = sum(field * (moduli @ field) for field in members)
    row_sums = np.where(own_sums > 0, own_sums, moduli.sum(axis=1))
    row_sums[row_sums == 0] = 1
    # The flux of water at rest is only rounding. Its scale is the flux that the forces would drive.
    scales = np.abs(solution)
    np.divide(moduli @ scales + data, own_sums, out=scales, where=own_sums > 0)
    shares, gain = [], _DIRECT_GAIN if is_direct(ksp) else 1
    for field in members:
        forcing = data + gain * (moduli @ (scales * ~field))
        shares.append(_share(ksp, residual[field], forcing[field], row_sums[field]))
    # A null vector in x inflates those forcings, but not the data.
    weights = np.abs(_adjoint(ksp, b, solution, members))
    rounding = np.finfo(float).eps * (moduli @ scales)
    are_data_lost = _ratio(weights @ rounding, weights @ data) > 1
    return max(*shares, _ratio(weights @ np.abs(residual), weights @ data), float(are_data_lost))


def _share(ksp: Any, residual: Floats, forcing: Floats, row_sums: Floats) -> float:
    """A direct solver leaves only rounding, so its rows are also compared as they stand."""
    return max(
        _ratio(np.linalg.norm(residual / sizes), np.linalg.norm(forcing / sizes))
        for sizes in ((row_sums, 1) if is_direct(ksp) else (row_sums,))
    )


def _adjoint(ksp: Any, b: Any, x: Floats, members: list[Mask]) -> Floats:
    """About the influence of each equation on the fields' relative sizes, or zero if unknown.

    If the matrix is singular, this step of inverse iteration gives a null vector of its transpose.
    """
    sizes = sum(field * (np.abs(x[field]).max() or 1) for field in members)
    with Workspace() as workspace:
        goal, adjoint = workspace.own(b.duplicate()), workspace.own(b.duplicate())
        goal.setArray(np.sign(x) / sizes)
        try:
            ksp.getPC().applyTranspose(goal, adjoint)
        except PETSc.Error:
            return np.zeros(len(x))
        return np.nan_to_num(adjoint.array_r, posinf=0, neginf=0)


def _ratio(part: Any, whole: Any) -> float:
    ratio = float(part) / float(whole) if whole else 0.0
    return ratio if ratio >= 0 else np.inf  # max() would drop a NaN
