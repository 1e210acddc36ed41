"""One pass over a distributed C in a capped space, with the operator projected on that space."""

from bisect import bisect_right

import numpy as np

from pmcl.parallel.comm import Comm
from pmcl.parallel.timer import timed
from pmcl.spaces.bosons.index import (
    Caps,
    by_level,
    caps_for,
    count_within,
    index_terms,
    tails_at,
    walk_from,
)
from pmcl.spaces.bosons.pairs import hermitian_from_gram
from pmcl.spaces.bosons.passes import capped_kernels
from pmcl.spaces.bosons.passes.sweep import NO_MATRIX, checked_address
from pmcl.spaces.bosons.passes.tables import aligned_zeros
from pmcl.spaces.bosons.tuples import orbital_tuples
from pmcl.spaces.cut import Cut
from pmcl.spaces.ghosts import GhostStore, Neighbourhood
from pmcl.spaces.simd import LANES

# A block has about this many entries, so that it stays in cache.
_BLOCK_ENTRIES = 1024
_FEWEST_BLOCK_ROWS = 48
# Gathering and scattering one entry takes about as long as this many multiplications in BLAS.
_MOVE_COST = 12
_SAMPLED_ROWS = 1024


def open_counts(particles: int, caps: Caps, order: int, samples: int = _SAMPLED_ROWS) -> np.ndarray:
    """How many tuples are open to each of some evenly spread rows."""
    row_caps = caps_for(particles - order, len(caps) + 1, caps)
    rows = count_within(row_caps)
    chosen = (np.arange(min(samples, rows)) + 0.5) * (rows / min(samples, rows))
    tails = tails_at(chosen.astype(np.int64), index_terms(row_caps))
    slack = np.minimum.accumulate(np.array([order, *caps])[:, None] - np.roll(tails[::-1], 1, 0))
    # ways[q]: how many open tuples have orbital q as the lowest of those placed so far.
    ways = (slack >= 1).astype(np.int64)
    for added in range(2, order + 1):
        ways = np.cumsum(ways[::-1], axis=0)[::-1] * (slack >= added)
    return ways.sum(axis=0)


def _share(particles: int, caps: Caps, order: int, comm: Comm) -> tuple[int, int]:
    """This rank's rows, cut for equal work."""
    rows = count_within(caps_for(particles - order, len(caps) + 1, caps))
    if comm.size == 1:
        return 0, rows
    counts = open_counts(particles, caps, order, max(_SAMPLED_ROWS, 32 * comm.size))
    work = np.cumsum(np.append(0, counts * (counts + _MOVE_COST))).tolist()

    def rows_before(rank: int) -> int:
        """In whole numbers, so that neighbours agree on it."""
        wanted = work[-1] * rank // comm.size
        sample = min(bisect_right(work, wanted), len(counts)) - 1
        cost = work[sample + 1] - work[sample]
        return rows * (sample * cost + wanted - work[sample]) // (len(counts) * cost)

    return rows_before(comm.rank), rows_before(comm.rank + 1)


class CappedSweep:
    """As `Sweep`. Building and running it is collective."""

    def __init__(
        self, particles: int, caps: Caps, order: int, comm: Comm, store: GhostStore
    ) -> None:
        orbitals, cut = len(caps) + 1, Cut(count_within(caps), comm.size)
        self._comm, self._store = comm, store
        self._shape = (cut.edge(comm.rank + 1) - cut.edge(comm.rank),)
        first, end = _share(particles, caps, order, comm)
        row_caps = caps_for(particles - order, orbitals, caps)
        tails, row_limits = walk_from(first, row_caps, particles - order)
        digits = np.empty(end - first, dtype=np.int64)
        capped_kernels.fill_kinds(tails.copy(), row_limits, by_level(caps), order, digits)
        numbers = self._lay_out(orbitals, order, rows_by_digits := np.bincount(digits))
        kind_of_row = (np.cumsum(rows_by_digits > 0) - 1)[digits]

        _, tuples, _, rows, block_rows = self._kinds.T
        entries = int(tuples @ rows)
        indices, weights = np.full(entries, -1, dtype=np.int64), np.zeros(entries)
        tables = self._kinds, self._open_tuples, indices, weights
        capped_kernels.fill_entries(tails, row_limits, index_terms(caps), kind_of_row, *tables)
        indices[indices < 0] = indices.max(initial=0)
        self._near = None
        if comm.size > 1:
            is_touched = np.zeros(cut.units, dtype=bool)
            is_touched[indices // cut.unit] = True
            self._near = Neighbourhood(comm, cut, is_touched)
            indices = self._near.places[indices // cut.unit] + indices % cut.unit
        if indices.max(initial=0) >= 2**32:
            raise MemoryError("a rank's part of a capped space must have under 2³² entries")
        block = int((tuples * block_rows).max(initial=0))
        self._tables = (
            numbers,
            indices.astype(np.uint32),
            weights,
            aligned_zeros((4 * block,), np.float64),
            aligned_zeros((4 * block + 4 * int(tuples.max(initial=0)) ** 2,), np.float64),
        )
        self._gram_size, self._grams, self._copies = int(tuples @ tuples), np.zeros(0), 1

    def _lay_out(self, orbitals: int, order: int, rows_by_digits: np.ndarray) -> np.ndarray:
        """Sets the kinds that occur. Returns their open tuples' numbers, one after the other."""
        digits = np.flatnonzero(rows_by_digits)
        every_tuple = orbital_tuples(orbitals, order)
        lasts = np.column_stack(np.unravel_index(digits, (orbitals,) * order)[::-1])
        is_open = (every_tuple <= lasts[:, None]).all(axis=2)
        tuples, rows = is_open.sum(axis=1), rows_by_digits[digits]
        rows += -rows % LANES
        block_rows = np.maximum(_BLOCK_ENTRIES // tuples // LANES * LANES, _FEWEST_BLOCK_ROWS)
        starts = np.cumsum(tuples) - tuples, np.cumsum(tuples * rows) - tuples * rows
        self._kinds = np.column_stack([starts[0], tuples, starts[1], rows, block_rows])
        numbers = np.ascontiguousarray(np.nonzero(is_open)[1])
        self._tuples, self._open_tuples = len(every_tuple), every_tuple[numbers]
        return numbers

    def run(
        self,
        vector: np.ndarray,
        matrix: np.ndarray = NO_MATRIX,
        result: np.ndarray | None = None,
        with_gram: bool = False,
    ) -> np.ndarray:
        """result = P Σ matrix_tu A_t† A_u vector. The same gather gives <A_t† A_u>, if asked."""
        self._pass([vector], matrix, result, with_gram)
        return self._summed_gram() if with_gram else NO_MATRIX

    def transition(self, vector: np.ndarray, bra: np.ndarray) -> np.ndarray:
        """<bra|A_t† A_u|vector>."""
        self._pass([vector, bra], NO_MATRIX, None, with_gram=True)
        return self._summed_gram()[self._tuples :, : self._tuples]

    def add_edge_overlaps(self, slots: np.ndarray, total: np.ndarray) -> None:
        """From the last pass that took a Gram matrix, and from this rank's rows alone."""
        tables = self._kinds, self._open_tuples, self._grams
        capped_kernels.add_edge_overlaps(*tables, self._copies, slots, total)

    def _pass(
        self,
        vectors: list[np.ndarray],
        matrix: np.ndarray,
        result: np.ndarray | None,
        with_gram: bool,
    ) -> None:
        sources = [checked_address(vector, self._shape) for vector in vectors]
        target = 0 if result is None else checked_address(result, self._shape)
        grams = np.zeros(self._gram_size * len(vectors) ** 2 if with_gram else 0)
        with timed("kernel"):
            if result is not None:
                result.fill(0)
            if near := self._near:
                room = self._store.take(2 * near.size).reshape(2, near.size)
                fetched = map(near.fetch, vectors, room)
                sources, target = [part.ctypes.data for part in fetched], room[1].ctypes.data
                if result is not None:
                    room[1].fill(0)
            capped_kernels.sweep_kinds(
                self._kinds, self._tables, np.array(sources), target, matrix, grams
            )
            if near and result is not None:
                near.add_back(room[1], result)
        if with_gram:
            self._grams, self._copies = grams, len(vectors)

    def _summed_gram(self) -> np.ndarray:
        total = np.zeros((self._copies * self._tuples,) * 2)
        capped_kernels.add_up_grams(self._kinds, self._tables[0], self._grams, self._copies, total)
        return hermitian_from_gram(self._comm.sum(total))
