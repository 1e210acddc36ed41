"""O = Σ f_st a†s A_t C: the N − 1 particles that stay when a collision puts one out.

Each entry of O is worked out by itself, for several f at once, and none is kept. The cost is that
of the configurations and their open pairs t, times M for each f.
"""

from collections.abc import Iterator

import numpy as np

from pmcl.method.caps import Caps
from pmcl.parallel.comm import Comm
from pmcl.parallel.compiling import compiled
from pmcl.spaces import simd
from pmcl.spaces.bosons.index import (
    by_level,
    caps_for,
    count_within,
    index_terms,
    raised,
    walk_from,
)
from pmcl.spaces.bosons.walks import advance, last_open
from pmcl.spaces.cut import Cut
from pmcl.spaces.ghosts import Neighbourhood
from pmcl.spaces.simd import COMPLEX_BYTES, LANES, address_of

_AT_ONCE = 2048
_WIDTH = 2 * LANES


@compiled
def _list_terms(
    tails: np.ndarray,
    limits: np.ndarray,
    terms: np.ndarray,
    row: np.ndarray,
    moves: np.ndarray,
    found: np.ndarray,
    weights: np.ndarray,
) -> int:
    """<n|a†s A_t|C> = weight × C[index] for one n. Each line of `found` is (s P + t, index)."""
    orbitals, count = len(terms), 0
    pairs = orbitals * (orbitals + 1) // 2
    # The particle must come from beyond every cap that n exceeds.
    earliest = 0
    for level in range(orbitals - 1, 0, -1):
        if tails[level] > limits[level]:
            earliest = orbitals - level
    for s in range(earliest, orbitals):
        in_s = tails[orbitals - s] - tails[orbitals - s - 1]
        if in_s == 0:
            continue
        index = 0
        for level in range(1, orbitals + 1):
            row[level] = tails[level] - (level >= orbitals - s)
        for level in range(1, orbitals):
            index += terms[level, row[level]]
        last, last_two = last_open(row, limits, orbitals, 1), last_open(row, limits, orbitals, 2)
        for orbital in range(1, last + 1):
            at, tail = terms[orbitals - orbital], row[orbitals - orbital]
            moves[0, orbital] = moves[0, orbital - 1] + at[tail + 1] - at[tail]
            if orbital <= last_two:
                moves[1, orbital] = moves[1, orbital - 1] + at[tail + 2] - at[tail + 1]
        for p in range(last_two + 1):
            line = s * pairs + p * orbitals - p * (p + 1) // 2
            with_p = row[orbitals - p] - row[orbitals - p - 1] + 1
            for q in range(p, last + 1):
                with_q = row[orbitals - q] - row[orbitals - q - 1] + 1 + (p == q)
                found[count, 0], found[count, 1] = line + q, index + moves[0, q] + moves[1, p]
                weights[count] = np.sqrt(float(in_s) * with_p * with_q)
                count += 1
    return count


@compiled
def fill_outgoing(
    tails: np.ndarray,
    own_limits: np.ndarray,
    limits: np.ndarray,
    terms: np.ndarray,
    unit: int,
    places: np.ndarray,
    is_touched: np.ndarray,
    source: np.ndarray,
    factors: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[n, α] = Σ factors[s P + t, α] <n|a†s A_t|C>, for the next n from `tails` on.

    With `places`, the source is a `Neighbourhood`. With `is_touched`, its units are only marked.
    """
    orbitals = len(terms)
    most = orbitals**2 * (orbitals + 1) // 2
    row, moves = np.zeros(orbitals + 1, np.int64), np.zeros((2, orbitals), np.int64)
    found, weights = np.empty((most, 2), np.int64), np.empty(most)
    values = np.empty((most, 4))
    for entry in range(len(out)):
        count = _list_terms(tails, limits, terms, row, moves, found, weights)
        advance(tails, own_limits, orbitals, 1)
        for term in range(count):
            index = found[term, 1]
            if len(is_touched):
                is_touched[index // unit] = True
                continue
            value = source[places[index // unit] + index % unit if len(places) else index]
            values[term, 0] = values[term, 1] = value.real * weights[term]
            values[term, 2] = values[term, 3] = value.imag * weights[term]
        for at in range(0, out.shape[1] * COMPLEX_BYTES, _WIDTH * COMPLEX_BYTES):
            first = second = first_by_i = second_by_i = simd.zeros()
            for term in range(count):
                line = address_of(factors) + found[term, 0] * factors.strides[0] + at
                low, high = simd.load(line), simd.load(line + LANES * COMPLEX_BYTES)
                real = simd.load_repeated(address_of(values) + term * 32)
                imaginary = simd.load_repeated(address_of(values) + term * 32 + COMPLEX_BYTES)
                first, second = (
                    simd.add_scaled(first, low, real),
                    simd.add_scaled(second, high, real),
                )
                first_by_i = simd.add_scaled(first_by_i, low, imaginary)
                second_by_i = simd.add_scaled(second_by_i, high, imaginary)
            target = address_of(out) + entry * out.strides[0] + at
            simd.store(target, simd.add(first, simd.times_i(first_by_i)))
            simd.store(target + LANES * COMPLEX_BYTES, simd.add(second, simd.times_i(second_by_i)))


class Outgoing:
    """For a space of two or more particles. Building and using it is collective."""

    def __init__(self, particles: int, caps: Caps, comm: Comm) -> None:
        self._particles, self._caps = particles, caps
        self._own_caps = raised(caps_for(particles - 2, len(caps) + 1, caps), 1, particles - 1)
        size = count_within(self._own_caps)
        self._range = size * comm.rank // comm.size, size * (comm.rank + 1) // comm.size
        self._cut, self._near = Cut(count_within(caps), comm.size), None
        if comm.size > 1:
            is_touched = np.zeros(self._cut.units, dtype=bool)
            nothing = np.zeros((0, 0), dtype=np.complex128)
            for _ in self._pieces(is_touched, nothing.ravel(), nothing):
                pass
            self._near = Neighbourhood(comm, self._cut, is_touched)

    def pieces(self, vector: np.ndarray, factors: np.ndarray) -> Iterator[np.ndarray]:
        """This rank's entries [n, α] of O, a few n at a time, for factors[α, s P + t]."""
        if self._near:
            vector = self._near.fetch(vector, np.empty(self._near.size, dtype=np.complex128))
        padded = np.zeros((factors.shape[1], len(factors) + -len(factors) % _WIDTH), np.complex128)
        padded[:, : len(factors)] = factors.T
        pieces = self._pieces(np.zeros(0, dtype=bool), vector, padded)
        return (piece[:, : len(factors)] for piece in pieces)

    def _pieces(
        self, is_touched: np.ndarray, source: np.ndarray, factors: np.ndarray
    ) -> Iterator[np.ndarray]:
        first, end = self._range
        walk = walk_from(first, self._own_caps, self._particles - 1)
        places = self._near.places if self._near else np.zeros(0, dtype=np.int64)
        index = by_level(self._caps), index_terms(self._caps), self._cut.unit, places
        for start in range(first, end, _AT_ONCE):
            out = np.empty((min(_AT_ONCE, end - start), factors.shape[1]), dtype=np.complex128)
            fill_outgoing(*walk, *index, is_touched, source, factors, out)
            yield out
