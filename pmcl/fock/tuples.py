"""Sorted tuples of orbitals, p ≤ q ≤ …: bosonic operators don't care about the order."""

from functools import cache
from itertools import combinations_with_replacement, permutations

import numpy as np


@cache
def orbital_tuples(orbitals: int, order: int) -> np.ndarray:
    """One tuple per row. Those with fewer entries outside orbital 0 come first."""
    return np.array(list(combinations_with_replacement(range(orbitals), order)), dtype=np.int64)


@cache
def tuple_numbers(orbitals: int, order: int) -> np.ndarray:
    """numbers[p, q, …] = the row of `orbital_tuples` that holds those orbitals."""
    tuples = orbital_tuples(orbitals, order)
    numbers = np.empty((orbitals,) * order, dtype=np.int64)
    for shuffle in permutations(range(order)):
        numbers[tuple(tuples[:, shuffle].T)] = np.arange(len(tuples))
    return numbers


@cache
def pair_sums(orbitals: int) -> np.ndarray:
    """The (pairs, M²) matrix that adds entries pq and qp into their pair."""
    numbers = tuple_numbers(orbitals, 2).ravel()
    return (np.arange(numbers.max() + 1)[:, None] == numbers).astype(np.complex128)


def pair_matrix(two_body: np.ndarray) -> np.ndarray:
    """W with ½ Σ V_ijkl a†i a†j ak al = Σ W_(ij),(kl) (ai aj)† (ak al), summed over pairs."""
    orbitals = len(two_body)
    sums = pair_sums(orbitals)
    return 0.5 * (sums @ two_body.reshape(orbitals**2, -1) @ sums.T)


def one_body_as_two_body(one_body: np.ndarray, particles: int) -> np.ndarray:
    """A V_ijkl that acts on N ≥ 2 particles as Σ h_il a†i al does."""
    identity = np.eye(len(one_body)) * (2 / (particles - 1))
    return one_body[:, None, None, :] * identity[None, :, :, None]
