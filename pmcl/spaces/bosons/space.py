"""The configurations of N bosons in M orbitals, cut into one block per rank."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import perm
from typing import Any

import numpy as np

from pmcl.errors import InputError
from pmcl.parallel.comm import Comm
from pmcl.parallel.petsc import MatrixCarrier
from pmcl.spaces.bosons import few_rows, walks
from pmcl.spaces.bosons.densities import Densities, traced
from pmcl.spaces.bosons.index import LARGEST_DIMENSION, caps_for, count_within, dimension, walk_from
from pmcl.spaces.bosons.outgoing import Outgoing
from pmcl.spaces.bosons.pairs import hermitian_from_gram, pair_matrix
from pmcl.spaces.bosons.passes.capped_sweep import CappedSweep, TripleSweep
from pmcl.spaces.bosons.passes.rows import Rows
from pmcl.spaces.bosons.passes.sweep import Sweep
from pmcl.spaces.bosons.tuples import orderings, tuple_numbers
from pmcl.spaces.cut import Cut
from pmcl.spaces.ghosts import GhostStore


class FockSpace:
    """Coefficients are this rank's entries `start` to `stop`, as a complex128 array.

    Only the configurations within the `caps` are kept, `size` of `full_size`, and P projects
    operators on them. Without caps the space is whole. Methods that take coefficients are
    collective.
    """

    def __init__(
        self, particles: int, orbitals: int, comm: Comm, caps: Sequence[int] | None = None
    ) -> None:
        self.particles = particles
        self.orbitals = orbitals
        self.comm = comm
        self.caps = caps_for(particles, orbitals, caps)
        self.full_size = dimension(particles, orbitals)
        self.size = count_within(self.caps)
        self.is_capped = self.size < self.full_size
        if self.size > LARGEST_DIMENSION:
            raise InputError(
                f"{particles} particles in {orbitals} orbitals have more configurations than a "
                "64-bit index can count. Use fewer orbitals."
            )
        self.bounds = Cut(self.size, comm.size).bounds()
        self.start, self.stop = self.bounds[comm.rank : comm.rank + 2].tolist()
        self.local_size = self.stop - self.start
        # The operator that a Hamiltonian is written in: pairs, unless there are none.
        self.order = min(particles, 2)
        self.has_few_rows = few_rows.has_few_rows(particles, orbitals) and not self.is_capped
        self._sweeps: dict[int, Sweep | CappedSweep] = {}
        self._ghost_store = GhostStore()
        self.tables: dict[str, Any] = {}  # For passes that other modules define.

    @property
    def depth(self) -> int:
        """The most particles outside orbital 0."""
        return max(self.caps, default=0)

    @cached_property
    def groups(self) -> list[int]:
        """The first orbital of each group that has no cap within it, and then M."""
        drops = np.flatnonzero(np.diff([self.particles, *self.caps])) + 1
        return [0, *drops.tolist(), self.orbitals]

    @cached_property
    def crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """The i and the j for which a†i aj can lead out of the space."""
        group = np.searchsorted(self.groups, np.arange(self.orbitals), side="right")
        later, earlier = np.nonzero(group[:, None] > group)
        return later, earlier

    def zeros(self) -> np.ndarray:
        return np.zeros(self.local_size, dtype=np.complex128)

    def dot(self, bra: np.ndarray, ket: np.ndarray) -> complex:
        return self.comm.sum(complex(np.vdot(bra, ket)))

    def norm(self, vector: np.ndarray) -> float:
        return self.dot(vector, vector).real ** 0.5

    def whole(self, vector: np.ndarray) -> np.ndarray:
        """All `size` entries, on every rank."""
        if self.comm.size == 1:
            return vector
        entries = np.zeros(self.size, dtype=np.complex128)
        entries[self.start : self.stop] = vector
        return self.comm.sum(entries)

    def sweep(self, order: int) -> Sweep | CappedSweep:
        if order not in self._sweeps:
            shared = self.comm, self._ghost_store
            self._sweeps[order] = (
                CappedSweep(self.particles, self.caps, order, *shared)
                if self.is_capped
                else Sweep(Rows(self.particles, self.orbitals, order), *shared)
            )
        return self._sweeps[order]

    def forget_tables(self) -> None:
        """Frees what the passes have built, so that another space has room."""
        self._sweeps, self._ghost_store = {}, GhostStore()
        self.tables.clear()

    @cached_property
    def outgoing(self) -> Outgoing:
        return Outgoing(self.particles, self.caps, self.comm)

    @cached_property
    def pair_amplitudes(self) -> few_rows.PairAmplitudes:
        return few_rows.PairAmplitudes(self.particles, self.orbitals)

    @cached_property
    def carrier(self) -> MatrixCarrier:
        return MatrixCarrier(self.comm, self.local_size, self.size)

    def density_matrices(self, vector: np.ndarray, with_triples: bool = False) -> Densities:
        if self.has_few_rows:
            amplitudes = self.pair_amplitudes.of(self.whole(_complex(vector)))
            return Densities.of_amplitudes(amplitudes, self.particles).agreed(self.comm)
        order = min(self.particles, 3 if with_triples else 2)
        if order == 3 and self.is_capped:
            if "triples" not in self.tables:
                shared = self.comm, self._ghost_store
                self.tables["triples"] = TripleSweep(self.particles, self.caps, *shared)
            gram = self.tables["triples"].density_matrix(_complex(vector))
        else:
            gram = self.sweep(order).run(_complex(vector), with_gram=True)
        return self.densities_from(gram, order).agreed(self.comm)

    def one_body_density(self, vector: np.ndarray) -> np.ndarray:
        """ρ_ij alone, at a fraction of the cost of `density_matrices`."""
        return self.sweep(1).run(_complex(vector), with_gram=True)

    def densities_from(self, gram: np.ndarray, order: int) -> Densities:
        """All density matrices up to the one that a sweep of this order measured."""
        if order == 1:
            return Densities(gram, np.zeros((dimension(2, self.orbitals),) * 2, np.complex128))
        pairs = gram if order == 2 else traced(gram, self.particles, self.orbitals, 3)
        one = traced(pairs, self.particles, self.orbitals, 2)
        return Densities(one, pairs, gram if order == 3 else None)

    def operator_matrix(self, one_body: np.ndarray | None, two_body: np.ndarray) -> np.ndarray:
        """Σ h_ij a†i aj + ½ Σ V_ijkl a†i a†j ak al as one matrix over the tuples of `order`."""
        one_body = _complex(np.zeros(two_body.shape[:2]) if one_body is None else one_body)
        if one_body.shape != (self.orbitals,) * 2 or two_body.shape != (self.orbitals,) * 4:
            raise ValueError(f"the operator is not one on {self.orbitals} orbitals")
        if self.order < 2:
            return one_body
        numbers = tuple_numbers(self.orbitals, 2)
        return pair_matrix(one_body, _complex(two_body), self.particles, numbers)

    def action(self, one_body: np.ndarray | None, two_body: np.ndarray) -> "Action":
        return Action(self, self.operator_matrix(one_body, two_body), self.order)

    def apply_one_body(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Σ matrix_ij a†i aj vector."""
        return Action(self, matrix, 1)(vector) if self.particles else self.zeros()

    def edge_overlaps(self, vector: np.ndarray, bra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """<a†j ai (1 − P) a†k al> between the `crossings` ij and kl, and <bra|a†i aj|vector>.

        Call it right after `Action.with_densities` on that vector, whose sums it takes up.
        """
        singles, pairs = self.sweep(1), self.sweep(self.order)
        assert isinstance(singles, CappedSweep) and isinstance(pairs, CappedSweep)
        transition = singles.transition(vector, bra)
        overlaps = np.zeros((len(self.crossings[0]),) * 2)
        slots = np.zeros((self.orbitals, self.orbitals), dtype=np.int64)
        slots[self.crossings] = np.arange(len(overlaps))
        singles.add_edge_overlaps(slots, overlaps)
        if pairs is not singles:
            pairs.add_edge_overlaps(slots, overlaps)
        return hermitian_from_gram(self.comm.sum(overlaps)), transition

    def tail_weights(self, vector: np.ndarray) -> np.ndarray:
        """[k, s]: the weight of the configurations that have s particles where cap k counts."""
        weights = np.zeros((self.orbitals, self.depth + 1))
        walks.add_tail_weights(*self._walk(), _complex(vector), weights)
        return self.comm.sum(weights[:0:-1])

    @cached_property
    def rim(self) -> np.ndarray:
        """1 for each of this rank's configurations that H can take past a cap, else 0."""
        marks = np.empty(self.local_size)
        walks.mark_rim(*self._walk(), marks)
        return marks

    def _walk(self) -> tuple[np.ndarray, np.ndarray]:
        return walk_from(self.start, self.caps, self.particles)

    def occupation_polynomial(
        self, linear: np.ndarray, quadratic: np.ndarray | None = None
    ) -> np.ndarray:
        """Σ a_i n_i + Σ b_ij n_i n_j for each of this rank's configurations; a and b are real."""
        values = np.empty(self.local_size)
        if quadratic is None:
            quadratic = np.zeros((self.orbitals, self.orbitals))
        linear, quadratic = (np.array(part, np.float64, order="C") for part in (linear, quadratic))
        walks.fill_quadratic(*self._walk(), linear, quadratic, values)
        return values

    def diagonal(self, one_body: np.ndarray, two_body: np.ndarray) -> np.ndarray:
        """The real part of <n|H|n> for each of this rank's configurations."""
        both = np.einsum("ijji->ij", two_body) + np.einsum("ijij->ij", two_body)
        return self.diagonal_from(one_body, both.real)

    def diagonal_from(self, one_body: np.ndarray, both_ways: np.ndarray) -> np.ndarray:
        """The same, from V_ijji + V_ijij alone."""
        own = np.diag(both_ways) / 4
        linear = np.diag(one_body).real - own
        return self.occupation_polynomial(linear, both_ways / 2 - np.diag(own))


def _complex(vector: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(vector, dtype=np.complex128)


class Action:
    """C → P Σ matrix_tu A_t† A_u C, over the sorted tuples of one or two orbitals.

    `offset` is a constant that belongs to the operator, but is left out of the action and its mean.
    """

    offset = 0j

    def __init__(self, space: FockSpace, matrix: np.ndarray, order: int) -> None:
        if matrix.shape != (dimension(order, space.orbitals),) * 2:
            raise ValueError(f"the operator is not one on {space.orbitals} orbitals")
        self._space = space
        self._matrix = np.ascontiguousarray(matrix, dtype=np.complex128)
        self._order = order
        self._sweep = space.sweep(order)

    @classmethod
    def above_condensate(cls, space: FockSpace, matrix: np.ndarray) -> "Action":
        """With the value in |N, 0, …> as the offset. At large N its rounding would roughen C."""
        lowered = matrix.copy()
        lowered.ravel()[:: len(matrix) + 1] -= matrix[0, 0] * orderings(space.orbitals, space.order)
        action = cls(space, lowered, space.order)
        action.offset = complex(matrix[0, 0]) * perm(space.particles, space.order)
        return action

    def multiply(self, vector: np.ndarray, result: np.ndarray) -> None:
        """What the PETSc Mat calls."""
        self._sweep.run(vector, self._matrix, result)

    def __call__(self, vector: np.ndarray, result: np.ndarray | None = None) -> np.ndarray:
        if result is None:
            result = np.empty(self._space.local_size, dtype=np.complex128)
        self._space.carrier.apply(self.multiply, _complex(vector), result)
        return result

    def with_densities(self, vector: np.ndarray, result: np.ndarray) -> Densities:
        """Writes the action to `result`. The same gather gives the density matrices of `vector`."""
        grams = []

        def multiply(source: np.ndarray, target: np.ndarray) -> None:
            grams.append(self._sweep.run(source, self._matrix, target, with_gram=True))

        self._space.carrier.apply(multiply, vector, result)
        return self._space.densities_from(grams[0], self._order)

    def mean(self, densities: Densities) -> complex:
        """<C|operator|C>."""
        measured = densities.pairs if self._order == 2 else densities.one
        return complex(np.dot(self._matrix.ravel(), measured.ravel()))


class FewRowsAction(Action):
    """C → Σ Y[K, p, q] a†p a†q |K>, where `transform` makes Y of the X of `few_rows`."""

    def __init__(self, space: FockSpace, transform: Callable[[np.ndarray], np.ndarray]) -> None:
        self._space, self._transform = space, transform

    def multiply(self, vector: np.ndarray, result: np.ndarray) -> None:
        space = self._space
        self._amplitudes = space.pair_amplitudes.of(space.whole(vector))
        created = space.pair_amplitudes.created(self._transform(self._amplitudes))
        result[:] = created[space.start : space.stop]

    def with_densities(self, vector: np.ndarray, result: np.ndarray) -> Densities:
        self(vector, result)
        return Densities.of_amplitudes(self._amplitudes, self._space.particles)

    def mean(self, densities: Densities) -> complex:
        assert densities.amplitudes is not None
        return complex(np.vdot(densities.amplitudes, self._transform(densities.amplitudes)))
