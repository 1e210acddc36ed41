"""The flops by which rates are counted."""

from pmcl.fock.index import dimension

STAGES = 12  # Actions in a step of the order-8 integrator.


def action_flops(particles: int, orbitals: int) -> int:
    """8 P² D(N−2, M), with P = M(M+1)/2 pairs of orbitals."""
    pairs = orbitals * (orbitals + 1) // 2
    return 8 * pairs**2 * dimension(particles - 2, orbitals)
