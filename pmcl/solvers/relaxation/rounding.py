"""How well floating point knows a state's energy and residual."""

import numpy as np

from pmcl.method.hamiltonian import Hamiltonian

EPSILON = float(np.finfo(float).eps)


def energy_rounding(hamiltonian: Hamiltonian, energy: float, scale: float) -> float:
    """hφ is what is left of terms as large as the grid's highest kinetic energy."""
    per_particle = scale + hamiltonian.one_body.highest_kinetic
    return 16 * EPSILON * (abs(energy) + hamiltonian.system.particles * per_particle)


def residual_rounding(
    hamiltonian: Hamiltonian, energy: float, scale: float, weakest: float | None
) -> float:
    """An upper estimate of the rounding error in a residual, over √N times `scale`.

    `weakest` is the least occupation by whose root an orbital's gradient is divided, or None if
    the orbitals are fixed.
    """
    particles = hamiltonian.system.particles
    error = 64 * EPSILON * (abs(energy) + particles * scale)
    if weakest is not None:
        error += energy_rounding(hamiltonian, energy, scale) / particles**0.5
        error += EPSILON * particles * scale / weakest**0.5
    return error / (scale * particles**0.5)
