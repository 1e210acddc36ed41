"""The combinatorial number system: index = Σ_{k=1}^{M−1} C(s_k + k − 1, k).

s_k, a *tail*, is the number of particles in the last k orbitals. The index does not depend on N,
so the configurations with at most d particles outside orbital 0 are the first `dimension(d, M)`.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import comb

import numpy as np

# Kernels turn an index into a signed 64-bit byte offset.
LARGEST_DIMENSION = 2**58


def dimension(particles: int, orbitals: int) -> int:
    """C(N + M − 1, N): the number of ways to put N bosons into M orbitals."""
    return comb(particles + orbitals - 1, orbitals - 1) if particles >= 0 else 0


def index_of(occupations: Sequence[int]) -> int:
    """The position of one configuration. |N, 0, …, 0> is at 0."""
    index = tail = 0
    for level, occupation in enumerate(reversed(occupations[1:]), start=1):
        tail += int(occupation)
        index += comb(tail + level - 1, level)
    return index


@lru_cache(maxsize=16)
def index_terms(orbitals: int, largest_tail: int) -> np.ndarray:
    """terms[k, s] = C(s + k − 1, k), what a tail s_k = s adds to the index."""
    terms = np.zeros((orbitals, largest_tail + 2), dtype=np.int64)
    terms[0, 1:] = 1
    for level in range(1, orbitals):
        np.cumsum(terms[level - 1], out=terms[level])
    return terms


def tails_at(indices: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """tails[k, i] = s_k of configuration indices[i], with s_0 = 0."""
    remainder = np.array(indices, dtype=np.int64)
    tails = np.zeros((len(terms), len(remainder)), dtype=np.int64)
    for level in range(len(terms) - 1, 0, -1):
        tails[level] = np.searchsorted(terms[level], remainder, side="right") - 1
        remainder -= terms[level, tails[level]]
    return tails


def index_from_tails(tails: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The inverse of `tails_at`, for tails of any shape (M, …)."""
    index = np.zeros(tails.shape[1:], dtype=np.int64)
    for level in range(1, len(tails)):
        index += terms[level, tails[level]]
    return index
