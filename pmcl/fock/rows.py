"""Which rows a rank works on, and where the coefficients that they touch lie.

For one tuple t, K → K + e_p + e_q + … keeps the order of the index. So a segment of rows touches
one window of C per tuple. Segments are cut until each window is all owned or all ghost, and the
kernel then needs one base address per segment and tuple. Nothing here grows with the size of C.
"""

from dataclasses import dataclass

import numpy as np

from pmcl.fock.cut import Cut
from pmcl.fock.index import dimension, index_from_tails, index_terms, tails_at
from pmcl.fock.tuples import orbital_tuples

# Gathering and scattering one entry takes about as long as this many multiplications in BLAS.
_MOVE_COST = 12


@dataclass(frozen=True)
class RowPlan:
    segments: np.ndarray  # (first row, end row, tuples that stay within the depth)
    first_tails: np.ndarray  # s_0 … s_{M−1} of each first row, then the rows' depth twice
    shifts: np.ndarray  # [segment, tuple]: place in the owned or the ghost array, minus the index
    in_ghosts: np.ndarray  # [segment, tuple]: which of the two arrays
    ghost_ranges: np.ndarray  # (start, stop) in C, ascending; the ghost array holds them in turn

    @property
    def ghost_count(self) -> int:
        return int(np.sum(self.ghost_ranges[:, 1] - self.ghost_ranges[:, 0]))


class Rows:
    """The configurations that are left when `order` particles are taken from those of C."""

    def __init__(self, particles: int, orbitals: int, depth: int, order: int) -> None:
        self.particles, self.orbitals, self.order = particles, orbitals, order
        self.depth = min(depth, particles - order)
        self.coefficients = dimension(depth, orbitals)
        self._terms = index_terms(orbitals, depth + order)
        tuples = orbital_tuples(orbitals, order)
        # raised[k, t]: how many of tuple t's particles go to the last k orbitals.
        self._raised = np.array([(tuples >= orbitals - k).sum(axis=1) for k in range(orbitals)])
        # Rows near the depth can take only the tuples with few particles outside orbital 0.
        room = np.arange(order, -1, -1)
        ends = [dimension(min(depth - free, self.depth), orbitals) for free in room.tolist()]
        self._band_edges = np.array([0, *ends])
        self._band_tuples = np.searchsorted(self._raised[-1], room, side="right")

    def share(self, ranks: int, rank: int) -> tuple[int, int]:
        """The rows of one rank, cut for equal work."""
        costs = [int(tuples * (tuples + _MOVE_COST)) for tuples in self._band_tuples]
        lengths = np.diff(self._band_edges).tolist()
        total = sum(cost * length for cost, length in zip(costs, lengths, strict=True))

        def rows_within(work: int) -> int:
            rows = 0
            for cost, length in zip(costs, lengths, strict=True):
                rows += min(length, max(work, 0) // cost)
                work -= cost * length
            return rows

        return rows_within(total * rank // ranks), rows_within(total * (rank + 1) // ranks)

    def plan(self, ranks: int, rank: int) -> RowPlan:
        cut = Cut(self.coefficients, ranks)
        owned = cut.edge(rank), cut.edge(rank + 1)
        first, end = self.share(ranks, rank)
        cuts = [np.array([first, end]), self._band_edges]
        if ranks > 1 and first < end:
            cuts += [self._block_edges(first), self._block_edges(end - 1)]
            cuts += [self._first_rows_reaching(edge, first, end) for edge in owned]
        edges = np.unique(np.clip(np.concatenate(cuts), first, end))
        starts, stops = edges[:-1], edges[1:]
        tuples = self._band_tuples[np.searchsorted(self._band_edges, starts, side="right") - 1]

        tails = tails_at(starts, self._terms)
        low, high = self._targets(starts), self._targets(stops - 1) + 1
        used = np.arange(low.shape[1]) < tuples[:, None]
        in_ghosts = used & ((low < owned[0]) | (low >= owned[1]))
        ranges = _merged(low[in_ghosts] // cut.unit, -(-high[in_ghosts] // cut.unit)) * cut.unit
        lengths = ranges[:, 1] - ranges[:, 0]
        shifts = np.full(low.shape, -owned[0], dtype=np.int64)
        holder = np.searchsorted(ranges[:, 0], low[in_ghosts], side="right") - 1
        shifts[in_ghosts] = (np.cumsum(lengths) - ranges[:, 1])[holder]
        return RowPlan(
            segments=np.column_stack([starts, stops, tuples]),
            first_tails=np.column_stack([*tails, np.full((len(starts), 2), self.depth)]),
            shifts=shifts,
            in_ghosts=in_ghosts,
            ghost_ranges=ranges,
        )

    def _targets(self, rows: np.ndarray) -> np.ndarray:
        """targets[i, t]: the index in C of rows[i] with tuple t added."""
        tails = tails_at(rows, self._terms)
        return index_from_tails(tails[:, :, None] + self._raised[:, None, :], self._terms)

    def _block_edges(self, row: int) -> np.ndarray:
        """Edges of the nested blocks, of equal leading tails, that hold `row`.

        Between such edges the windows of all tuples together have no holes, so no ghost is idle.
        """
        tails = tails_at(np.array([row]), self._terms)[:, 0]
        levels = np.arange(len(tails))[:0:-1]
        starts = np.cumsum(self._terms[levels, tails[levels]])
        lengths = self._terms[levels, tails[levels] + 1] - self._terms[levels, tails[levels]]
        return np.concatenate([starts, starts + lengths])

    def _first_rows_reaching(self, index: int, first: int, end: int) -> np.ndarray:
        """For each tuple, the first row in [first, end] whose target is `index` or later."""
        low = np.full(self._raised.shape[1], first, dtype=np.int64)
        high = np.full_like(low, end)
        while (searching := low < high).any():
            middle = np.minimum((low + high) // 2, end - 1)
            tails = tails_at(middle, self._terms) + self._raised
            reached = index_from_tails(tails, self._terms) >= index
            high = np.where(searching & reached, middle, high)
            low = np.where(searching & ~reached, middle + 1, low)
        return low


def _merged(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The union of ranges, as disjoint (start, stop) rows."""
    if len(starts) == 0:
        return np.zeros((0, 2), dtype=np.int64)
    order = np.argsort(starts)
    starts, stops = starts[order], np.maximum.accumulate(stops[order])
    gaps = np.flatnonzero(starts[1:] > stops[:-1])
    return np.column_stack([starts[np.append(0, gaps + 1)], stops[np.append(gaps, -1)]])
