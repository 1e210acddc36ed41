"""What the launcher (mpirun, mpiexec, srun) says about this job, read without starting MPI."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

# mpirun starts its helpers through srun, so its own variables come before Slurm's.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)

_SALLOC_STEP = str(0xFFFFFFFA)

# One of these is set wherever a launcher offers the processes a way to find each other.
_CONTACTS = (
    "OMPI_COMM_WORLD_SIZE",
    "PMIX_RANK",
    "PMI_RANK",
    "PMI_FD",
    "PALS_RANKID",
    "ALPS_APP_PE",
)

_ISOLATED = "OMPI_MCA_ess_singleton_isolated"  # A lone process starts no helper daemon.
# Open MPI 4 sets these unseen by os.environ. An mpirun that inherits them exits without a word.
_LEFT_BEHIND = {
    "OMPI_APP_CTX_NUM_PROCS",
    "OMPI_MCA_ess",
    "OMPI_MCA_orte_ess_num_procs",
    "OMPI_MCA_orte_precondition_transports",
    "OMPI_MCA_pmix",
    "ORTE_SCHIZO_DETECTION",
}


class Launch(NamedTuple):
    """This process is number `rank` of the `size` that `launcher` started."""

    launcher: str | None = None
    size: int = 1
    rank: int = 0


def _is_interactive_shell(environment: Mapping[str, str]) -> bool:
    """Whether this was typed in a shell from `srun --pty` or salloc, which has a step's variables.

    The tasks of an srun typed there inherit SLURM_PTY_PORT, but they get no terminal.
    """
    task = environment.get("SLURM_TASK_PID", "unknown")
    is_first_task = environment.get("SLURM_PROCID") == "0"
    if "SLURM_PTY_PORT" not in environment or not is_first_task or task == str(os.getpid()):
        return False
    try:
        terminal = Path("/proc", task, "stat").read_bytes().rpartition(b")")[2].split()[4]
    except OSError:  # As in a container. A shell is usually its job's first step, or salloc's own.
        return environment.get("SLURM_STEP_ID", "0") in ("0", _SALLOC_STEP)
    return terminal != b"0"


def this_launch(environment: Mapping[str, str] = os.environ) -> Launch:
    for launcher, size_name, rank_name in _LAUNCHERS:
        if launcher == "srun" and _is_interactive_shell(environment):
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


def _has_fast_network() -> bool:
    return any(any(Path("/sys/class", kind).glob("*")) for kind in ("infiniband", "cxi"))


def environment_for_open_mpi(environment: Mapping[str, str]) -> dict[str, str]:
    """With defaults that spare Open MPI a slow search for a network which this job cannot use."""
    if not any(name in environment for name in _CONTACTS):
        # Open MPI 4 aborts in a Slurm step that offers no contact, before pmcl can name the cure.
        outside_step = {name: text for name, text in environment.items() if name != "SLURM_STEP_ID"}
        return {"OMPI_MCA_pml": "ob1", _ISOLATED: "1", **outside_step}
    ranks_here = environment.get("OMPI_COMM_WORLD_LOCAL_SIZE")
    if ranks_here == str(this_launch(environment).size) and not _has_fast_network():
        return {"OMPI_MCA_pml": "ob1", **environment}
    return dict(environment)


@contextmanager
def starting_open_mpi() -> Iterator[None]:
    """Holds that environment while MPI starts. No other MPI reads these defaults."""
    before = dict(os.environ)
    wanted = environment_for_open_mpi(before)
    added = {name: wanted[name] for name in wanted.keys() - before.keys()}
    hidden = {name: os.environ.pop(name) for name in before.keys() - wanted.keys()}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
        os.environ.update(hidden)
        if _ISOLATED in added:
            for name in _LEFT_BEHIND - before.keys():
                os.unsetenv(name)
