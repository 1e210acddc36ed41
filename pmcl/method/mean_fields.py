"""U_sp(x) = ∫ φs*(y) W(x, y) φp(y) dy, and the sums over it that the method needs.

U is Hermitian in s and p, so it takes M² real convolutions, or M(M + 1)/2 for real orbitals.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from pmcl.fock.tuples import orbital_tuples, pair_sums, tuple_numbers
from pmcl.method import kernels
from pmcl.space.mesh import Mesh

# Arrays over the grid are worked on this many entries at a time, so that they stay in cache.
_CHUNK_ENTRIES = 2**14


def chunks(points: int, fields: int) -> Iterator[slice]:
    length = max(_CHUNK_ENTRIES // fields, 128)
    return (slice(start, min(start + length, points)) for start in range(0, points, length))


def _complex(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, dtype=np.complex128)


class MeanFields:
    """Of one set of orbitals, for the W that `convolve` applies to real fields. Collective."""

    def __init__(
        self, mesh: Mesh, orbitals: np.ndarray, convolve: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.mesh, self.orbitals = mesh, orbitals
        self._is_real = orbitals.dtype.kind != "c"
        count = len(orbitals)
        if self._is_real:
            first, second = orbital_tuples(count, 2).T
            products = orbitals[first] * orbitals[second]
        else:
            products = kernels.packed_products(_complex(orbitals))
        self._fields = np.ascontiguousarray(convolve(products))
        overlaps = mesh.inner(products, self._fields)
        # V_ijkl = ∫∫ φi*(x) φj*(y) W φk(y) φl(x) = <φi|U_jk φl>
        self.two_body: np.ndarray
        if self._is_real:
            pairs = tuple_numbers(count, 2)
            self.two_body = overlaps[pairs[:, None, None, :], pairs[None, :, :, None]]
        else:
            self.two_body = kernels.two_body_from_packed(overlaps, count)

    @cached_property
    def _packed(self) -> np.ndarray:
        if self._is_real:
            return self._fields[tuple_numbers(len(self.orbitals), 2).ravel()]
        return self._fields

    def potential(self, one_body_density: np.ndarray) -> np.ndarray:
        """Σ ρ_sp U_sp: the Hartree potential of a density."""
        return (one_body_density.real - one_body_density.imag).ravel() @ self._packed

    def combined(self, weights: np.ndarray, constants: np.ndarray | None = None) -> np.ndarray:
        """Σ_spq weights[k, s, p, q] U_sp φq + Σ_q constants[k, q] φq for each k."""
        if not self._is_real:
            packed = self._fields
        elif constants is None and not weights.imag.any():
            return self._combined_real(weights.real)
        else:
            packed = self._packed
        if constants is None:
            constants = np.zeros((len(weights), len(self.orbitals)))
        return kernels.weighted_sum(
            _complex(weights), _complex(constants), packed, _complex(self.orbitals)
        )

    def _combined_real(self, weights: np.ndarray) -> np.ndarray:
        count, points = self.orbitals.shape
        on_pairs = weights.transpose(3, 0, 1, 2).reshape(-1, count**2) @ pair_sums(count).real.T
        result = np.empty((len(weights), points))
        for part in chunks(points, len(on_pairs)):
            potentials = (on_pairs @ self._fields[:, part]).reshape(count, len(weights), -1)
            potentials *= self.orbitals[:, None, part]
            potentials.sum(axis=0, out=result[:, part])
        return result

    def overlaps(self, fields: np.ndarray) -> np.ndarray:
        """[k, s, p, q] = <f_k|U_sp φq>."""
        count, points = self.orbitals.shape
        total = np.zeros((len(fields) * count, count**2), dtype=np.complex128)
        for part in chunks(points, len(total)):
            products = fields[:, None, part].conj() * self.orbitals[:, part]
            total += products.reshape(len(total), -1) @ self._packed[:, part].T
        packed = self.mesh.comm.sum(total * self.mesh.dv).reshape(len(fields), count, count, count)
        packed = packed.transpose(0, 2, 3, 1)
        return (0.5 + 0.5j) * packed + (0.5 - 0.5j) * packed.transpose(0, 2, 1, 3)

    def outgoing(self) -> Iterator[np.ndarray]:
        """F[s, pair] = Q U_sp φq, summed over the pair's orders, a few points at a time."""
        count, points = self.orbitals.shape
        orbitals = _complex(self.orbitals)
        inside = (self.two_body.reshape(count**2, -1) @ -pair_sums(count).T).reshape(count, -1).T
        for part in chunks(points, len(inside)):
            fields = (inside @ orbitals[:, part]).reshape(count, -1, part.stop - part.start)
            kernels.outgoing(self._packed, orbitals, part.start, fields)
            yield fields
