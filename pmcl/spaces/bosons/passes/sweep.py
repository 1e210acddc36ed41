"""One pass over a distributed C: fetch the ghosts, run the kernel, add the ghosts' sums back."""

import numpy as np

from pmcl.parallel.comm import Comm
from pmcl.parallel.timer import timed
from pmcl.spaces.bosons.pairs import hermitian_from_gram
from pmcl.spaces.bosons.passes.kernels import sweep_rows
from pmcl.spaces.bosons.passes.rows import Rows
from pmcl.spaces.bosons.passes.tables import kernel_tables
from pmcl.spaces.cut import Cut
from pmcl.spaces.ghosts import Exchange, GhostStore

NO_MATRIX = np.zeros((0, 0), dtype=np.complex128)
_NO_GRAM = np.zeros((0, 0))
_COMPLEX = np.dtype(np.complex128)


class Sweep:
    """Operators and density matrices in A_t = a_p a_q …, for the tuples t of one order."""

    def __init__(self, rows: Rows, comm: Comm, store: GhostStore) -> None:
        plan, cut = rows.plan(comm.size, comm.rank), Cut(rows.coefficients, comm.size)
        self._shape = (cut.edge(comm.rank + 1) - cut.edge(comm.rank),)
        self._comm, self._store = comm, store
        self._tuples = plan.shifts.shape[1]
        self._tables = kernel_tables(rows)
        self.ghost_count = plan.ghost_count
        self._scatter = Exchange(comm, cut, plan.ghost_ranges) if comm.size > 1 else None
        arrays = plan.segments, plan.first_tails, plan.shifts, plan.in_ghosts
        with_ghosts = plan.in_ghosts.any(axis=1)
        self._with_ghosts = tuple(np.ascontiguousarray(array[with_ghosts]) for array in arrays)
        self._without_ghosts = tuple(np.ascontiguousarray(array[~with_ghosts]) for array in arrays)

    def run(
        self,
        vector: np.ndarray,
        matrix: np.ndarray = NO_MATRIX,
        result: np.ndarray | None = None,
        with_gram: bool = False,
    ) -> np.ndarray:
        """result = Σ matrix_tu A_t† A_u vector. The same gather gives <A_t† A_u>, if asked."""
        gram = np.zeros((self._tuples, self._tuples)) if with_gram else _NO_GRAM
        source = checked_address(vector, self._shape)
        target = 0 if result is None else checked_address(result, self._shape)
        with timed("kernel"):
            if self._scatter is None:
                if result is not None:
                    result.fill(0)
                sweep_rows(
                    *self._without_ghosts, self._tables, (source, 0, target, 0), matrix, gram
                )
            else:
                self._run_with_ghosts(self._scatter, vector, result, matrix, gram)
        return hermitian_from_gram(self._comm.sum(gram)) if with_gram else gram

    def _run_with_ghosts(
        self,
        scatter: Exchange,
        vector: np.ndarray,
        result: np.ndarray | None,
        matrix: np.ndarray,
        gram: np.ndarray,
    ) -> None:
        count = self.ghost_count
        ghosts, sums = np.split(self._store.take(count if result is None else 2 * count), [count])
        arrays = vector, ghosts, vector if result is None else result, sums
        arguments = self._tables, tuple(array.ctypes.data for array in arrays), matrix, gram
        scatter.begin_fetch(vector, ghosts)
        if result is not None:
            result.fill(0)
            sums.fill(0)
        # Ranks get here together, so none waits long. The rows that need no ghosts then hide the
        # return trip, and any difference in the ranks' work.
        scatter.end()
        sweep_rows(*self._with_ghosts, *arguments)
        if result is not None:
            scatter.begin_add_back(sums, result)
        sweep_rows(*self._without_ghosts, *arguments)
        if result is not None:
            scatter.end()


def checked_address(array: np.ndarray, shape: tuple[int]) -> int:
    """Kernels work on bare addresses, so this is the only check that they get."""
    if array.shape != shape or array.dtype != _COMPLEX or not array.flags.c_contiguous:
        raise ValueError(f"expected {shape[0]} contiguous complex128 coefficients")
    return array.ctypes.data
