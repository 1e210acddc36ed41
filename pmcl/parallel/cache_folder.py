"""Finds a folder in which Numba can keep the compiled kernels, also for a read-only install."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from pmcl.errors import InstallationError

BESIDE_THE_SOURCES = Path(__file__).parents[1] / "spaces" / "__pycache__"


def _is_writable(folder: Path) -> bool:
    # Permission bits say nothing about a read-only mount or a full quota, so try it.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _numba_candidates() -> list[Path]:
    """The places that Numba tries by itself, in its order."""
    from numba import config
    from numba.misc.appdirs import user_cache_dir

    chosen = [Path(config.CACHE_DIR)] if config.CACHE_DIR else []
    return [*chosen, BESIDE_THE_SOURCES, Path(user_cache_dir("numba", False))]


def private_temporary_folder() -> Path:
    """A folder that only this user can write. Numba runs what it finds in its cache."""
    folder = Path(tempfile.gettempdir()) / f"pmcl-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    is_ours = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid()
    if not is_ours or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(f"others can write {folder}")
    return folder


@cache
def processor_kind() -> str:
    """A short name for the instruction set that Numba compiles for."""
    from llvmlite import binding
    from numba import config

    name = config.CPU_NAME or binding.get_host_cpu_name()
    features = config.CPU_FEATURES or binding.get_host_cpu_features().flatten()
    return hashlib.sha256(f"{name} {features}".encode()).hexdigest()[:8]


def for_each_processor(jit: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Makes a caching decorator of Numba's keep separate files for each kind of processor.

    In one index, two kinds that compile at once can pick the same file, and one of them is left
    with the other's instructions for good. Numba names the files after the function.
    """

    def decorate(function: Any) -> Any:
        name = function.__qualname__
        function.__qualname__ = f"{name}-{processor_kind()}"
        kernel = jit(function)
        function.__qualname__ = kernel.__qualname__ = name
        return kernel

    return decorate


@cache
def choose_kernel_cache() -> Path:
    """The cache's folder. Call this before defining a kernel, which is when Numba needs one."""
    for folder in _numba_candidates():
        if _is_writable(folder):
            return folder
    try:
        folder = private_temporary_folder()
    except OSError as error:
        raise InstallationError(
            f"There is nowhere to keep the compiled kernels ({error}). "
            "Set NUMBA_CACHE_DIR to a folder that you can write."
        ) from error
    from numba import config

    config.CACHE_DIR = str(folder)
    return folder
