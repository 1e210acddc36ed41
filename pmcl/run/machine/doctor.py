"""Checks the installation: briefly before every run, and in full for `pmcl doctor`."""

import os
import platform
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from pmcl.errors import InstallationError
from pmcl.parallel import backend
from pmcl.parallel.comm import Comm, world
from pmcl.parallel.failure import on_each
from pmcl.parallel.launch import this_launch
from pmcl.parallel.threads import limited_blas_threads, wanted_blas_threads
from pmcl.run.machine.kernel_cache import prepare_kernels, stamp_path


@dataclass
class Report:
    """What is in use, what may cost speed (warnings), and what has to be mended (problems)."""

    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def text(self) -> str:
        width = max(map(len, self.facts), default=0)
        lines = [f"{name:{width}}  {value}" for name, value in self.facts.items()]
        findings = [f"Warning: {warning}" for warning in self.warnings]
        findings += [f"Problem: {problem}" for problem in self.problems]
        return "\n".join([*lines, "", *(findings or ["Nothing is wrong."])])


def _python_versions() -> dict[str, str]:
    packages = ("pmcl", "numpy", "scipy", "numba", "h5py")
    versions = {name: import_module(name).__version__ for name in packages}
    return versions | {"python": platform.python_version()}


def _describe_petsc(petsc: Any) -> str:
    version = ".".join(map(str, petsc.Sys.getVersion()))
    scalars = "complex" if np.dtype(petsc.ScalarType).kind == "c" else "real"
    return f"{version}, {scalars}, {8 * np.dtype(petsc.IntType).itemsize}-bit indices"


def _parallel_versions() -> dict[str, str]:
    mpi, petsc = backend.load_mpi(), backend.load_petsc()
    return {
        "mpi": "none" if mpi is None else backend.mpi_name(mpi),
        "petsc": "none" if petsc is None else _describe_petsc(petsc),
    }


def library_versions() -> dict[str, str]:
    """The versions that a result should record."""
    return _python_versions() | _parallel_versions()


def check_blas(multiply: Callable[[np.ndarray, np.ndarray], np.ndarray] = np.matmul) -> None:
    """Some BLAS builds multiply wrongly on processors newer than they are."""
    values = np.sin(np.arange(160.0 * 160.0)).reshape(160, 160)
    probe = np.cos(np.arange(160.0))
    for matrix in (values, values + 1j * values.T):
        found = (multiply(matrix, matrix) * probe).sum(axis=1)
        expected = (matrix * (matrix * probe).sum(axis=1)).sum(axis=1)
        if not np.abs(found - expected).max() < 1e-8:
            raise InstallationError(
                "The BLAS library multiplies matrices wrongly on this processor. Upgrade NumPy "
                "and SciPy, or choose older kernels with OPENBLAS_CORETYPE=Haswell."
            )


def _check_libraries(comm: Comm) -> None:
    on_each(comm, backend.find_petsc)
    # Starting PETSc on the whole job would wait for ranks that are not here, or have done it.
    backend.load_petsc(comm.size == world().size and not comm.any(backend.petsc_is_running()))
    on_each(comm, check_blas)
    on_each(comm, stamp_path)


def _cores_and_ranks_on_this_node(comm: Comm) -> tuple[int, int]:
    has_affinity = hasattr(os, "sched_getaffinity")
    mine = os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))
    node = comm.on_this_node()
    cores, ranks = len(set().union(*node.allgather(mine))), node.size
    node.free()
    return cores, ranks


def _crowding(comm: Comm) -> list[str]:
    cores, ranks = _cores_and_ranks_on_this_node(comm)
    threads = wanted_blas_threads()
    warning = (
        f"{ranks} rank(s) of {threads} BLAS thread(s) share {cores} core(s) on {platform.node()}, "
        "which is slow. Start fewer ranks, or lower OMP_NUM_THREADS and OPENBLAS_NUM_THREADS."
    )
    first = comm.min(comm.rank if ranks * threads > cores else comm.size)
    return [comm.bcast(warning, first)] if first < comm.size else []


_has_started = False


@contextmanager
def started(comm: Comm, announce: Callable[[str], object] | None = None) -> Iterator[list[str]]:
    """Wraps a calculation: checks the libraries, limits BLAS and has the kernels compiled.

    Collective. Yields warnings for the user, the first time only.
    """
    global _has_started
    with limited_blas_threads():
        warnings = []
        if comm.any(not _has_started):
            _check_libraries(comm)
            warnings += [f"Running without {name}: {why}" for name, why in backend.faults.items()]
            if comm.any(wanted_blas_threads() > 1):
                warnings += _crowding(comm)
            prepare_kernels(comm, announce)
            _has_started = True
        yield warnings


def _describe_blas() -> str:
    from threadpoolctl import threadpool_info

    found = sorted(
        f"{library['internal_api']} {library['version']} ({library.get('architecture', 'generic')})"
        for library in threadpool_info()
        if library["user_api"] == "blas"
    )
    return f"{'; '.join(found) or 'unknown'}; {wanted_blas_threads()} thread(s) per rank"


def _mpirun_version() -> str:
    try:
        return subprocess.check_output(["mpirun", "--version"], text=True, timeout=10)
    except (OSError, subprocess.SubprocessError):
        return ""


def foreign_mpirun(library: str, mpirun_version: str) -> list[str]:
    """A warning if only one of the MPI library and the mpirun on PATH is Open MPI's."""
    is_open_mpi = [bool(re.search("Open ?(MPI|RTE)", text)) for text in (library, mpirun_version)]
    if library == "none" or not mpirun_version or is_open_mpi[0] == is_open_mpi[1]:
        return []
    return [f"The mpirun on PATH does not belong to {library}. Put the one that does first."]


def _examine(report: Report) -> None:
    import h5py

    comm = world()
    report.facts["ranks"] = f"{comm.size} on {comm.sum(_leads_a_node(comm))} node(s)"
    _check_libraries(comm)
    report.facts |= _parallel_versions()
    report.facts["blas"] = _describe_blas()
    writing = "parallel" if h5py.get_config().mpi else "serial: ranks write through the first"
    report.facts["hdf5"] = f"{h5py.version.hdf5_version}, {writing}"
    stamp = stamp_path()
    state = "compiled" if stamp.exists() else "the first run compiles them"
    report.facts["kernels"] = f"{stamp.parent} ({state})"
    report.problems += backend.faults.values()
    report.warnings += _crowding(comm)
    if backend.load_petsc() is None and not backend.faults:
        report.warnings.append(
            "Without MPI and PETSc, pmcl runs as one process only. docs/install.md adds them."
        )
    if this_launch().launcher is None:
        report.warnings += foreign_mpirun(report.facts["mpi"], _mpirun_version())
    versions = library_versions()
    if comm.any(versions != comm.bcast(versions)):
        report.problems.append(
            "The ranks have different versions of their libraries. "
            "Start all of them from one installation, with the same modules loaded."
        )


def _leads_a_node(comm: Comm) -> int:
    node = comm.on_this_node()
    leads = node.is_root
    node.free()
    return int(leads)


def diagnose() -> Report:
    """Examines the whole job. Collective; what is wrong goes into the report."""
    report = Report(_python_versions())
    on_path = shutil.which("mpirun") or "none"
    report.facts["launcher"] = this_launch().launcher or f"none in use (mpirun on PATH: {on_path})"
    try:
        with limited_blas_threads():
            _examine(report)
    except InstallationError as error:
        report.problems.append(str(error))
    return report
