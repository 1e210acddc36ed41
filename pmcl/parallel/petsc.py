"""PETSc vectors, scatters and matrices around NumPy arrays, without copies.

A real PETSc carries complex128 as pairs of float64. Without PETSc, one process calls the same
kernels directly.
"""

import atexit
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from pmcl.errors import InputError, InstallationError
from pmcl.parallel.backend import load_petsc
from pmcl.parallel.comm import Comm, alone
from pmcl.parallel.timer import timed

Multiply = Callable[[np.ndarray, np.ndarray], None]


def _require_petsc(purpose: str) -> Any:
    petsc = load_petsc()
    if petsc is None:
        raise InstallationError(
            f"{purpose} needs mpi4py and petsc4py. `pmcl doctor` says what is missing."
        )
    return petsc


def _scalars_per_entry(petsc: Any) -> int:
    return np.dtype(np.complex128).itemsize // np.dtype(petsc.ScalarType).itemsize


def largest_vector(petsc: Any) -> int:
    """The most complex entries that this PETSc can index."""
    return int(np.iinfo(petsc.IntType).max) // _scalars_per_entry(petsc)


def _sizes(petsc: Any, local_size: int, size: int) -> tuple[int, int]:
    if size > largest_vector(petsc):
        raise InputError(
            f"{size:,} configurations are more than this PETSc can index. "
            "Use one built with 64-bit indices, or fewer orbitals."
        )
    return local_size * _scalars_per_entry(petsc), size * _scalars_per_entry(petsc)


class _Holder:
    """A Vec that takes on one array after another."""

    def __init__(self, petsc: Any, comm: Comm, local_size: int, size: int) -> None:
        sizes = _sizes(petsc, local_size, size)
        self._scalar = petsc.ScalarType
        never_touched = np.empty(sizes[0], dtype=self._scalar)
        self.vec = petsc.Vec().createWithArray(
            never_touched, size=sizes, bsize=_scalars_per_entry(petsc), comm=comm.raw
        )

    def hold(self, array: np.ndarray) -> Any:
        self.vec.placeArray(array.view(self._scalar))
        return self.vec

    def release(self) -> None:
        self.vec.resetArray()


class GhostScatter:
    """Moves the entries that a rank needs but does not own. Creating and using it is collective."""

    def __init__(
        self, comm: Comm, local_size: int, size: int, ghost_ranges: np.ndarray, unit: int
    ) -> None:
        """Every size and range is a multiple of `unit`. PETSc keeps one index per unit."""
        petsc = _require_petsc("More than one rank")
        _free_unused(petsc, comm)
        _free_unused(petsc, alone())
        self._owned = _Holder(petsc, comm, local_size, size)
        pieces = [np.arange(start, stop) for start, stop in ghost_ranges // unit]
        units = np.concatenate([np.arange(0), *pieces]).astype(petsc.IntType)
        self._ghosts = _Holder(petsc, alone(), len(units) * unit, len(units) * unit)
        source, target = (
            petsc.IS().createBlock(unit * _scalars_per_entry(petsc), indices, comm=alone().raw)
            for indices in (units, np.arange(len(units), dtype=petsc.IntType))
        )
        self._scatter = petsc.Scatter().create(self._owned.vec, source, self._ghosts.vec, target)
        source.destroy()
        target.destroy()
        self._fetch = petsc.InsertMode.INSERT_VALUES, petsc.ScatterMode.FORWARD
        self._add_back = petsc.InsertMode.ADD_VALUES, petsc.ScatterMode.REVERSE
        self._under_way: tuple[Any, ...] = ()

    def begin_fetch(self, owned: np.ndarray, ghosts: np.ndarray) -> None:
        self._begin(self._owned.hold(owned), self._ghosts.hold(ghosts), *self._fetch)

    def begin_add_back(self, ghosts: np.ndarray, owned: np.ndarray) -> None:
        """`owned` may still be added to until `end`, which is when the ghosts' sums arrive."""
        self._begin(self._ghosts.hold(ghosts), self._owned.hold(owned), *self._add_back)

    def _begin(self, *arguments: Any) -> None:
        self._under_way = arguments
        with timed("ghosts"):
            self._scatter.begin(*arguments)

    def end(self) -> None:
        with timed("ghosts"):
            self._scatter.end(*self._under_way)
        self._owned.release()
        self._ghosts.release()


class _Shell:
    """The methods that PETSc calls on a matrix-free Mat."""

    def __init__(self, multiply: Multiply | None = None, adjoint: Multiply | None = None) -> None:
        self.multiply, self.adjoint = multiply, adjoint

    @staticmethod
    def _call(multiply: Any, vector: Any, result: Any) -> None:
        with vector.getBuffer(readonly=True) as source, result.getBuffer() as target:
            multiply(source.view(np.complex128), target.view(np.complex128))

    def mult(self, _: Any, vector: Any, result: Any) -> None:
        self._call(self.multiply, vector, result)

    def multHermitian(self, _: Any, vector: Any, result: Any) -> None:
        self._call(self.adjoint, vector, result)


class _UsersShell(_Shell):
    """Adds what solvers outside pmcl may ask for."""

    def __init__(
        self, multiply: Multiply, adjoint: Multiply, diagonal: Callable[[], np.ndarray]
    ) -> None:
        super().__init__(multiply, adjoint)
        self._diagonal = diagonal

    def multTranspose(self, matrix: Any, vector: Any, result: Any) -> None:
        conjugate = vector.copy()
        conjugate.conjugate()
        self.multHermitian(matrix, conjugate, result)
        result.conjugate()
        conjugate.destroy()

    def getDiagonal(self, _: Any, result: Any) -> None:
        diagonal = self._diagonal()
        with result.getBuffer() as target:
            target[:] = diagonal if np.iscomplexobj(target) else np.repeat(diagonal.real, 2)


_shell_matrices: list[tuple[Comm, Any]] = []


@atexit.register
def _outlive_python() -> None:
    """petsc4py 3.18 crashes when it frees a matrix-free Mat after the interpreter has gone."""
    for _, matrix in _shell_matrices:
        matrix.incRef()


def _free_unused(petsc: Any, comm: Comm) -> None:
    """petsc4py cannot free a parallel object when Python drops it. It waits for this call."""
    petsc.garbage_cleanup(comm.raw)
    for owner, matrix in _shell_matrices:
        if owner.raw == comm.raw and matrix.getRefCount() == 1:
            matrix.destroy()
    _shell_matrices[:] = [(owner, matrix) for owner, matrix in _shell_matrices if matrix]


def _shell_matrix(petsc: Any, comm: Comm, local_size: int, size: int, shell: _Shell) -> Any:
    _free_unused(petsc, comm)
    sizes = _sizes(petsc, local_size, size)
    matrix = petsc.Mat().createPython((sizes, sizes), context=shell, comm=comm.raw)
    matrix.setUp()
    _shell_matrices.append((comm, copy(matrix)))
    return matrix


def matrix_free(
    comm: Comm,
    local_size: int,
    size: int,
    multiply: Multiply,
    adjoint: Multiply,
    diagonal: Callable[[], np.ndarray],
) -> Any:
    """A `PETSc.Mat` from local functions. Passing one function twice marks it Hermitian."""
    petsc = _require_petsc("A PETSc matrix")
    matrix = _shell_matrix(petsc, comm, local_size, size, _UsersShell(multiply, adjoint, diagonal))
    if adjoint is multiply:
        matrix.setOption(petsc.Mat.Option.HERMITIAN, True)
    return matrix


class MatrixCarrier:
    """Sends every product of one layout through a matrix-free Mat, where there is PETSc."""

    def __init__(self, comm: Comm, local_size: int, size: int) -> None:
        petsc = load_petsc()
        self._shell = _Shell()
        self._matrix = None
        if petsc is not None:
            self._matrix = _shell_matrix(petsc, comm, local_size, size, self._shell)
            self._vector = _Holder(petsc, comm, local_size, size)
            self._result = _Holder(petsc, comm, local_size, size)

    def apply(self, multiply: Multiply, vector: np.ndarray, result: np.ndarray) -> None:
        if self._matrix is None:
            multiply(vector, result)
            return
        self._shell.multiply = multiply
        try:
            self._matrix.mult(self._vector.hold(vector), self._result.hold(result))
        finally:
            self._shell.multiply = None
            self._vector.release()
            self._result.release()
