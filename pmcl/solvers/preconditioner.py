"""An approximate (h − its lowest energy + a shift)⁻¹, which evens out the orbitals' gradient."""

import numpy as np

from pmcl.method.hamiltonian import Hamiltonian


class Preconditioner:
    """Exact for the stiff part of h. The rest of the trap damps it where the trap is high."""

    def __init__(self, hamiltonian: Hamiltonian, shift: float) -> None:
        mesh = hamiltonian.mesh
        self._stiff = stiff = hamiltonian.one_body.stiff_part(0.0)
        lowest = mesh.comm.min(float(stiff.energies.min(initial=np.inf)))
        self._factors = 1 / (stiff.energies - lowest + shift)
        rest = stiff.rest(np.ones((1, mesh.local_size)), 0.0)
        self._damping: float | np.ndarray = 1.0
        if rest is not None:
            potential = rest[0].real
            potential = potential - mesh.comm.min(float(potential.min(initial=np.inf)))
            self._damping = 1 / np.sqrt(1 + potential / (4 * shift))

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        modes = self._stiff.to_modes(self._damping * fields)
        result = self._stiff.from_modes(self._factors * modes)
        return self._damping * (result if fields.dtype.kind == "c" else result.real)
