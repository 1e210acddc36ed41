"""Reduced density matrices: ρ_ij = <a†i aj>, ρ_ijkl = <a†i a†j ak al>."""

from functools import cache, cached_property

import numpy as np

from pmcl.fock.tuples import tuple_numbers


@cache
def _trace_entries(orbitals: int, order: int) -> np.ndarray:
    """[t, u, j]: where <(A_t aj)† A_u aj> stands in the flattened matrix of the given order."""
    numbers = tuple_numbers(orbitals, order).reshape(-1, orbitals)
    _, representatives = np.unique(tuple_numbers(orbitals, order - 1), return_index=True)
    extended = numbers[representatives]
    return extended[:, None, :] * (numbers.max() + 1) + extended[None, :, :]


def traced(matrix: np.ndarray, particles: int, orbitals: int, order: int) -> np.ndarray:
    """The density matrix of one order less, both over sorted tuples."""
    return matrix.take(_trace_entries(orbitals, order)).sum(axis=2) / (particles - order + 1)


class Densities:
    """`one` is ρ_ij. `pairs` and `triples` are <A_t† A_u> over sorted tuples of orbitals."""

    def __init__(self, one: np.ndarray, pairs: np.ndarray, triples: np.ndarray | None = None):
        self.one = one
        self.pairs = pairs
        self.triples = triples

    @cached_property
    def two(self) -> np.ndarray:
        """ρ_ijkl."""
        orbitals = len(self.one)
        numbers = tuple_numbers(orbitals, 2).ravel()
        return self.pairs.take(numbers, 0).take(numbers, 1).reshape((orbitals,) * 4)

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
        return (self.natural.conj().T * values) @ self.natural
