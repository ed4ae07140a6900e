"""Whether x solves Ax = b, whatever the units of the equations and of the fields.

Rows are equilibrated and each field is judged by itself, so that no norm adds a flux to a pressure.
A singular system without a solution inflates x along a null vector, and then has a small backward
error. So a residual is compared with what forces its field, and never with the field's own terms.
"""

from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.flow.solvers.ksp import Workspace

# Where iterations may leave 1e-3 of the other fields' terms, a factorisation leaves under 1e-8.
_DIRECT_GAIN = 1e-5
_ROUNDING = 100 * np.finfo(float).eps  # data below it keep fewer than two digits
_LEAST_SPAN = 0.01  # of a solution's size, since water at rest has none


def is_direct(ksp: Any) -> bool:
    """Whether one application of a factorisation was the whole solve."""
    is_factored = ksp.getPC().getType() in ("lu", "cholesky", "qr", "svd")
    return is_factored and ksp.getIterationNumber() == 1


def relative_errors(ksp: Any, b: Any, x: Any, fields: Indices | None) -> tuple[float, float]:
    """The largest share of its forcing that is left in any field, and the error from rounding.

    The second is a share of the solution's span, and is estimated for a single field only.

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
            return _share(ksp, residual, data, np.ones(len(data))), 0.0
        diagonal = np.abs(workspace.own(matrix.getDiagonal()).array_r)
    moduli = scipy.sparse.csr_array((np.abs(entries), columns, starts), (len(data),) * 2)
    if fields is None and diagonal.all():
        row_sums = np.add.reduceat(moduli.data, starts[:-1])
        free = 1.0 * (row_sums != diagonal)  # a Dirichlet row has other units
        sizes = np.abs(free * solution)
        # Heads of 100 to 101 need two more digits than those of 0 to 1.
        datum = max(1, _ratio(sizes.max(), max(np.ptp(solution), _LEAST_SPAN * sizes.max())))
        # The data must balance against a null vector (Fredholm). An inflated x is one, and the
        # constant nearly is, where gravel floats in clay.
        tests = free * solution, free
        imbalance = datum * max(_ratio(abs(w @ residual), np.abs(w) @ data) for w in tests)
        if not is_direct(ksp):  # a Krylov residual is orthogonal to x, so its moduli must tell
            imbalance = max(imbalance, datum * _ratio(sizes @ np.abs(residual), sizes @ data))
        # Rounding the matrix changes the energy by this much, which no residual shows.
        noise = np.finfo(float).eps * _ratio(sizes @ (moduli @ sizes), sizes @ data)
        return max(_share(ksp, residual, data, row_sums), imbalance), datum * noise
    # The multipliers of a saddle point are a field, even where the space is not known.
    fields = (diagonal == 0) + (0 if fields is None else 2 * fields)
    members = [fields == field for field in np.unique(fields)]
    return _worst_field(ksp, moduli, residual, data, np.abs(solution), members), 0.0


def _worst_field(
    ksp: Any, moduli: Any, residual: Floats, data: Floats, x: Floats, members: list[Mask]
) -> float:
    """The largest relative residual of any field, whose data and other fields force it."""

    def within_fields(values: Floats) -> Floats:
        return np.sum([field * (moduli @ (field * values)) for field in members], axis=0)

    def driven_by(forces: Floats) -> Floats:
        return np.divide(forces, own_sums, out=x.copy(), where=own_sums > 0)

    own_sums, sums = within_fields(np.ones(len(x))), moduli.sum(axis=1)
    # A free constant can grow until its rounding drowns the data of every field.
    rounding = _ROUNDING * (moduli @ driven_by(moduli @ x))
    loads = np.where(sums > moduli.diagonal(), data, 0)  # without Dirichlet rows
    if loads.any() and all(loads[field].max() <= rounding[field].max() for field in members):
        return 1.0
    # The flux of water at rest is only rounding. Its scale is the flux that its data would drive.
    scales = driven_by(within_fields(x) + data) * (_DIRECT_GAIN if is_direct(ksp) else 1)
    sizes = np.select([own_sums > 0, sums > 0], [own_sums, sums], 1)
    return max(
        _share(ksp, residual[field], (data + moduli @ (scales * ~field))[field], sizes[field])
        for field in members
    )


def _share(ksp: Any, residual: Floats, forcing: Floats, row_sums: Floats) -> float:
    """A residual relative to its forcing: by scaled rows, and after a direct solve as it is."""
    pairs = [(residual / row_sums, forcing / row_sums)] + [(residual, forcing)] * is_direct(ksp)
    return max(_ratio(left @ left, whole @ whole) for left, whole in pairs) ** 0.5


def _ratio(part: Any, whole: Any) -> float:
    ratio = float(part) / float(whole) if whole else 0.0
    return ratio if ratio >= 0 else np.inf  # max() would drop a NaN
