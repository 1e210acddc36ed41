"""File locks, and doing without them: Cray's DVS, and NFS or Lustre as some sites mount them."""

import errno
import fcntl
import os
from pathlib import Path
from typing import Any

import h5py

from pmcl.errors import InstallationError

# These two mean that someone holds the lock. For "no locks here", each system has its own number.
_HELD = (errno.EWOULDBLOCK, errno.EACCES)
_HDF5_SWITCH = "HDF5_USE_FILE_LOCKING"


def try_lock(descriptor: int, shared: bool = False) -> bool | None:
    """Whether the lock was won; None if the file system has none. Closing the file lets go."""
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in _HELD else None
    return True


def can_be_locked(path: Path) -> bool:
    """Whether the file system has locks for this file, which must exist."""
    with path.open("rb") as file:
        return try_lock(file.fileno(), shared=True) is not None


def hdf5_locking(path: Path) -> dict[str, bool]:
    """The options with which h5py can open this file.

    Locks stay on where they work: HDF5 refuses a file that this process, perhaps in the user's
    own code, has open with the other setting.
    """
    return {} if can_be_locked(path) else {"locking": False}


def open_hdf5(path: Path, mode: str, **options: Any) -> h5py.File:
    """`h5py.File`, on any file system. A file is renamed once it is whole, so it needs no lock."""
    if mode == "w":
        path.touch()
    locking = hdf5_locking(path)
    try:
        return h5py.File(path, mode, **locking, **options)
    except OSError as error:
        if locking and _HDF5_SWITCH in os.environ and "unable to lock" in str(error):
            raise InstallationError(
                f"The file system of {path} has no locks, and {_HDF5_SWITCH} makes HDF5 insist "
                "on them. Unset it."
            ) from error
        raise
