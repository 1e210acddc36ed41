"""R, the inverse of ρ_ij that stays finite on empty orbitals."""

import numpy as np


def empty_occupation(particles: float) -> float:
    """δ, below which an orbital counts as empty: a thousand times the rounding error of ρ."""
    return max(1e-10, 1e-13 * particles)


def inverse_occupations(occupations: np.ndarray) -> np.ndarray:
    """r = n/(n² + δ²), which passes smoothly from the paper's te3 to its te2."""
    return occupations / (occupations**2 + empty_occupation(sum(occupations.tolist())) ** 2)
