"""Reduced density matrices: ρ_ij = <a†i aj>, ρ_ijkl = <a†i a†j ak al>."""

from functools import cached_property

import numpy as np

from pmcl.fock.pairs import partial_trace
from pmcl.fock.tuples import extended_tuples, tuple_numbers


def traced(matrix: np.ndarray, particles: int, orbitals: int, order: int) -> np.ndarray:
    """The density matrix of one order less, both over sorted tuples."""
    return partial_trace(matrix, extended_tuples(orbitals, order - 1), 1 / (particles - order + 1))


class Densities:
    """`one` is ρ_ij, `two` ρ_ijkl. `pairs` and `triples` are <A_t† A_u> over sorted tuples."""

    def __init__(self, one: np.ndarray, pairs: np.ndarray, triples: np.ndarray | None = None):
        self.one, self.pairs, self.triples = one, pairs, triples
        numbers = tuple_numbers(len(one), 2)
        self.two = pairs.take(numbers, 1).take(numbers, 0)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh(self.one if self.one.imag.any() else self.one.real)
        return np.maximum(values[::-1], 0.0), vectors[:, ::-1].conj().T

    @property
    def occupations(self) -> np.ndarray:
        """The eigenvalues of ρ_ij, descending."""
        return self._spectrum[0]

    @property
    def natural(self) -> np.ndarray:
        """Natural orbital k is Σ_j natural[k, j] φ_j, and ρ = natural† diag(n) natural."""
        return self._spectrum[1]

    def function_of_one(self, values: np.ndarray) -> np.ndarray:
        """The matrix with the eigenvectors of ρ_ij and these values in place of the occupations."""
        return (self.natural.T.conj() * values).dot(self.natural)
