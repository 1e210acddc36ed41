"""The flops by which rates are counted."""

from pmcl.method.caps import Caps
from pmcl.spaces.bosons.index import caps_for, count_within, dimension
from pmcl.spaces.bosons.passes.kinds import open_counts

STAGES = 12  # Actions in a step of the order-8 integrator.


def action_flops(particles: int, orbitals: int) -> int:
    """8 P² D(N−2, M), with P = M(M+1)/2 pairs of orbitals."""
    pairs = orbitals * (orbitals + 1) // 2
    return 8 * pairs**2 * dimension(particles - 2, orbitals)


def capped_action_flops(particles: int, caps: Caps) -> int:
    """8 Σ P² over the rows, each with the P pairs that are open to it."""
    rows = count_within(caps_for(particles - 2, len(caps) + 1, caps))
    return 8 * int((open_counts(particles, caps, 2, rows) ** 2).sum())
