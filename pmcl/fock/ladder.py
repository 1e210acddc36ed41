"""Moves coefficients between spaces of other depth, M or N. No rank gathers them."""

from bisect import bisect_left

import numpy as np

from pmcl.fock.index import dimension, index_from_tails, index_terms, tails_at
from pmcl.fock.space import FockSpace
from pmcl.parallel.comm import Comm

_INDICES_AT_ONCE = 2**16


def resize(
    space: FockSpace, vector: np.ndarray, orbitals: int | None = None, depth: int | None = None
) -> tuple[FockSpace, np.ndarray]:
    """The vector in a space with other limits. What is new is zero, and what is cut off is lost.

    Orbitals are added and removed at the end. Nothing is normalised.
    """
    orbitals = orbitals or space.orbitals
    new = FockSpace(space.particles, orbitals, space.comm, space.depth if depth is None else depth)
    if orbitals == space.orbitals:
        if new.depth == space.depth:
            return space, vector
        return new, _recut(space.comm, vector, space.bounds, new.bounds)
    if orbitals > space.orbitals:
        embedding = _Embedding(space.orbitals, new)
        result = new.zeros()
        result[embedding.places()] = _recut(space.comm, vector, space.bounds, embedding.bounds)
        return new, result
    embedding = _Embedding(orbitals, space)
    return new, _recut(space.comm, vector[embedding.places()], embedding.bounds, new.bounds)


def annihilate(
    space: FockSpace, vector: np.ndarray, weights: np.ndarray
) -> tuple[FockSpace, np.ndarray]:
    """Σ_k weights_k a_k vector, in the space of N − 1 particles."""
    # A particle more in orbital 0 leaves the index as it is, so a†0 a_k does the work.
    to_first = np.zeros((space.orbitals, space.orbitals), dtype=np.complex128)
    to_first[0] = weights
    moved = space.apply_one_body(to_first, vector)
    in_first = space.occupation_polynomial(np.eye(space.orbitals)[0])
    moved /= np.sqrt(np.maximum(in_first, 1, out=in_first), out=in_first)
    fewer = FockSpace(space.particles - 1, space.orbitals, space.comm, space.depth)
    return fewer, _recut(space.comm, moved, space.bounds, fewer.bounds)


def _recut(comm: Comm, values: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """From one cut of an index into blocks to another, which may end sooner or later."""

    def parts(array: np.ndarray, mine: np.ndarray, theirs: np.ndarray) -> dict[int, np.ndarray]:
        edges = np.clip(theirs - mine[comm.rank], 0, len(array))
        ranks = np.flatnonzero(np.diff(edges)).tolist()
        return {rank: array[edges[rank] : edges[rank + 1]] for rank in ranks}

    result = np.zeros(new[comm.rank + 1] - new[comm.rank], dtype=np.complex128)
    values = np.ascontiguousarray(values, dtype=np.complex128)
    comm.exchange(parts(values, old, new), parts(result, new, old))
    return result


class _Embedding:
    """Where the configurations of fewer orbitals lie in a larger space. Their order is kept."""

    def __init__(self, orbitals: int, large: FockSpace) -> None:
        self._large = large
        self._terms = index_terms(large.orbitals, large.depth)
        self._orbitals = orbitals
        everything = range(dimension(large.depth, orbitals))
        self._start = bisect_left(
            everything, large.start, key=lambda index: self._images(index, index + 1)[0]
        )
        # The cut of the small index that matches the large space's cut.
        self.bounds = np.array([*large.comm.allgather(self._start), len(everything)])

    def _images(self, start: int, stop: int) -> np.ndarray:
        tails = tails_at(np.arange(start, stop), self._terms[: self._orbitals])
        return index_from_tails(tails, self._terms[self._large.orbitals - self._orbitals :])

    def places(self) -> np.ndarray:
        """Their positions in this rank's part of the large space."""
        stop = int(self.bounds[self._large.comm.rank + 1])
        places = np.empty(stop - self._start, dtype=np.int64)
        for at in range(0, len(places), _INDICES_AT_ONCE):
            first = self._start + at
            images = self._images(first, min(first + _INDICES_AT_ONCE, stop))
            places[at : at + _INDICES_AT_ONCE] = images - self._large.start
        return places
