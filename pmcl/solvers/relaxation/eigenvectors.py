"""The lowest eigenvectors of H in fixed orbitals, by Davidson's method on the distributed C."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import fsum

import numpy as np

from pmcl.method.configurations import (
    ConfigurationSpace,
)
from pmcl.solvers.footprint import basis_length


@dataclass(frozen=True)
class Eigenvectors:
    energies: np.ndarray
    vectors: np.ndarray  # one row each
    residual: float  # ‖HC − EC‖ of the last one


def _diagonalise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)


class Davidson:
    """Real operators and guesses give real vectors. `solve` is collective."""

    def __init__(self, space: ConfigurationSpace, roots: int, energy_scale: float) -> None:
        self._space, self._roots = space, roots
        self._energy_scale = energy_scale
        length = min(basis_length(space.size, roots), space.size)
        self._basis = np.empty((length, space.local_size), dtype=np.complex128)
        self._images = np.empty_like(self._basis)
        self._projected = np.zeros((length, length), dtype=np.complex128)

    def solve(
        self,
        action: Callable[[np.ndarray, np.ndarray], object],
        diagonal: np.ndarray,
        guesses: Iterable[np.ndarray],
        tolerance: float,
        most: int,
    ) -> Eigenvectors:
        """Refines up to two guesses per root, with at most `most` actions more."""
        space, roots = self._space, self._roots
        self._action, self._count = action, 0
        for guess in guesses:
            if self._count < len(self._basis):
                self._append(guess)
        root, previous = 0, np.zeros(0)
        while True:
            projected = self._projected[: self._count, : self._count]
            energies, mixing = space.comm.once(_diagonalise, projected)
            residual = mixing[:, root] @ self._images[: self._count]
            residual -= (energies[root] * mixing[:, root]) @ self._basis[: self._count]
            size = space.norm(residual)
            if size > tolerance and most > 0 and self._count < space.size:
                if self._count == len(self._basis):
                    mixing = self._restart(mixing, previous)
                previous, most = mixing[:, root], most - 1
                # The shift keeps the correction from being the vector itself where H is diagonal.
                residual /= np.abs(diagonal - energies[root]) + 0.1 * self._energy_scale
                if self._append(residual):
                    continue
            root += 1
            if root == roots:
                del residual
                vectors = mixing[:, :roots].T @ self._basis[: self._count]
                return Eigenvectors(energies[:roots], vectors, size)

    def _append(self, vector: np.ndarray) -> bool:
        """Adds what is new in a vector. False if nothing is."""
        count = self._count
        self._basis[count] = vector
        vector, earlier = self._basis[count], self._basis[:count]
        for _ in range(3):
            overlaps = self._overlaps(count + 1, vector)
            whole = overlaps[count].real
            # Unlike a sum in BLAS, this one is the same to the last bit on every processor.
            rest = whole - fsum(overlaps[:count].real ** 2 + overlaps[:count].imag ** 2)
            vector -= overlaps[:count] @ earlier
            # Where little is left, rounding errors are much of it, and it takes another pass.
            if rest > 0.1 * whole:
                break
        else:
            return False
        vector *= rest**-0.5
        self._action(vector, self._images[count])
        column = self._overlaps(count + 1, self._images[count])
        self._projected[: count + 1, count] = column
        self._projected[count, : count + 1] = column.conj()
        self._count += 1
        return True

    def _overlaps(self, count: int, vector: np.ndarray) -> np.ndarray:
        return self._space.comm.sum((self._basis[:count] @ vector.conj()).conj())

    def _restart(self, mixing: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Keeps the lowest vectors and the last step, as conjugate gradients would."""
        length = self._count
        lowest = max(self._roots, length // 3)
        step = np.zeros(length, dtype=np.result_type(mixing, previous))
        step[: len(previous)] = previous
        kept = self._space.comm.once(np.linalg.qr, np.column_stack((mixing[:, :lowest], step)))[0]
        self._count = count = kept.shape[1]
        for start in range(0, self._space.local_size, 4096):
            for rows in self._basis[:, start : start + 4096], self._images[:, start : start + 4096]:
                rows[:count] = kept.T @ rows
        self._projected[:count, :count] = kept.conj().T @ self._projected @ kept
        return kept.conj().T @ mixing[:, :lowest]
