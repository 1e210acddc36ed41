"""A constant Hermitian L ≈ h and its eigenbasis, in which an integrator can exponentiate it."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pmcl.parallel.timer import timed
from pmcl.space.layout import shape_of, spread
from pmcl.space.mesh import Mesh
from pmcl.space.separable import value_range
from pmcl.space.stacks import by_parts, in_batches, times_lines, times_matrix

Rest = Callable[[np.ndarray, float], np.ndarray | None]


class StiffPart(ABC):
    """L = from_modes · energies · to_modes, with unitary maps. Its methods are collective.

    `rest(fields, t)` is (h(t) − L) fields, or None where that is zero.
    """

    def __init__(self, mesh: Mesh, energies: np.ndarray, rest: Rest) -> None:
        self._mesh = mesh
        self.energies = energies
        self.rest = rest
        lowest, highest = value_range(mesh, energies)
        self.width = highest - lowest

    @abstractmethod
    def to_modes(self, fields: np.ndarray) -> np.ndarray:
        """The amplitudes of fields in the eigenstates of L."""

    @abstractmethod
    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        """The fields with these amplitudes."""


class KineticPart(StiffPart):
    """L = T, in the Fourier and sine modes."""

    def __init__(self, mesh: Mesh, energies: np.ndarray, rest: Rest) -> None:
        super().__init__(mesh, energies.reshape(-1), rest)

    def to_modes(self, fields: np.ndarray) -> np.ndarray:
        return self._mesh.forward(fields)

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        return self._mesh.backward(modes)


class DensePart(StiffPart):
    """L = h at one time, diagonalised as a matrix."""

    def __init__(self, mesh: Mesh, matrix: np.ndarray, rest: Rest) -> None:
        energies, states = np.linalg.eigh(matrix)
        super().__init__(mesh, energies, rest)
        self._states = np.asfortranarray(states)
        self._adjoint = np.asfortranarray(states.conj().T)

    def to_modes(self, fields: np.ndarray) -> np.ndarray:
        with timed("transforms"):
            return times_lines(self._adjoint, fields)

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        with timed("transforms"):
            return times_lines(self._states, modes)


class ProductPart(StiffPart):
    """L = Σ_a (T_a + V_a), in products of each axis's own eigenstates."""

    def __init__(
        self, mesh: Mesh, energies: list[np.ndarray], states: list[np.ndarray], rest: Rest
    ) -> None:
        slices = mesh.layout.swept_slices(mesh.grid.points)
        total = sum(spread(energies[a][part], a, len(slices)) for a, part in enumerate(slices))
        super().__init__(mesh, np.ravel(total), rest)
        self._mode_shape = shape_of(slices)
        self._states = [np.asfortranarray(matrix) for matrix in states]
        self._adjoints = [np.asfortranarray(matrix.T) for matrix in states]

    def to_modes(self, fields: np.ndarray) -> np.ndarray:
        return self._rotate(self._mesh.boxes(fields), self._adjoints, self._mesh.layout.sweep)

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        stack = modes.reshape(len(modes), *self._mode_shape)
        return self._rotate(stack, self._states, self._mesh.layout.sweep_back)

    def _rotate(
        self, stack: np.ndarray, matrices: list[np.ndarray], sweep: Callable[..., np.ndarray]
    ) -> np.ndarray:
        def rotate_real(parts: np.ndarray) -> np.ndarray:
            points = self._mesh.grid.points
            return sweep(parts, lambda s, axis: times_matrix(matrices[axis], s, axis), points)

        with timed("transforms"):
            return in_batches(lambda s: by_parts(rotate_real, s), stack, 2 * self._mesh.share)
