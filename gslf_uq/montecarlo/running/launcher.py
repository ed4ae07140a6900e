"""Noticing a launcher of another MPI than mpi4py's, which starts N copies of rank 0."""

import os
import sys
from typing import TYPE_CHECKING

from gslf_uq.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

# Innermost first: mpirun starts its daemons as a Slurm step, whose variables the ranks inherit.
# SLURM_NTASKS is no evidence, since a batch script has it too.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH, Intel MPI or srun)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
    ("a PMIx launcher", "PMIX_SIZE", "PMIX_RANK"),
)
_SPECIAL_SLURM_STEPS = 0xFFFFFFF0  # from here on: the batch script, or the shell of salloc


def _number(variable: str) -> int | None:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None


def _launch() -> tuple[str, int, int]:
    """The launcher, the least number of tasks that it started, and this task's number."""
    for name, size_variable, rank_variable in _LAUNCHERS:
        size, rank = _number(size_variable), _number(rank_variable)
        if name == "srun" and (size is None or _in_slurm_shell()):
            continue
        if rank is not None:
            return name, max(size or 1, rank + 1), rank
        if size is not None:
            return name, size, 0
    return "", 1, 0


def _in_slurm_shell() -> bool:
    step = _number("SLURM_STEP_ID") or 0
    return step >= _SPECIAL_SLURM_STEPS or "SLURM_PTY_PORT" in os.environ


def is_alone() -> bool:
    """Whether Slurm has plainly started no other task beside this one."""
    return _launch()[1] == 1 and (_in_slurm_shell() or _number("SLURM_STEP_NUM_TASKS") == 1)


def check_launcher(comm: "MPI.Intracomm") -> None:
    """Raise InputError if several tasks were launched but the world `comm` holds only this one."""
    launcher, tasks, _ = _launch()
    if comm.size == 1 and tasks > 1:
        from mpi4py import MPI

        library = " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0")
        raise InputError(
            f"{launcher} started {tasks} tasks, but each is alone in its MPI world: the launcher "
            f"does not belong to the MPI that mpi4py uses ({library}). Use that MPI's mpirun (the "
            "binary extra puts it beside python), or choose its interface with srun --mpi=."
        )


def is_speaker() -> bool:
    """Whether this is the one process that prints, even under the wrong launcher."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return bool(mpi.COMM_WORLD.rank == 0)
    return _launch()[2] == 0
