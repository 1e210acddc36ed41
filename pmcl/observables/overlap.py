"""The overlap of two many-body states, each with its own orbitals.

<bra|ket> = C_bra† Γ(S) C_ket, where Γ(S) applies S_ij = <φi|φ'j> to every particle.
"""

import warnings
from itertools import zip_longest

import numpy as np

from pmcl.errors import PmclWarning
from pmcl.method.basis_change import transformed
from pmcl.method.wavefunction import Wavefunction

_NEGLIGIBLE = 1e-16
_USABLE_ERROR = 1e-6


def overlap(bra: Wavefunction, ket: Wavefunction) -> complex:
    """<bra|ket>, for states of the same N on the same mesh. Collective."""
    if bra.orbital_count > ket.orbital_count:
        return overlap(ket, bra).conjugate()
    comm = ket.space.comm
    matrix = bra.mesh.inner(bra.orbitals, ket.orbitals)
    if comm.bcast(_too_far_apart(matrix, ket.particles, bra.space.depth + ket.space.depth)):
        return 0j
    # The bra has no particle in the orbitals that it lacks, so any rows will do for those.
    matrix = comm.bcast(np.vstack((matrix, np.linalg.svd(matrix)[2][len(matrix) :])))
    caps = [max(both) for both in zip_longest(bra.space.caps, ket.space.caps, fillvalue=0)]
    space, vector = ket.space.resized(ket.coefficients, caps=caps)
    space, vector, error = transformed(
        space, vector, matrix, bra.space.transfer_to(space)(bra.coefficients)
    )
    if error > _USABLE_ERROR:
        if comm.is_root:
            warnings.warn(
                "An overlap is given as NaN: the two states order their orbitals so differently "
                "that it cannot be found within their caps. Use fewer orbitals, or prune = false.",
                PmclWarning,
                stacklevel=2,
            )
        return complex(np.nan, np.nan)
    return bra.space.dot(bra.coefficients, space.transfer_to(bra.space)(vector))


def _too_far_apart(matrix: np.ndarray, particles: int, depths: int) -> bool:
    """|<bra|ket>| ≤ z^(−depths) ‖Z S Z‖^N for Z = diag(1, z, z, …) and any 0 < z ≤ 1."""
    for z in np.geomspace(1e-3, 1, 30):
        damped = matrix.copy()
        damped[1:] *= z
        damped[:, 1:] *= z
        size = max(float(np.linalg.norm(damped, 2)), _NEGLIGIBLE)
        if particles * np.log(size) - depths * np.log(z) < np.log(_NEGLIGIBLE):
            return True
    return False
