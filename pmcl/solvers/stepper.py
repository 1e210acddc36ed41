"""One Runge-Kutta step of the coupled equations, in Lawson's integrating-factor form.

The orbitals are stepped as exp(iLτ)φ, with L the stiff part of h. So the step does not shrink
as the grid is refined.
"""

from dataclasses import dataclass

import numpy as np

from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.mean_fields import chunks
from pmcl.method.motion import FixedOrbitalMotion, Motion, Rates
from pmcl.method.orbitals import orthonormal_by_rank
from pmcl.method.regularisation import empty_occupation
from pmcl.method.state import State
from pmcl.solvers.tableaus import Tableau
from pmcl.space.stiff_part import StiffPart

# An empty orbital's error is weighed as if it held this many δ, since it may fill up later.
_EMPTY_WEIGHT = 100


@dataclass(frozen=True)
class Attempt:
    error: float  # estimated distance from the exact solution of the equations; may be NaN
    edge_error: float  # the part of it in the last two shells of C
    norm: float
    phase: float
    operator: np.ndarray  # what acted on C at the end of the step


def _real(array: np.ndarray) -> np.ndarray:
    return array.view(np.float64)


def _estimate(squares: np.ndarray) -> np.ndarray:
    """The squared error from the squares of a tableau's one or two estimates."""
    if len(squares) == 1:
        return squares[0]
    return squares[0] ** 2 / (squares[0] + 0.01 * squares[1] + np.finfo(float).tiny)


class Stepper:
    """Holds a state in its workspace, and tries steps from it. Every method is collective."""

    def __init__(
        self, hamiltonian: Hamiltonian, tableau: Tableau, inner_rotation: str | np.ndarray
    ) -> None:
        self._hamiltonian, self._tableau = hamiltonian, tableau
        self._inner_rotation = inner_rotation
        self._phases = np.zeros(tableau.rows)
        self._motion: Motion | FixedOrbitalMotion | None = None
        self._orbitals: _OrbitalStages | None = None
        self._rows = self._stage = np.empty((0, 0), dtype=np.complex128)

    def hold(self, state: State, t: float, stiff: StiffPart | None) -> State:
        """Starts the next attempts here, and returns the state as it lies in the workspace.

        Without a stiff part the orbitals are fixed.
        """
        shape = self._tableau.rows, state.space.local_size
        if self._rows.shape != shape:
            self._rows, self._stage = np.empty(shape, complex), np.empty(shape[1], complex)
        self._rows[0] = state.coefficients
        self._start, self._time, self._stiff = state.held_in(self._rows[0]), t, stiff
        self._has_first_stage = False
        return self._start

    def attempt(self, length: float) -> Attempt:
        tableau = self._tableau
        if not self._has_first_stage:
            self._first_stage()
        orbitals = self._start.orbitals
        for stage in range(1, len(tableau.slots)):
            weights = length * tableau.inputs[stage]
            weights[0] = 1
            np.dot(weights, _real(self._rows[: len(weights)]), out=_real(self._stage))
            elapsed = length * tableau.nodes[stage]
            if self._orbitals:
                orbitals = self._orbitals.at(weights, elapsed)
            rates = self._rates(tableau.slots[stage], self._time + elapsed, self._stage, orbitals)
        outputs = length * tableau.outputs
        outputs[0, 0] = 1
        norm, error, edge_error = self._finish_coefficients(outputs)
        phase, *phase_errors = outputs @ self._phases
        error += np.sqrt(_estimate(np.square(phase_errors)))
        if self._orbitals:
            error += self._orbitals.finish(outputs, length)
        agreed = self._start.mesh.world.bcast((float(error), edge_error, norm, float(phase)))
        return Attempt(*agreed, rates.operator)

    def result(self, attempt: Attempt) -> State:
        """Where the last attempt ended, normalised. The next attempt overwrites it."""
        start = self._start
        self._stage *= np.exp(-1j * attempt.phase) / attempt.norm
        orbitals = self._orbitals.result() if self._orbitals else start.orbitals
        return State(start.mesh, start.space, self._stage, orbitals)

    def _first_stage(self) -> None:
        start = self._start
        if self._stiff is not None:
            self._motion = Motion(self._hamiltonian, start, self._inner_rotation)
            self._orbitals = self._orbitals or _OrbitalStages(self._tableau.rows)
            self._orbitals.begin(start, self._stiff)
        elif self._motion is None:
            self._motion = FixedOrbitalMotion(self._hamiltonian, start)
        self._rates(1, self._time, start.coefficients, start.orbitals)
        self._has_first_stage = True

    def _rates(self, slot: int, t: float, coefficients: np.ndarray, orbitals: np.ndarray) -> Rates:
        assert self._motion is not None
        rates = self._motion.rates(t, coefficients, orbitals, self._rows[slot])
        self._phases[slot] = rates.phase
        if self._orbitals and rates.drive is not None:
            self._orbitals.store(slot, t, orbitals, rates.drive)
        return rates

    def _finish_coefficients(self, outputs: np.ndarray) -> tuple[float, float, float]:
        """Forms the new C in one pass. Returns its norm, its error, and the error at the edge."""
        space = self._start.space
        edge = space.local_start_of_shell(space.depth - 1) if space.is_pruned else space.local_size
        squares = np.zeros((2, len(outputs)))
        for sums, region in zip(squares, (slice(edge), slice(edge, None)), strict=True):
            rows, new = _real(self._rows)[:, _doubled(region)], _real(self._stage[region])
            for part in chunks(len(new), 2):
                combined = outputs @ rows[:, part]
                new[part] = combined[0]
                sums += np.einsum("ij,ij->i", combined, combined)
        squares = space.comm.sum(squares)
        errors = _estimate(squares[:, 1:].T)
        return (
            float(squares[:, 0].sum() ** 0.5),
            float(errors.sum() ** 0.5),
            float(errors[1] ** 0.5),
        )


def _doubled(region: slice) -> slice:
    return slice(*(end and 2 * end for end in (region.start, region.stop)))


class _OrbitalStages:
    """The orbitals' part of a step: amplitudes in the modes of L, with their phases taken out."""

    def __init__(self, rows: int) -> None:
        self._rows = np.empty((rows, 0), dtype=np.complex128)

    def begin(self, start: State, stiff: StiffPart) -> None:
        self._start, self._stiff = start, stiff
        self._modes = stiff.to_modes(start.orbitals)
        if self._rows.shape[1] != self._modes.size:
            self._rows = np.empty((len(self._rows), self._modes.size), dtype=np.complex128)
        self._rows[0] = self._modes.reshape(self._modes.size)

    def at(self, weights: np.ndarray, elapsed: float) -> np.ndarray:
        """The orbitals of one stage."""
        np.dot(weights, _real(self._rows[: len(weights)]), out=_real(self._modes).ravel())
        return self._turned(elapsed)

    def store(self, slot: int, t: float, orbitals: np.ndarray, drive: np.ndarray) -> None:
        """Keeps the rate of change of the last stage's amplitudes."""
        rest = self._stiff.rest(orbitals, t)
        if rest is not None:
            drive += rest
        if slot == 1:
            # Each orbital's mean potential joins L, which slows what is left.
            self._shifts = self._start.mesh.inner(orbitals, drive).diagonal().real[:, None]
            self._turn = np.ones((1, 1))
        drive -= self._shifts * orbitals
        row = self._rows[slot].reshape(self._modes.shape)
        np.multiply(self._stiff.to_modes(drive), -1j * self._turn.conj(), out=row)

    def finish(self, outputs: np.ndarray, length: float) -> float:
        """Forms the new amplitudes, and returns what their error does to the state."""
        densities, mesh = self._start.densities, self._start.mesh
        count, size = self._modes.shape
        rows = self._rows.reshape(len(self._rows), count, size)
        sums = np.zeros((2, count))
        for part in chunks(size, count):
            combined = outputs @ _real(rows[:, :, part]).transpose(1, 0, 2)
            combined = combined.view(np.complex128).transpose(1, 0, 2)
            self._modes[:, part] = combined[0]
            natural = densities.natural @ combined
            squares = natural.real**2 + natural.imag**2
            # Mode by mode, lest the smooth modes' large estimates hide an unresolved one.
            errors = _estimate(squares[1:])
            sums += errors.sum(axis=1), np.sqrt(errors * squares[0]).sum(axis=1)
        moved, turned = mesh.comm.sum(sums * mesh.dv)
        self._length = length
        weights = densities.occupations + _EMPTY_WEIGHT * empty_occupation(self._start.particles)
        # An error across an orbital counts √n times, and one in its phase n times.
        return float(np.sqrt(weights @ moved + (densities.occupations @ turned) ** 2))

    def result(self) -> np.ndarray:
        mesh, natural = self._start.mesh, self._start.densities.natural
        orbitals = orthonormal_by_rank(mesh, self._turned(self._length), natural)
        mesh.synchronise(orbitals)
        return orbitals

    def _turned(self, elapsed: float) -> np.ndarray:
        self._turn = np.exp(-1j * elapsed * self._shifts) * np.exp(
            -1j * elapsed * self._stiff.energies
        )
        return self._stiff.from_modes(self._modes * self._turn)
