"""Write, then rename: a file under its real name is always whole."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pmcl.errors import PmclError, RunError

DRAFT_SUFFIX = ".part"


def draft_of(path: Path) -> Path:
    """Where the next version of a file is written."""
    return path.with_name(path.name + DRAFT_SUFFIX)


def flush_to_disk(path: Path) -> None:
    """Returns when the file or folder would survive the loss of this node."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Not every file system can.
            raise
    finally:
        os.close(descriptor)


def put_in_place(path: Path) -> None:
    """Replaces a file by its finished draft."""
    with writing(path):
        flush_to_disk(draft_of(path))
        draft_of(path).replace(path)
        flush_to_disk(path.parent)


def write_text(path: Path, text: str) -> None:
    with writing(path):
        draft_of(path).write_text(text, encoding="utf-8")
    put_in_place(path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failed write into a RunError with the cause, and gives the draft's space back."""
    try:
        yield
    except PmclError:
        raise
    except (OSError, RuntimeError) as error:  # h5py raises RuntimeError from a failed flush.
        with suppress(OSError):
            draft_of(path).unlink()
        raise RunError(
            f"Could not write {path}: {_cause(error)}. What was saved before is intact. "
            "Make room or mend the file system, then try again."
        ) from error


def _cause(error: BaseException) -> str:
    """The system's own words for the first failure, which HDF5 buries in a long message."""
    while isinstance(error.__context__, OSError | RuntimeError):
        error = error.__context__
    buried = re.search(r"errno = (\d+)", str(error))
    number = int(buried[1]) if buried else getattr(error, "errno", None)
    return os.strerror(number) if number else str(error)
