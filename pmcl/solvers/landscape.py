"""The energy as a function of the orbitals alone, with C the eigenvector that goes with them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from pmcl.errors import InputError
from pmcl.fock.densities import Densities
from pmcl.fock.index import dimension
from pmcl.fock.ladder import resize
from pmcl.fock.space import FockSpace
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.orbitals import norms, outside
from pmcl.method.state import State
from pmcl.solvers import pruning
from pmcl.solvers.eigenvectors import Davidson, Eigenvectors
from pmcl.solvers.symmetry.sector import ConfinedAction, Sector

# One evaluation stays short, so that a long relaxation can stop for a checkpoint.
_MOST_ACTIONS = 200
_GUESS_NOISE = 0.02


@dataclass(frozen=True)
class Point:
    orbitals: np.ndarray
    vectors: np.ndarray  # the lowest eigenvectors, with the followed one last
    densities: Densities
    energy: float
    gradient: np.ndarray  # Q ∂E/∂φ*
    coefficient_residual: float  # ‖HC − EC‖
    leak: float  # the part of HC beyond the depth


@dataclass(frozen=True)
class Target:
    """Which energy to lower: that of a state among the lowest `level` + 1, or their mean."""

    level: int = 0
    averaged: bool = False


class Landscape:
    """The state is followed by its overlap, since lowering it can take it below its neighbours.

    Every method is collective.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        space: FockSpace,
        target: Target,
        scale: float,
        sector: Sector,
    ) -> None:
        level = target.level
        if level >= space.full_size:
            raise InputError(
                f"relax.states: {space.particles} particles in {space.orbitals} orbitals have only "
                f"{space.full_size} states. Raise relax.orbitals."
            )
        self._sector, self._allowed = sector, sector.allowed(space)
        if self._allowed is not None and space.comm.sum(int(self._allowed.sum())) <= level:
            raise InputError(
                f"relax.states: fewer than {level + 1} states in {space.orbitals} orbitals have "
                "the start's symmetry. Raise relax.orbitals."
            )
        self._hamiltonian, self.space, self._target, self._scale = hamiltonian, space, target, scale
        self._davidson = Davidson(space, level + 1, scale)

    def guesses(self, state: State, is_real: bool, noise: float) -> np.ndarray:
        """One guess per lower level, then its C. Noise lets them reach states of any symmetry."""
        space, level = self.space, self._target.level
        guesses = np.array([self._noise(seed) for seed in range(level + 1)], dtype=np.complex128)
        guesses[-1] *= noise
        guesses[-1] += state.coefficients
        if is_real:
            # Σ C² has twice the phase of a vector that is real but for its phase.
            phase = np.angle(space.comm.sum(complex(guesses[-1] @ guesses[-1]))) / 2
            guesses[-1] = (guesses[-1] * np.exp(-1j * phase)).real
        return guesses

    def _noise(self, seed: int) -> np.ndarray:
        """About normalised, the same on any rank count, and away from a pruned space's edge."""
        space = self.space
        entries = space.size
        if space.is_pruned:
            entries = min(entries, max(dimension(3, space.orbitals), 4 * self._target.level))
        values = np.zeros(space.local_size)
        mine = np.arange(space.start, min(space.stop, entries), dtype=np.float64) + 1
        values[: len(mine)] = np.sin(np.sin(mine * (seed + 1)) * 1e4) * (2 / entries) ** 0.5
        return values

    def _lowest_configurations(self, diagonal: np.ndarray) -> Iterator[np.ndarray]:
        """Guesses that reach states which the given ones do not couple to."""
        space, count = self.space, self._target.level + 1
        if self._allowed is not None:
            diagonal = np.where(self._allowed, diagonal, np.inf)
        places = np.argpartition(diagonal, np.arange(min(count, len(diagonal))))[:count]
        offers = space.comm.allgather([(diagonal[at], space.start + at) for at in places])
        for seed, (_, index) in enumerate(sorted(chain(*offers))[:count], start=count):
            guess = self._noise(seed) * _GUESS_NOISE
            if space.start <= index < space.stop:
                guess[index - space.start] += 1
            yield guess

    def at(
        self, orbitals: np.ndarray, guesses: np.ndarray, tolerance: float, afresh: bool = False
    ) -> Point:
        """`afresh` says that the guesses may be far from the lowest states."""
        space, mesh = self.space, self._hamiltonian.mesh
        integrals = self._hamiltonian.integrals(orbitals, 0.0)
        operator = space.operator_matrix(integrals.one_body, integrals.two_body)
        diagonal = space.diagonal(integrals.one_body, integrals.two_body)
        starts: Iterator[np.ndarray]
        starts = chain(guesses, self._lowest_configurations(diagonal) if afresh else ())
        action = ConfinedAction(space, operator, self._allowed)
        starts = map(action.confined, starts)
        found = self._davidson.solve(action, diagonal, starts, tolerance, _MOST_ACTIONS)
        energy, densities = self._follow(found, guesses[-1])
        one = densities.one if orbitals.dtype.kind == "c" else densities.one.real
        # Q comes first, lest the rounding error of a deep well's Nhφ swamp a weak orbital.
        gradient = one @ outside(mesh, orbitals, integrals.h_on_orbitals)
        gradient = gradient + integrals.interaction_force(densities)
        leak = pruning.coupling_past_edge(space, operator)
        if leak:
            leak *= pruning.edge_norms(space, found.vectors[-1])[0]
        return Point(
            orbitals,
            found.vectors,
            densities,
            energy,
            self._sector.project(outside(mesh, orbitals, gradient)),
            found.residual,
            leak,
        )

    def _follow(self, found: Eigenvectors, previous: np.ndarray) -> tuple[float, Densities]:
        """The target's energy and density matrices. Puts the followed vector last."""
        space, vectors = self.space, found.vectors
        if self._target.averaged:
            each = [space.density_matrices(vector) for vector in vectors]
            one, pairs = np.mean([d.one for d in each], 0), np.mean([d.pairs for d in each], 0)
            return float(found.energies.mean()), Densities(one, pairs)
        followed = 0
        if len(vectors) > 1:
            followed = int(np.argmax([abs(space.dot(previous, vector)) for vector in vectors]))
            vectors[[followed, -1]] = vectors[[-1, followed]]
        return float(found.energies[followed]), space.density_matrices(vectors[-1])

    def orbital_residual(self, point: Point, empty: float) -> float:
        """The norm of the part of (H − E)Φ that moving the orbitals could remove."""
        densities = point.densities
        gradients = norms(self._hamiltonian.mesh, densities.natural @ point.gradient)
        return float(np.sqrt(np.sum(gradients**2 / (densities.occupations + empty))))

    def deepened(self, vectors: np.ndarray, depth: int) -> tuple["Landscape", np.ndarray]:
        del self._davidson
        moved = [resize(self.space, vector, depth=depth) for vector in vectors]
        landscape = Landscape(
            self._hamiltonian, moved[0][0], self._target, self._scale, self._sector
        )
        return landscape, np.array([vector for _, vector in moved])
