"""Caps: limits on how many particles the last orbitals may hold together."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

# The most particles in orbitals 1…M−1, in 2…M−1, and so on, counted from 0.
Caps = tuple[int, ...]

# Kernels turn an index into a signed 64-bit byte offset.
LARGEST_DIMENSION = 2**58


def caps_holding(configurations: Iterable[Sequence[int]]) -> Caps:
    """The tightest caps that hold these occupations."""
    tails = (accumulate(map(int, occupations[:0:-1])) for occupations in configurations)
    return tuple(map(max, zip(*tails, strict=True)))[::-1]
