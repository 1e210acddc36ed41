"""Reduced density matrices: ρ_ij = <a†i aj>, ρ_ijkl = <a†i a†j ak al>."""

import numpy as np
from scipy.linalg.lapack import dsyevd, zheevd

from pmcl.fock.pairs import partial_trace
from pmcl.fock.tuples import extended_tuples, tuple_numbers


def traced(matrix: np.ndarray, particles: int, orbitals: int, order: int) -> np.ndarray:
    """The density matrix of one order less, both over sorted tuples."""
    return partial_trace(matrix, extended_tuples(orbitals, order - 1), 1 / (particles - order + 1))


class Densities:
    """`one` is ρ_ij and `two` is ρ_ijkl. `pairs` and `triples` are <A_t† A_u> over sorted tuples.

    `occupations` descend. Natural orbital k is Σ_j natural[k, j] φ_j, and
    ρ = natural† diag(occupations) natural.
    """

    def __init__(self, one: np.ndarray, pairs: np.ndarray, triples: np.ndarray | None = None):
        self.one, self.pairs, self.triples = one, pairs, triples
        numbers = tuple_numbers(len(one), 2)
        self.two = pairs.take(numbers, 1).take(numbers, 0)
        # Unlike NumPy's wrapper, LAPACK lets the NaN of an unstable trial step pass.
        values, vectors, _ = zheevd(-one) if np.count_nonzero(one.imag) else dsyevd(-one.real)
        self.occupations: np.ndarray = np.maximum(-values, 0.0)
        self.natural: np.ndarray = vectors.T.conj()

    def function_of_one(self, values: np.ndarray) -> np.ndarray:
        """The matrix with the eigenvectors of ρ_ij and these values in place of the occupations."""
        return (self.natural.T.conj() * values).dot(self.natural)
