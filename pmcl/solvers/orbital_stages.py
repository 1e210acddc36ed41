"""The orbitals' part of a Runge-Kutta step, in Lawson's integrating-factor form.

What is stepped is exp(i(L + μ_k)τ) φk in the modes of L, the stiff part of h. μ_k is the rest of
the orbital's energy at the start. So the kinetic energy of the grid does not limit the step.
"""

import numpy as np

from pmcl.method.kernels import turn
from pmcl.method.mean_fields import chunks
from pmcl.method.orbitals import norms, orthonormal_by_rank
from pmcl.method.state import State
from pmcl.solvers.tableaus import squared_error
from pmcl.space.stiff_part import StiffPart

# An empty orbital may fill up later, so its error is weighed as if it held this much.
_LEAST_WEIGHT = 1e-8
_ROUNDING = 4 * np.finfo(float).eps


class OrbitalStages:
    """Row 0 holds the start and the others the stages' rates, as `Tableau` lays them out."""

    def __init__(self, rows: int, empty: float) -> None:
        self._empty = empty
        self._rows = np.empty((rows, 0, 0), dtype=np.complex128)

    def begin(self, start: State, stiff: StiffPart) -> None:
        self._start, self._stiff = start, stiff
        self._modes = np.ascontiguousarray(stiff.to_modes(start.orbitals))
        if self._rows.shape[1:] != self._modes.shape:
            self._rows = np.empty((len(self._rows), *self._modes.shape), dtype=np.complex128)
        self._rows[0] = self._modes
        self._weights = start.densities.occupations + _LEAST_WEIGHT
        self._real_rows = self._rows.reshape(len(self._rows), self._modes.size).view(np.float64)
        self._real_modes = self._modes.ravel().view(np.float64)

    def at(self, weights: np.ndarray, elapsed: float) -> np.ndarray:
        """The orbitals of one stage."""
        np.dot(weights, self._real_rows[: len(weights)], out=self._real_modes)
        return self._turned(elapsed)

    def store(self, slot: int, t: float, orbitals: np.ndarray, drive: np.ndarray) -> None:
        """Keeps the rate of the last stage. `drive` is i dφ/dt − hφ, and is overwritten."""
        rest = self._stiff.rest(orbitals, t)
        if rest is not None:
            drive += rest
        if slot == 1:
            self._shifts = self._start.mesh.inner(orbitals, drive).diagonal().real
            self.noise = self._rounding_noise(drive)
        drive -= self._shifts[:, None] * orbitals
        modes = np.ascontiguousarray(self._stiff.to_modes(drive))
        if slot == 1:
            np.multiply(modes, -1j, out=self._rows[slot])
        else:
            turn(modes, -1j * self._by_orbital.conj(), self._by_mode.conj(), self._rows[slot])

    def finish(self, outputs: np.ndarray, length: float) -> float:
        """Forms the new amplitudes, and returns what their error does to the state."""
        densities, mesh = self._start.densities, self._start.mesh
        count, size = self._modes.shape
        sums = np.zeros((2, count))
        for part in chunks(size, 4 * count):
            combined = outputs @ self._rows[:, :, part].view(np.float64).transpose(1, 0, 2)
            combined = combined.view(np.complex128).transpose(1, 0, 2)
            self._modes[:, part] = combined[0]
            natural = densities.natural @ combined
            squares = natural.real**2 + natural.imag**2
            # Mode by mode, lest the smooth modes' large estimates hide an unresolved one.
            errors = squared_error(squares[1:])
            sums += errors.sum(axis=1), np.sqrt(errors * squares[0]).sum(axis=1)
        moved, turned = mesh.comm.sum(sums * mesh.dv)
        self._length = length
        # An error across an orbital counts √n times, and one in its phase n times.
        return float(np.sqrt(self._weights @ moved + (densities.occupations @ turned) ** 2))

    def result(self) -> np.ndarray:
        mesh, natural = self._start.mesh, self._start.densities.natural
        orbitals = orthonormal_by_rank(mesh, self._turned(self._length), natural)
        mesh.synchronise(orbitals)
        return orbitals

    def _rounding_noise(self, drive: np.ndarray) -> float:
        """The error per unit time that R makes of the rounding errors in the density matrices.

        It matters where a weak natural orbital is a small difference between well-filled ones.
        """
        start, densities = self._start, self._start.densities
        speeds = norms(start.mesh, densities.natural @ drive)
        spread = np.abs(densities.natural) @ np.sqrt(np.abs(densities.one.diagonal()))
        forces = spread * (spread * speeds + start.particles**0.5 * speeds[0])
        errors = np.sqrt(self._weights) * forces / (densities.occupations + self._empty)
        return float(_ROUNDING * errors.sum())

    def _turned(self, elapsed: float) -> np.ndarray:
        self._by_orbital = np.exp(-1j * elapsed * self._shifts)
        self._by_mode = np.exp(-1j * elapsed * self._stiff.energies)
        turn(self._modes, self._by_orbital, self._by_mode, self._modes)
        return self._stiff.from_modes(self._modes)
