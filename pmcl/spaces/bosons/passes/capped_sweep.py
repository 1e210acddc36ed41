"""One pass over a distributed C in a capped space, with the operator projected on that space."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pmcl.method.caps import Caps
from pmcl.parallel.comm import Comm
from pmcl.parallel.timer import timed
from pmcl.spaces.bosons.index import count_within, dimension
from pmcl.spaces.bosons.pairs import hermitian_from_gram
from pmcl.spaces.bosons.passes import capped_kernels
from pmcl.spaces.bosons.passes.kinds import SortedRows, open_counts, row_share
from pmcl.spaces.bosons.passes.sweep import NO_MATRIX, checked_address
from pmcl.spaces.cut import Cut
from pmcl.spaces.ghosts import GhostStore, Neighbourhood

ENTRIES_AT_ONCE = 2**20


class CappedSweep:
    """As `Sweep`. Building and running it is collective."""

    def __init__(
        self, particles: int, caps: Caps, order: int, comm: Comm, store: GhostStore
    ) -> None:
        cut = Cut(count_within(caps), comm.size)
        self._comm, self._store = comm, store
        self._shape = (cut.edge(comm.rank + 1) - cut.edge(comm.rank),)
        rows = SortedRows(particles, caps, order, *row_share(particles, caps, order, comm))
        self._near = Neighbourhood.around(comm, cut, [rows.indices])
        self._kinds, self._open_tuples = rows.kinds, rows.open_tuples
        self._tables, self._tuples = rows.tables(self._near), dimension(order, len(caps) + 1)
        self._gram_size = int(rows.kinds[:, 1] @ rows.kinds[:, 1])
        self._grams, self._copies = np.zeros(0), 1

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


class TripleSweep:
    """ρ of three particles. Its lists would outweigh C fifty times, so each pass makes them anew,
    for a few rows at a time. Building and running it is collective.
    """

    def __init__(self, particles: int, caps: Caps, comm: Comm, store: GhostStore) -> None:
        self._particles, self._caps, self._comm, self._store = particles, caps, comm, store
        cut = Cut(count_within(caps), comm.size)
        self._shape = (cut.edge(comm.rank + 1) - cut.edge(comm.rank),)
        first, end = row_share(particles, caps, 3, comm)
        at_once = max(int(ENTRIES_AT_ONCE / open_counts(particles, caps, 3).mean()), 1)
        self._edges = [*range(first, end, at_once), end]
        self._near = Neighbourhood.around(comm, cut, (rows.indices for rows in self._pieces()))

    def _pieces(self) -> Iterator[SortedRows]:
        return (SortedRows(self._particles, self._caps, 3, *ends) for ends in pairwise(self._edges))

    def density_matrix(self, vector: np.ndarray) -> np.ndarray:
        """<A_t† A_u> over sorted triples."""
        source = checked_address(vector, self._shape)
        total = np.zeros((dimension(3, len(self._caps) + 1),) * 2)
        room = np.empty(total.size)
        with timed("kernel"):
            if near := self._near:
                source = near.fetch(vector, self._store.take(near.size)).ctypes.data
            for rows in self._pieces():
                capped_kernels.add_density(rows.kinds, rows.tables(near), source, room, total)
        del room
        return hermitian_from_gram(self._comm.sum(total))
