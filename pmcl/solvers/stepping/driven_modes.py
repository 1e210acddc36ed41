"""Modes of the stiff part that lie far above the orbitals, and mostly follow their drive.

In the interaction picture such a mode has du/dt = exp(iΔt) p(t). Δ is its height above the
orbitals, as inside a high wall, and p changes slowly. Runge-Kutta weights would have to resolve Δ.
Here a polynomial stands in for p, and the oscillation is integrated exactly.
"""

import numpy as np

from pmcl.solvers.stepping.tableaus import Tableau

# Runge-Kutta weights resolve a mode that turns by less than this angle in a step.
RESOLVED_ANGLE = 0.5
# They are of no use from this angle on, times their order.
_LOST_ANGLE = 1.5


def unresolved_share(angles: np.ndarray, tableau: Tableau) -> np.ndarray:
    """Roughly the part of ∫|p| dt that Runge-Kutta weights get wrong, at the angles Δ × length."""
    order = tableau.error_order
    return np.minimum(angles / (_LOST_ANGLE * order), 1.0) ** (order - 1)


class DrivenModes:
    """The modes `indices` in one attempt. `rows` is the workspace of `OrbitalStages`.

    The Runge-Kutta weights still act on p less the polynomial, which keeps their order. In modes
    beyond the lost angle they would make more error than they mend, and are left out.
    """

    def __init__(
        self,
        indices: np.ndarray,
        heights: np.ndarray,
        rows: np.ndarray,
        tableau: Tableau,
        length: float,
    ) -> None:
        self.indices, self._heights, self._rows, self._length = indices, heights, rows, length
        self._tableau, self._unresolved = tableau, unresolved_share(length * heights, tableau)
        self._is_lost = self._unresolved == 1
        self._following = rows[1][:, indices] / (1j * heights)
        self._free = rows[0][:, indices] - self._following
        self._turns = np.zeros((len(rows), len(indices)), dtype=np.complex128)  # exp(iΔt), by slot
        self._turns[1] = 1

    def mend_stage(self, modes: np.ndarray, weights: np.ndarray, elapsed: float) -> None:
        """Makes a stage's amplitudes exact for a p that stays as it was at the start."""
        self._turn = np.exp(1j * elapsed * self._heights)
        summed = 1 + 1j * self._heights * (weights @ self._turns[: len(weights)])
        unmended = modes[:, self.indices] - self._following * summed
        kept = np.where(self._is_lost, self._free, unmended)
        modes[:, self.indices] = kept + self._following * self._turn

    def store(self, slot: int) -> None:
        self._turns[slot] = self._turn

    def finish(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The new amplitudes with their error estimates, exact for a cubic p. Also two stacks of
        amplitudes on which the mean field should have acted, and has not.
        """
        tableau = self._tableau
        rows, slots = self._rows[:, :, self.indices], tableau.spread_slots
        cubic = np.tensordot(
            tableau.interpolation, rows[slots] * self._turns[slots, None].conj(), 1
        )
        angles = self._length * self._heights
        turned = np.exp(1j * angles)
        moments = [(turned - 1) / (1j * angles)]  # ∫ exp(i angle s) s^power ds from 0 to 1
        for power in range(1, len(slots)):
            moments.append((turned - power * moments[-1]) / (1j * angles))
        exact = self._length * np.einsum("pn,pkn->kn", moments, cubic)

        summed = (outputs[:, None] * tableau.node_powers) @ self._turns
        combined = np.tensordot(outputs, rows, 1) - np.einsum("apn,pkn->akn", summed, cubic)
        # Without the weights, the error is what the cubic adds to a parabola with the same ends.
        doubt = self._length * cubic[3] * (moments[3] - 1.5 * moments[2] + 0.5 * moments[1])
        combined[0] = np.where(self._is_lost, rows[0], combined[0]) + exact
        combined[1:] = np.where(self._is_lost, doubt, combined[1:])
        lag = combined[0] - self._free - self._following * turned
        return combined, np.array([self._free, lag]) * self._unresolved**0.5
