"""Bogoliubov's theory on the grid, as dense matrices. 1D, with a contact interaction."""

import numpy as np

from support import first_quantised as exact
from support.driving import dense


def bogoliubov_depletion(hamiltonian, condensate):
    """Σ ∫|v|² over the modes of the grid, from the Gross-Pitaevskii state."""
    model, orbital = dense(hamiltonian), exact.whole_orbitals(condensate)[0]
    orbital = np.abs(orbital)
    field = np.diag((condensate.particles - 1) * np.diag(model.w()) * orbital**2)
    linear = model.h() + field
    others = np.linalg.svd(orbital[None])[2][1:].T
    linear = others.T @ linear @ others - orbital @ linear @ orbital * np.eye(len(orbital) - 1)
    values, vectors = np.linalg.eigh(linear)
    root = vectors * np.sqrt(values) @ vectors.T
    squares, modes = np.linalg.eigh(root @ (linear + 2 * others.T @ field @ others) @ root)
    plus, minus = root @ modes / squares**0.25, np.linalg.solve(root, modes) * squares**0.25
    return np.sum((plus - minus) ** 2) / 4
