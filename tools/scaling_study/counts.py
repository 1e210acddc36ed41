"""Exact counts of what ranks compute, fetch and serve in one pass over the coefficients."""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from pmcl.method.tuples import orbital_tuples
from pmcl.spaces.bosons.index import caps_for, dimension, index_from_tails, index_terms, tails_at
from pmcl.spaces.bosons.passes.rows import Rows
from pmcl.spaces.cut import Cut


class Traffic(NamedTuple):
    """One rank's share of a pass."""

    rows: int
    fetched: int  # Coefficients, from `sources` other ranks.
    sources: int
    served: int  # Coefficients of its own, to `readers` other ranks.
    readers: int


class Pass:
    """The action (order 2) or the error monitor (order 3), in the whole space."""

    def __init__(self, particles: int, orbitals: int, ranks: int, order: int) -> None:
        self.ranks = ranks
        self._tuples = orbital_tuples(orbitals, order)
        self._terms = index_terms(caps_for(particles, orbitals))
        self._rows = Rows(particles, orbitals, order)
        self._row_count = dimension(particles - order, orbitals)
        self._bounds = Cut(dimension(particles, orbitals), ranks).bounds()
        self._fetched_by = cache(self._count_fetched)

    def _count_fetched(self, rank: int) -> Counter[int]:
        """Coefficients by owner, from the very plan that a run gives to its scatter."""
        entries: Counter[int] = Counter()
        for start, stop in self._rows.plan(self.ranks, rank).ghost_ranges.tolist():
            first, last = np.searchsorted(self._bounds, [start, stop - 1], side="right") - 1
            pieces = np.diff(np.clip(self._bounds[first : last + 2], start, stop))
            entries.update(dict(enumerate(pieces.tolist(), int(first))))
        return +entries

    def _possible_readers(self, owners: list[int]) -> list[set[int]]:
        """Adding one tuple keeps the rows in order, so its readers of a block are consecutive."""
        first_rows = [self._rows.share(self.ranks, rank)[0] for rank in range(self.ranks)]
        tails = tails_at(np.minimum(first_rows, self._row_count - 1), self._terms)
        levels = np.arange(len(tails))
        blocks = np.array([self._bounds[owner : owner + 2] for owner in owners])
        readers: list[set[int]] = [set() for _ in owners]
        for orbitals in self._tuples:
            raised = (orbitals[:, None] >= len(tails) - levels).sum(axis=0)
            first_targets = index_from_tails(tails + raised[:, None], self._terms)
            spans = np.searchsorted(first_targets, blocks, side="right")
            for found, (low, high) in zip(readers, spans.tolist(), strict=True):
                found.update(range(max(low - 1, 0), high))
        return readers

    def traffic(self, ranks: list[int]) -> list[Traffic]:
        counts = []
        for rank, readers in zip(ranks, self._possible_readers(ranks), strict=True):
            first, end = self._rows.share(self.ranks, rank)
            fetched = self._fetched_by(rank)
            served = [entries for reader in readers if (entries := self._fetched_by(reader)[rank])]
            counts.append(
                Traffic(end - first, fetched.total(), len(fetched), sum(served), len(served))
            )
        return counts
