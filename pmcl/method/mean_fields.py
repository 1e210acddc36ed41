"""U_sp(x) = ∫ φs*(y) W(x, y) φp(y) dy, and the sums over it that the method needs."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from pmcl.fock.tuples import orbital_tuples, pair_sums
from pmcl.space.mesh import Mesh

# Products of orbitals are formed for this many entries at a time, so that they stay in cache.
_CHUNK_ENTRIES = 2**14


def chunks(points: int, fields: int) -> Iterator[slice]:
    length = max(_CHUNK_ENTRIES // fields, 256)
    return (slice(start, start + length) for start in range(0, points, length))


@cache
def _unpacking(orbitals: int, is_real: bool) -> np.ndarray:
    """The matrix that turns the real fields of `_packed_products` into all M² of φs* φp."""
    if is_real:
        return np.ascontiguousarray(pair_sums(orbitals).real.T)
    same = np.eye(orbitals**2)
    swapped = same.reshape(orbitals, orbitals, -1).transpose(1, 0, 2).reshape(same.shape)
    return (0.5 + 0.5j) * same + (0.5 - 0.5j) * swapped


def _packed_products(orbitals: np.ndarray) -> np.ndarray:
    """φs* φp is Hermitian in s and p, so its real plus its imaginary part holds all of it."""
    count, points = orbitals.shape
    if orbitals.dtype.kind != "c":
        first, second = orbital_tuples(count, 2).T
        return orbitals[first] * orbitals[second]
    packed = np.empty((count, count, points))
    for part in chunks(points, count**2):
        products = orbitals[:, None, part].conj() * orbitals[:, part]
        np.add(products.real, products.imag, out=packed[:, :, part])
    return packed.reshape(count**2, points)


def _times_real(matrix: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """matrix @ fields for real fields, without making them complex first."""
    if matrix.dtype.kind != "c":
        return matrix @ fields
    return (fields.T @ np.ascontiguousarray(matrix.T).view(np.float64)).view(np.complex128).T


class MeanFields:
    """Of one set of orbitals, for the W that `convolve` applies to real fields. Collective."""

    def __init__(
        self, mesh: Mesh, orbitals: np.ndarray, convolve: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.mesh, self.orbitals = mesh, orbitals
        count = len(orbitals)
        products = _packed_products(orbitals)
        self._packed = convolve(products)
        self._unpack = _unpacking(count, orbitals.dtype.kind != "c")
        by_particle = self._unpack @ mesh.inner(products, self._packed) @ self._unpack.T
        # V_ijkl = ∫∫ φi*(x) φj*(y) W φk(y) φl(x) = <φi| U_jk φl>
        self.two_body = by_particle.reshape((count,) * 4).transpose(0, 2, 3, 1).copy()

    def at(self, part: slice) -> np.ndarray:
        """U[s, p] at some of this rank's points."""
        fields = np.ascontiguousarray(_times_real(self._unpack, self._packed[:, part]))
        return fields.reshape(*self.two_body.shape[:2], fields.shape[1])

    def potential(self, one_body_density: np.ndarray) -> np.ndarray:
        """Σ ρ_sp U_sp: the Hartree potential of a density."""
        return (one_body_density.ravel() @ self._unpack).real @ self._packed

    def combined(self, weights: np.ndarray) -> np.ndarray:
        """Σ_spq weights[k, s, p, q] U_sp φq for each k."""
        count, points = self.orbitals.shape
        if self.orbitals.dtype.kind != "c" and not weights.imag.any():
            weights = weights.real
        packed = weights.transpose(3, 0, 1, 2).reshape(-1, count**2) @ self._unpack
        result = np.empty((len(weights), points), np.result_type(packed, self.orbitals))
        for part in chunks(points, len(packed)):
            potentials = (packed @ self._packed[:, part]).reshape(count, len(weights), -1)
            potentials *= self.orbitals[:, None, part]
            potentials.sum(axis=0, out=result[:, part])
        return result

    def overlaps(self, fields: np.ndarray) -> np.ndarray:
        """[k, s, p, q] = <f_k| U_sp φq>."""
        count, points = self.orbitals.shape
        total = np.zeros((len(fields) * count, len(self._packed)), dtype=np.complex128)
        for part in chunks(points, len(total)):
            products = fields[:, None, part].conj() * self.orbitals[:, part]
            total += products.reshape(len(total), -1) @ self._packed[:, part].T
        total = self.mesh.comm.sum(total * self.mesh.dv) @ self._unpack.T
        return total.reshape(len(fields), count, count, count).transpose(0, 2, 3, 1)
