"""R = ρ/(ρ² + δ²): an inverse of ρ_ij that passes smoothly from the paper's te3 to its te2."""

import numpy as np
from scipy.linalg.lapack import zgesv


def empty_occupation(particles: float, negligible_amplitude: float = 0.0) -> float:
    """δ, below which an orbital counts as empty: at least 1000 times the rounding error of ρ.

    An adaptive run can neglect more. That spares a new orbital its first, fastest moments, in
    which a contact interaction would pull it into a spike that later has to be made up for.
    """
    return max(1e-10, 1e-13 * particles, min(negligible_amplitude**2, 1e-6))


def inverse_occupations(occupations: np.ndarray, empty: float) -> np.ndarray:
    """The eigenvalues of R. An infinite δ makes them zero, as for fixed orbitals."""
    return occupations / (occupations**2 + empty**2)


def regularised_inverse(one_body_density: np.ndarray, empty: float) -> np.ndarray:
    """R as the Hermitian part of (ρ + iδ)⁻¹.

    Elimination keeps the digits of a weak orbital's row. Diagonalising would blur it with the
    rounding error of the strongest, and that noise would stall the time step.
    """
    identity = np.eye(len(one_body_density))
    resolvent = zgesv(one_body_density + 1j * empty * identity, identity)[2]
    return (resolvent + resolvent.T.conj()) / 2
