"""Under mpirun, a script that dies on one rank would leave the others waiting for ever."""

import sys
import time
from functools import cache
from types import TracebackType

# Where every rank fails alike, the root's traceback is then the only one.
_ROOT_GOES_FIRST_SECONDS = 2.0


@cache
def end_job_on_uncaught_exception() -> None:
    """Changes nothing for a single process, or at an interactive prompt."""
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        # Looked up and not imported: a script that has not started MPI must not start it now.
        mpi = sys.modules.get("mpi4py.MPI")
        is_running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
        if mpi is None or not is_running or mpi.COMM_WORLD.size == 1 or hasattr(sys, "ps1"):
            return report(kind, error, trace)
        sys.stdout.flush()
        if mpi.COMM_WORLD.rank:
            time.sleep(_ROOT_GOES_FIRST_SECONDS)
        report(kind, error, trace)
        sys.stderr.flush()
        mpi.COMM_WORLD.Abort(1)

    sys.excepthook = hook
