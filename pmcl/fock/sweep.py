"""One pass over a distributed C: fetch the ghosts, run the kernel, add the ghosts' sums back."""

import numpy as np

from pmcl.fock.index import dimension
from pmcl.fock.kernels import sweep_rows
from pmcl.fock.rows import Rows
from pmcl.fock.tables import kernel_tables
from pmcl.parallel.comm import Comm, block_edge
from pmcl.parallel.petsc import GhostScatter
from pmcl.parallel.timer import timed

_NO_MATRIX = np.zeros((0, 0), dtype=np.complex128)
_NO_GRAM = np.zeros((0, 0))


class Sweep:
    """Operators and density matrices in A_t = a_p a_q …, for the tuples t of one order."""

    def __init__(self, particles: int, orbitals: int, depth: int, order: int, comm: Comm) -> None:
        rows = Rows(particles, orbitals, depth, order)
        plan = rows.plan(comm.size, comm.rank)
        size = dimension(depth, orbitals)
        self._local_size = block_edge(size, comm.size, comm.rank + 1) - block_edge(
            size, comm.size, comm.rank
        )
        self._comm = comm
        self._tuples = plan.shifts.shape[1]
        self._tables = kernel_tables(particles, orbitals, order, rows.depth)
        self._ghosts = np.empty(plan.ghost_count, dtype=np.complex128)
        self._ghost_sums = np.empty(plan.ghost_count if order < 3 else 0, dtype=np.complex128)
        self._ghost_addresses = self._ghosts.ctypes.data, self._ghost_sums.ctypes.data
        self._scatter = None
        if comm.size > 1:
            self._scatter = GhostScatter(comm, self._local_size, size, plan.ghost_ranges)
        arrays = plan.segments, plan.first_tails, plan.shifts, plan.in_ghosts
        with_ghosts = plan.in_ghosts.any(axis=1)
        self._with_ghosts = tuple(np.ascontiguousarray(array[with_ghosts]) for array in arrays)
        self._without_ghosts = tuple(np.ascontiguousarray(array[~with_ghosts]) for array in arrays)

    def run(
        self,
        vector: np.ndarray,
        matrix: np.ndarray = _NO_MATRIX,
        result: np.ndarray | None = None,
        with_gram: bool = False,
    ) -> np.ndarray:
        """result = Σ matrix_tu A_t† A_u vector. Returns <A_t† A_u> if asked, from the same gather."""
        gram = np.zeros((self._tuples, self._tuples)) if with_gram else _NO_GRAM
        result_address = 0 if result is None else self._address(result)
        ghosts, ghost_sums = self._ghost_addresses
        addresses = self._address(vector), ghosts, result_address, ghost_sums
        arguments = self._tables, addresses, np.ascontiguousarray(matrix, np.complex128), gram
        with timed("kernel"):
            if self._scatter:
                self._scatter.begin_fetch(vector, self._ghosts)
            if result is not None:
                result.fill(0)
            if self._scatter:
                # Ranks reach this point together, so none waits long. The rows that need no
                # ghosts then hide the return trip, and any difference in the ranks' work.
                self._ghost_sums.fill(0)
                self._scatter.end()
                sweep_rows(*self._with_ghosts, *arguments)
                if result is not None:
                    self._scatter.begin_add_back(self._ghost_sums, result)
            sweep_rows(*self._without_ghosts, *arguments)
            if self._scatter and result is not None:
                self._scatter.end()
        if with_gram:
            gram = self._comm.sum(gram)
            return (0.5 - 0.5j) * gram + (0.5 + 0.5j) * gram.T
        return gram

    def _address(self, array: np.ndarray) -> int:
        """The kernel works on bare addresses, so this is the only check that it gets."""
        fits = array.shape == (self._local_size,) and array.dtype == np.complex128
        if not (fits and array.flags.c_contiguous):
            raise ValueError(f"expected {self._local_size} contiguous complex128 coefficients")
        return array.__array_interface__["data"][0]
