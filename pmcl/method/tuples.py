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
def orderings(orbitals: int, order: int) -> np.ndarray:
    """In how many orders each sorted tuple can be written."""
    return np.bincount(tuple_numbers(orbitals, order).ravel())


@cache
def pair_sums(orbitals: int) -> np.ndarray:
    """The (pairs, M²) matrix that adds entries pq and qp into their pair."""
    numbers = tuple_numbers(orbitals, 2).ravel()
    return (np.arange(numbers.max() + 1)[:, None] == numbers).astype(np.complex128)


@cache
def extended_tuples(orbitals: int, order: int) -> np.ndarray:
    """[t, j]: the number of tuple t with orbital j added, among the tuples of one order more."""
    numbers = tuple_numbers(orbitals, order + 1)
    return np.ascontiguousarray(numbers[tuple(orbital_tuples(orbitals, order).T)])
