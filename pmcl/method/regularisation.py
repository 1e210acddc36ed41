"""R = ρ/(ρ² + δ²): an inverse of ρ_ij that passes smoothly from the paper's te3 to its te2."""

import numpy as np
from scipy.linalg.lapack import zgesv


def empty_occupation(particles: float) -> float:
    """δ, below which an orbital counts as empty: a thousand times the rounding error of ρ."""
    return max(1e-10, 1e-13 * particles)


def inverse_occupations(occupations: np.ndarray) -> np.ndarray:
    """The eigenvalues of R."""
    return occupations / (occupations**2 + empty_occupation(occupations.sum()) ** 2)


def regularised_inverse(one_body_density: np.ndarray, particles: int) -> np.ndarray:
    """R as the Hermitian part of (ρ + iδ)⁻¹.

    Elimination keeps the digits of a weak orbital's row. Diagonalising would blur it with the
    rounding error of the strongest, and that noise would stall the time step.
    """
    identity = np.eye(len(one_body_density))
    resolvent = zgesv(one_body_density + 1j * empty_occupation(particles) * identity, identity)[2]
    return (resolvent + resolvent.T.conj()) / 2
