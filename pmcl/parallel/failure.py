"""A failure on one rank must never leave the others waiting."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pmcl.errors import InputError, InstallationError, PmclError
from pmcl.parallel.comm import Comm

T = TypeVar("T")

# How long a rank that failed waits to learn whether all the others did too.
PATIENCE_SECONDS = 4.0


def exit_code(error: BaseException) -> int:
    """2 for what was refused before any work, 1 for what failed while running."""
    return 2 if isinstance(error, InputError | InstallationError) else 1


def describe(error: BaseException) -> str:
    """The message of an error raised on purpose, and the traceback of any other."""
    if isinstance(error, PmclError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"Out of memory. {error} Use more nodes, or fewer orbitals: see `pmcl plan`."
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    return "".join(traceback.format_exception(error)).rstrip()


@contextmanager
def failing_together(comm: Comm) -> Iterator[None]:
    """An exception leaves this block on every rank, or else ends the job with its reason."""
    if comm.size == 1:
        yield
        return
    # A group of its own, so that the roll call cannot match a message that others wait for.
    roll_call = comm.split(0)
    try:
        yield
        comm.barrier()
    except BaseException as error:
        if not _everyone_arrives(roll_call.raw):
            print(
                f"pmcl: error on rank {comm.rank}: {describe(error)}", file=sys.stderr, flush=True
            )
            comm.abort(exit_code(error))
        raise
    finally:
        roll_call.free()


def _everyone_arrives(group: Any) -> bool:
    arrival = group.Ibarrier()
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def on_each(comm: Comm, task: Callable[[], T]) -> T:
    """Runs a task that sends no message. A PmclError on any rank is raised on all."""
    result: Any = None
    failure = None
    try:
        result = task()
    except PmclError as error:
        failure = error
    first = comm.min(comm.size if failure is None else comm.rank)
    if first < comm.size:
        raise comm.bcast(failure, first)
    return result


def on_root(comm: Comm, task: Callable[[], T]) -> T:
    """Runs a task on the root alone. Every rank gets its small result, or its PmclError."""
    return comm.bcast(on_each(comm, lambda: task() if comm.is_root else None))
