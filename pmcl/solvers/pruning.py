"""Keeps the depth of C just beyond the shells that hold anything."""

import mmap

import numpy as np

from pmcl.fock.index import dimension
from pmcl.fock.ladder import resize
from pmcl.fock.shells import norms_from_shell
from pmcl.fock.space import FockSpace
from pmcl.method.state import State
from pmcl.solvers.footprint import coefficient_bytes

# A collision moves two shells on. Twice that is kept in hand.
MARGIN = 4
# Below this size a pass over C costs less than the Python around it.
_SMALL = 1000
_WORTHWHILE_SHARE = 0.7


def depth_to_keep(space: FockSpace, wanted: int) -> int:
    """`wanted`, or the whole depth where pruning would save next to nothing."""
    kept = dimension(min(wanted, space.particles), space.orbitals)
    worthwhile = space.full_size > _SMALL and kept <= _WORTHWHILE_SHARE * space.full_size
    return wanted if worthwhile else space.particles


def deeper(space: FockSpace) -> int:
    return depth_to_keep(space, space.depth + max(2, space.depth // 8))


def with_depth(state: State, depth: int) -> State:
    space, coefficients = resize(state.space, state.coefficients, depth=depth)
    return State(state.mesh, space, coefficients, state.orbitals)


def pruned(state: State, negligible: float) -> State:
    """Cut a margin beyond the last shells that together hold more than `negligible`."""
    filled = np.count_nonzero(norms_from_shell(state.space, state.coefficients) > negligible)
    return with_depth(state, depth_to_keep(state.space, int(filled) - 1 + MARGIN))


def coupling_past_edge(space: FockSpace, operator: np.ndarray) -> float:
    """An upper estimate of how strongly the operator takes the last two shells out of the space."""
    if not space.is_pruned:
        return 0.0
    count, inner, outer = space.orbitals, space.particles - space.depth + 1, space.depth + 2
    # Pairs come with none, one, then two particles outside orbital 0.
    one_out = np.linalg.norm(operator[1:count, 0]) * (inner**3 * outer) ** 0.5
    two_out = np.linalg.norm(operator[count:, 0]) * inner * outer
    second_out = np.linalg.norm(operator[count:, 1:count]) * (inner * outer**3) ** 0.5
    return space.comm.bcast(float(one_out + two_out + second_out))


def edge_norms(space: FockSpace, vector: np.ndarray) -> tuple[float, float]:
    """The norm of the last two shells, and of the whole margin."""
    starts = [space.local_start_of_shell(space.depth + 1 - shells) for shells in (2, MARGIN)]
    squares = np.array([np.vdot(vector[start:], vector[start:]).real for start in starts])
    edge, margin = np.sqrt(space.comm.sum(squares)).tolist()
    return edge, margin


class Reserve:
    """Holds the memory that a pruned state will need if it spreads.

    A run that has started then cannot be killed days later for memory that others took meanwhile.
    """

    def __init__(self, memory: int | None) -> None:
        """Nothing is held unless `memory`, in bytes per rank, is known to have room."""
        self._memory = memory
        self._held: mmap.mmap | None = None

    def release(self) -> None:
        self._held = None

    def fit_to(self, space: FockSpace, depth: int, vectors: float) -> None:
        """Call this before a solver with so many vectors takes a state to that depth."""
        if self._memory is None or not hasattr(mmap, "MAP_POPULATE"):
            return
        whole, used = (
            coefficient_bytes(max(particles, 1), space.orbitals, space.comm.size, vectors)
            for particles in (space.particles, min(depth, space.particles))
        )
        size = whole - used if whole <= self._memory else 0
        if size <= 0:
            self.release()
        elif self._held is None:
            self._held = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE)
        elif size < len(self._held):
            self._held.resize(size)
