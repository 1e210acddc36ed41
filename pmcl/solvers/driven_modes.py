"""Modes of the stiff part that lie far above the orbitals, and only follow their drive.

In the interaction picture such a mode has du/dt = exp(iΔt) p(t). Δ is its height above the
orbitals, as inside a high wall, and p changes slowly. Its amplitude is about p/Δ. Runge-Kutta
weights would have to resolve Δ. Here p is interpolated, and the oscillation is integrated exactly.
"""

import numpy as np

from pmcl.solvers.tableaus import Tableau

# Runge-Kutta weights resolve a mode that turns by less than this angle in a step.
RESOLVED_ANGLE = 1.0
# At this angle their error estimate is as large as the whole integral.
_LOST_ANGLE = 12.0


def unresolved_share(angles: np.ndarray, tableau: Tableau) -> np.ndarray:
    """Roughly the part of ∫|p| dt that Runge-Kutta weights get wrong, at the angles Δ × length."""
    share = np.minimum(angles / _LOST_ANGLE, 1.0) ** (tableau.error_order - 1)
    return np.where(angles > RESOLVED_ANGLE, share, 0.0)


class DrivenModes:
    """The modes `indices` during one attempt. `rows` is the workspace of `OrbitalStages`."""

    def __init__(self, indices: np.ndarray, heights: np.ndarray, rows: np.ndarray) -> None:
        self.indices, self._heights, self._rows = indices, heights, rows
        self._following = rows[1][:, indices] / (1j * heights)
        self._free = rows[0][:, indices] - self._following

    def at(self, elapsed: float) -> np.ndarray:
        """The amplitudes of a stage, for a p that stays as it was at the start."""
        return self._free + self._following * np.exp(1j * elapsed * self._heights)

    def finish(self, tableau: Tableau, length: float) -> np.ndarray:
        """Four stacks: the new amplitudes from a cubic p, what a parabola would change in them,
        what the stages missed of them, and their freely turning part.
        """
        slots, nodes = tableau.spread_slots, tableau.spread_nodes
        angles = length * self._heights
        turned = np.exp(1j * angles)
        moments = [(turned - 1) / (1j * angles)]  # ∫ exp(i angle s) s^k ds from 0 to 1
        for power in range(1, len(nodes)):
            moments.append((turned - power * moments[-1]) / (1j * angles))
        weights = length * (tableau.interpolation @ moments) * np.exp(-1j * nodes[:, None] * angles)
        rates = np.array([self._rows[slot][:, self.indices] for slot in slots])
        change, doubt = np.einsum("ajn,jkn->akn", weights, rates)
        new = self._free + self._following + change
        return np.array([new, doubt, new - self.at(length), self._free])
