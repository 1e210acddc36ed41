"""Finds MPI and PETSc. One process runs without either."""

from functools import cache
from typing import Any


@cache
def load_mpi() -> Any | None:
    """The initialised `mpi4py.MPI` module, or None where there is no MPI."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):  # The wheel raises RuntimeError without an MPI library.
        return None
    return MPI


@cache
def load_petsc() -> Any | None:
    """The initialised `petsc4py.PETSc` module, or None where there is no PETSc."""
    if load_mpi() is None:  # PETSc may not find libmpi unless mpi4py has loaded it.
        return None
    try:
        import petsc4py

        # PETSc's handlers would turn the signals that ask for a checkpoint into an abort.
        petsc4py.init(["pmcl", "-no_signal_handler"])
        from petsc4py import PETSc
    except ImportError:
        return None
    return PETSc
