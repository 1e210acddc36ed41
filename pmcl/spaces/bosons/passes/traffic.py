"""Exact counts of one rank's work and messages, for any rank count, without starting the ranks."""

from dataclasses import dataclass

import numpy as np

from pmcl.spaces.bosons.index import dimension
from pmcl.spaces.bosons.passes.rows import Rows
from pmcl.spaces.cut import Cut


@dataclass(frozen=True)
class GhostCounts:
    owned: int  # coefficients
    rows: int
    rows_without_ghosts: int  # these are worked on while messages travel
    ghosts: int  # coefficients fetched, and for an action also sent back
    sources: int  # ranks that own those ghosts


def ghost_counts(
    particles: int, orbitals: int, ranks: int, rank: int, order: int = 2
) -> GhostCounts:
    """For one pass over all of C: order 2 is the action, order 3 the error monitor."""
    cut = Cut(dimension(particles, orbitals), ranks)
    plan = Rows(particles, orbitals, min(order, particles)).plan(ranks, rank)
    lengths = plan.segments[:, 1] - plan.segments[:, 0]
    sources: set[int] = set()
    for start, stop in plan.ghost_ranges.tolist():
        sources.update(range(cut.owner(start), cut.owner(stop - 1) + 1))
    return GhostCounts(
        owned=cut.edge(rank + 1) - cut.edge(rank),
        rows=int(lengths.sum()),
        rows_without_ghosts=int(lengths[~plan.in_ghosts.any(axis=1)].sum()),
        ghosts=plan.ghost_count,
        sources=len(sources),
    )


def most_ghosts(particles: int, orbitals: int, ranks: int, order: int = 2) -> int:
    """The largest ghost count among up to 16 ranks spread over the job."""
    if ranks == 1:
        return 0
    sample = np.unique(np.linspace(0, ranks - 1, 16).round().astype(int)).tolist()
    return max(ghost_counts(particles, orbitals, ranks, rank, order).ghosts for rank in sample)
