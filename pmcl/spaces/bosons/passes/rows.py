"""Which rows a rank works on, and where the coefficients that they touch lie.

For one tuple t, K → K + e_p + e_q + … keeps the order of the index. So a segment of rows touches
one window of C per tuple. Segments are cut until each window is all owned or all ghost, and the
kernel then needs one base address per segment and tuple. Nothing here grows with the size of C.
"""

from dataclasses import dataclass

import numpy as np

from pmcl.method.caps import Caps
from pmcl.method.tuples import orbital_tuples
from pmcl.spaces.bosons.index import (
    caps_for,
    count_within,
    index_from_tails,
    index_terms,
    raised,
    tails_at,
)
from pmcl.spaces.cut import Cut, merged


@dataclass(frozen=True)
class RowPlan:
    segments: np.ndarray  # (first row, end row)
    first_tails: np.ndarray  # s_0 … s_{M−1} of each first row, then the rows' first cap twice
    shifts: np.ndarray  # [segment, tuple]: place in the owned or the ghost array, minus the index
    in_ghosts: np.ndarray  # [segment, tuple]: which of the two arrays
    ghost_ranges: np.ndarray  # (start, stop) in C, ascending; the ghost array holds them in turn

    @property
    def ghost_count(self) -> int:
        return int(np.sum(self.ghost_ranges[:, 1] - self.ghost_ranges[:, 0]))


class Rows:
    """The configurations that are left when `order` particles are taken from a space with `caps`.

    Putting them back anywhere leads into the space with the caps `reached`, and that is where C
    lies for this pass. Without caps the two spaces are the same.
    """

    def __init__(self, particles: int, orbitals: int, order: int, caps: Caps | None = None) -> None:
        self.particles, self.orbitals, self.order = particles, orbitals, order
        self.caps = caps_for(particles - order, orbitals, caps)
        self.reached = raised(self.caps, order, particles)
        self.coefficients = count_within(self.reached)
        self._terms, self._reached_terms = index_terms(self.caps), index_terms(self.reached)
        tuples = orbital_tuples(orbitals, order)
        # raised[k, t]: how many of tuple t's particles go to the last k orbitals.
        self._raised = np.array([(tuples >= orbitals - k).sum(axis=1) for k in range(orbitals)])

    def share(self, ranks: int, rank: int) -> tuple[int, int]:
        """The rows of one rank."""
        count = count_within(self.caps)
        return count * rank // ranks, count * (rank + 1) // ranks

    def plan(self, ranks: int, rank: int) -> RowPlan:
        cut = Cut(self.coefficients, ranks)
        owned = cut.edge(rank), cut.edge(rank + 1)
        first, end = self.share(ranks, rank)
        cuts = [np.array([first, end])]
        if ranks > 1 and first < end:
            cuts += [self._block_edges(first), self._block_edges(end - 1)]
            cuts += [self._first_rows_reaching(edge, first, end) for edge in owned]
        edges = np.unique(np.clip(np.concatenate(cuts), first, end))
        starts, stops = edges[:-1], edges[1:]

        tails = tails_at(starts, self._terms)
        low, high = self._targets(starts), self._targets(stops - 1) + 1
        in_ghosts = (low < owned[0]) | (low >= owned[1])
        ranges = merged(low[in_ghosts] // cut.unit, -(-high[in_ghosts] // cut.unit)) * cut.unit
        lengths = ranges[:, 1] - ranges[:, 0]
        shifts = np.full(low.shape, -owned[0], dtype=np.int64)
        holder = np.searchsorted(ranges[:, 0], low[in_ghosts], side="right") - 1
        shifts[in_ghosts] = (np.cumsum(lengths) - ranges[:, 1])[holder]
        depth = max(self.caps, default=0)
        return RowPlan(
            segments=np.column_stack([starts, stops]),
            first_tails=np.column_stack([*tails, np.full((len(starts), 2), depth)]),
            shifts=shifts,
            in_ghosts=in_ghosts,
            ghost_ranges=ranges,
        )

    def _targets(self, rows: np.ndarray) -> np.ndarray:
        """targets[i, t]: the index in C of rows[i] with tuple t added."""
        tails = tails_at(rows, self._terms)
        return index_from_tails(tails[:, :, None] + self._raised[:, None, :], self._reached_terms)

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
            reached = index_from_tails(tails, self._reached_terms) >= index
            high = np.where(searching & reached, middle, high)
            low = np.where(searching & ~reached, middle + 1, low)
        return low
