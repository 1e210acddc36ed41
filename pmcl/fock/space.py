"""The configurations of N bosons in M orbitals, cut into one block per rank."""

from functools import cached_property

import numpy as np

from pmcl.errors import InputError
from pmcl.fock.cut import Cut
from pmcl.fock.densities import Densities, traced
from pmcl.fock.index import LARGEST_DIMENSION, dimension, index_terms, tails_at
from pmcl.fock.pairs import pair_matrix
from pmcl.fock.row_tables import fill_quadratic
from pmcl.fock.rows import Rows
from pmcl.fock.sweep import GhostStore, Sweep
from pmcl.fock.tuples import tuple_numbers
from pmcl.parallel.comm import Comm
from pmcl.parallel.petsc import MatrixCarrier


class FockSpace:
    """Coefficients are this rank's entries `start` to `stop`, as a complex128 array.

    Only the configurations with at most `depth` particles outside orbital 0 are kept. They are
    the first `size` of `full_size`, and operators are projected on them. Methods that take
    coefficients are collective.
    """

    def __init__(self, particles: int, orbitals: int, comm: Comm, depth: int | None = None) -> None:
        self.particles = particles
        self.orbitals = orbitals
        self.comm = comm
        deepest = particles if orbitals > 1 else 0
        self.depth = deepest if depth is None else min(int(depth), deepest)
        self.full_size = dimension(particles, orbitals)
        self.size = dimension(self.depth, orbitals)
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
        self._sweeps: dict[int, Sweep] = {}
        self._ghost_store = GhostStore()

    @property
    def is_pruned(self) -> bool:
        return self.size < self.full_size

    def zeros(self) -> np.ndarray:
        return np.zeros(self.local_size, dtype=np.complex128)

    def dot(self, bra: np.ndarray, ket: np.ndarray) -> complex:
        return self.comm.sum(complex(np.vdot(bra, ket)))

    def norm(self, vector: np.ndarray) -> float:
        return self.dot(vector, vector).real ** 0.5

    def local_start_of_shell(self, shell: int) -> int:
        """Where this rank's entries with `shell` or more particles outside orbital 0 begin."""
        return min(max(dimension(shell - 1, self.orbitals) - self.start, 0), self.local_size)

    def sweep(self, order: int) -> Sweep:
        if order not in self._sweeps:
            rows = Rows(self.particles, self.orbitals, self.depth, order)
            self._sweeps[order] = Sweep(rows, self.comm, self._ghost_store)
        return self._sweeps[order]

    @cached_property
    def carrier(self) -> MatrixCarrier:
        return MatrixCarrier(self.comm, self.local_size, self.size)

    def density_matrices(self, vector: np.ndarray, with_triples: bool = False) -> Densities:
        order = min(self.particles, 3 if with_triples else 2)
        return self.densities_from(self.sweep(order).run(_complex(vector), with_gram=True), order)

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

    def occupation_polynomial(
        self, linear: np.ndarray, quadratic: np.ndarray | None = None
    ) -> np.ndarray:
        """Σ a_i n_i + Σ b_ij n_i n_j for each of this rank's configurations; a and b are real."""
        values = np.empty(self.local_size)
        if quadratic is None:
            quadratic = np.zeros((self.orbitals, self.orbitals))
        if self.local_size:
            tails = tails_at(np.array([self.start]), index_terms(self.orbitals, self.depth))
            fill_quadratic(
                np.append(tails, self.particles),
                np.array(linear, dtype=np.float64),
                np.array(quadratic, dtype=np.float64, order="C"),
                values,
            )
        return values

    def diagonal(self, one_body: np.ndarray, two_body: np.ndarray) -> np.ndarray:
        """The real part of <n|H|n> for each of this rank's configurations."""
        direct = (np.einsum("ijji->ij", two_body) + np.einsum("ijij->ij", two_body)).real / 2
        own = np.diag(direct) / 2
        return self.occupation_polynomial(np.diag(one_body).real - own, direct - np.diag(own))


def _complex(vector: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(vector, dtype=np.complex128)


class Action:
    """C → Σ matrix_tu A_t† A_u C, over the sorted tuples of one or two orbitals."""

    def __init__(self, space: FockSpace, matrix: np.ndarray, order: int) -> None:
        if matrix.shape != (dimension(order, space.orbitals),) * 2:
            raise ValueError(f"the operator is not one on {space.orbitals} orbitals")
        self._space = space
        self._matrix = np.ascontiguousarray(matrix, dtype=np.complex128)
        self._order = order
        self._sweep = space.sweep(order)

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
