"""Two or three bosons in many orbitals, where nothing with four orbital indices is affordable.

There are only 1 or M rows K of N − 2 particles. So X[K, p, q] = <K|a_p a_q|C> is small, every rank
holds it, and ρ_ijkl = Σ_K X*[K, i, j] X[K, k, l] need never be formed.
"""

from math import factorial

import numpy as np

from pmcl.method import mean_fields
from pmcl.method.tuples import orderings, tuple_numbers


def has_few_rows(particles: int, orbitals: int) -> bool:
    return particles in (2, 3) and orbitals >= mean_fields.MANY_ORBITALS


class PairAmplitudes:
    """Between the whole of C and X."""

    def __init__(self, particles: int, orbitals: int) -> None:
        # Sorted tuples of N orbitals come in the order of the index.
        self._indices = tuple_numbers(orbitals, particles).reshape(-1, orbitals, orbitals)
        self._weights = np.sqrt(factorial(particles) / orderings(orbitals, particles))

    def of(self, coefficients: np.ndarray) -> np.ndarray:
        return (coefficients * self._weights)[self._indices]

    def created(self, amplitudes: np.ndarray) -> np.ndarray:
        """Σ amplitudes[K, p, q] a†p a†q |K>: the adjoint of `of`."""
        indices, values = self._indices.ravel(), amplitudes.ravel()
        sums = np.bincount(indices, values.real) + 1j * np.bincount(indices, values.imag)
        return sums * self._weights
