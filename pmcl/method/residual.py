"""The residual (H − i∂t)Φ where one particle has left the orbitals: Σ F_spq ⊗ (N − 1 particles).

    F_spq = Q U_sp φq
    S_kij,spq = ρ_ijskpq + δ_ks ρ_ijpq − [B† (2R − RρR) B]_kij,spq,      B_r,spq = ρ_rspq

S, the overlap of the remaining particles' states, is symmetric in p and q. So F is summed over
both orders, and indexed by s and the pair.
"""

from functools import lru_cache

import numpy as np

from pmcl.fock.densities import Densities
from pmcl.fock.tuples import extended_tuples, tuple_numbers
from pmcl.method.regularisation import empty_occupation, inverse_occupations


@lru_cache(maxsize=1)
def _triple_entries(orbitals: int) -> np.ndarray:
    """[(k, ij), (s, pq)]: where ρ_ijskpq stands in the flattened matrix over sorted triples."""
    with_third = extended_tuples(orbitals, 2)
    triples = with_third.max() + 1
    entries = with_third[None, :, :, None] * triples + with_third.T[:, None, None, :]
    return entries.reshape(with_third.size, with_third.size)


class RemainderOverlaps:
    """The three terms of S. `empty` is the δ of R."""

    def __init__(self, densities: Densities, empty: float | None = None) -> None:
        count, occupations = len(densities.one), densities.occupations
        self.pairs = densities.pairs
        self.triples = None
        if densities.triples is not None:
            self.triples = densities.triples.take(_triple_entries(count))
        # RρR is never formed: with a nearly empty orbital it would lose every digit.
        inverse = inverse_occupations(occupations, empty or empty_occupation(occupations.sum()))
        weights = np.sqrt(2 * inverse - inverse**2 * occupations)
        coupling = densities.pairs[tuple_numbers(count, 2)].reshape(count, -1)
        # The third term is followed† followed: what the orbitals' own motion takes up.
        self.followed = weights[:, None] * (densities.natural @ coupling)

    def weigh(self, rows: np.ndarray) -> np.ndarray:
        """rows @ S."""
        result = (rows.reshape(-1, len(self.pairs)) @ self.pairs).reshape(rows.shape)
        result -= rows @ self.followed.conj().T @ self.followed
        return result if self.triples is None else result + rows @ self.triples
