"""What the launcher (mpirun, mpiexec, srun) says about this job, read without starting MPI."""

import os
import time
from collections.abc import Mapping
from typing import NamedTuple

# mpirun starts its helpers through srun, so its own variables come before Slurm's.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


class Launch(NamedTuple):
    """This process is number `rank` of the `size` that `launcher` started."""

    launcher: str | None = None
    size: int = 1
    rank: int = 0


def this_launch(environment: Mapping[str, str] = os.environ) -> Launch:
    for launcher, size_name, rank_name in _LAUNCHERS:
        # A shell from `srun --pty` or salloc has a step's variables, but is one process.
        if launcher == "srun" and "SLURM_PTY_PORT" in environment:
            continue
        size, rank = environment.get(size_name, ""), environment.get(rank_name, "")
        if size.isdecimal() and rank.isdecimal():
            return Launch(launcher, int(size), int(rank))
    return Launch()


def is_first_process() -> bool:
    """Whether this is the one process that prints, where MPI is not running or not trusted."""
    return this_launch().rank == 0


def let_first_process_speak() -> None:
    """Holds the others back, since mpirun kills every process as soon as one of them fails."""
    if not is_first_process():
        time.sleep(3)
