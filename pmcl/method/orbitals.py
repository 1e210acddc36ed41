"""Projections and orthonormal bases for stacks of orbitals. All functions are collective."""

import numpy as np

from pmcl.basis.interface import Basis


def outside(basis: Basis, orbitals: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Q f = f − Σ φk <φk|f> for each field."""
    return fields - basis.inner(orbitals, fields).T @ orbitals


def norms(basis: Basis, fields: np.ndarray) -> np.ndarray:
    return np.sqrt(np.diag(basis.inner(fields, fields)).real)


def nearest_orthonormal(basis: Basis, fields: np.ndarray) -> np.ndarray:
    """Löwdin's orthonormal stack, which moves the fields least."""
    weights, vectors = np.linalg.eigh(basis.inner(fields, fields))
    return ((vectors / np.sqrt(weights)) @ vectors.conj().T).T @ fields


def orthonormal_by_rank(basis: Basis, fields: np.ndarray, ranking: np.ndarray) -> np.ndarray:
    """Gram-Schmidt through the unitary combinations `ranking @ fields`, turned back afterwards.

    With the natural orbitals' ranking, the error of a weak orbital never enters a strong one.
    """
    overlaps = ranking @ basis.inner(fields, fields).T @ ranking.conj().T
    return ranking.conj().T @ np.linalg.solve(np.linalg.cholesky(overlaps), ranking) @ fields


def extended(
    basis: Basis, orbitals: np.ndarray, candidates: np.ndarray, count: int, least_part: float
) -> np.ndarray:
    """Adds, in order and up to `count`, candidates with `least_part` of their norm still new."""
    for candidate in candidates:
        if len(orbitals) == count:
            break
        rest = outside(basis, orbitals, outside(basis, orbitals, candidate[None]))
        length = norms(basis, rest)[0]
        if length > least_part * norms(basis, candidate[None])[0]:
            orbitals = np.vstack((orbitals, rest / length))
    return orbitals
