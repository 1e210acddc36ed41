"""Reduced density matrices: ρ_ij = <a†i aj>, ρ_ijkl = <a†i a†j ak al>."""

from functools import cached_property

import numpy as np

from pmcl.parallel.comm import Comm
from pmcl.spaces.bosons.pairs import partial_trace
from pmcl.spaces.bosons.tuples import extended_tuples, orbital_tuples, tuple_numbers


def traced(matrix: np.ndarray, particles: int, orbitals: int, order: int) -> np.ndarray:
    """The density matrix of one order less, both over sorted tuples."""
    return partial_trace(matrix, extended_tuples(orbitals, order - 1), 1 / (particles - order + 1))


class Densities:
    """`one` is ρ_ij, `two` ρ_ijkl. `pairs` and `triples` are <A_t† A_u> over sorted tuples.

    Where there are few rows, `amplitudes` stands in for the pairs: see `few_rows`.
    """

    def __init__(
        self,
        one: np.ndarray,
        pairs: np.ndarray | None = None,
        triples: np.ndarray | None = None,
        amplitudes: np.ndarray | None = None,
    ) -> None:
        self.one, self.triples, self.amplitudes = one, triples, amplitudes
        if pairs is not None:
            self.pairs = pairs

    @classmethod
    def of_amplitudes(cls, amplitudes: np.ndarray, particles: int) -> "Densities":
        singles = amplitudes.reshape(-1, amplitudes.shape[-1])
        return cls(singles.conj().T @ singles / (particles - 1), amplitudes=amplitudes)

    @classmethod
    def mean_of(cls, each: "list[Densities]") -> "Densities":
        one = np.mean([d.one for d in each], 0)
        if rows := [d.amplitudes for d in each if d.amplitudes is not None]:
            return cls(one, amplitudes=np.concatenate(rows) / len(each) ** 0.5)
        return cls(one, np.mean([d.pairs for d in each], 0))

    @cached_property
    def pairs(self) -> np.ndarray:
        assert self.amplitudes is not None
        rows = self.amplitudes[:, *orbital_tuples(len(self.one), 2).T]
        return rows.conj().T @ rows

    @cached_property
    def two(self) -> np.ndarray:
        numbers = tuple_numbers(len(self.one), 2)
        return self.pairs.take(numbers, 1).take(numbers, 0)

    def times_pairs(self, values: np.ndarray) -> np.ndarray:
        """[kl, …] = Σ_ij values[ij, …] ρ_ijkl, with each two indices as one."""
        if self.amplitudes is None:
            return self.two.reshape(len(values), -1).T @ values
        rows = self.amplitudes.reshape(-1, len(values))
        return rows.T @ (rows.conj() @ values)

    def pair_mean(self, matrix: np.ndarray) -> float:
        """Σ ρ_ijkl a_il a_jk, for a Hermitian a."""
        if self.amplitudes is None:
            return float(np.einsum("ijkl,il,jk", self.two, matrix, matrix).real)
        return float(np.vdot(self.amplitudes, matrix @ self.amplitudes @ matrix.T).real)

    def pair_occupations(self) -> np.ndarray:
        """The eigenvalues of ρ_ij,kl, but for some that are zero."""
        if self.amplitudes is None:
            return np.linalg.eigvalsh(self.two.reshape(self.one.size, -1))
        return np.linalg.svd(self.amplitudes.reshape(-1, self.one.size), compute_uv=False) ** 2

    def agreed(self, comm: Comm) -> "Densities":
        """With the same natural orbitals on all ranks, whatever their processors. Collective."""
        if comm.size > 1:
            self._spectrum = comm.once(lambda: self._spectrum)
        return self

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
