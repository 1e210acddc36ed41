"""Projections and orthonormal bases for stacks of orbitals. All functions are collective."""

import numpy as np

from pmcl.basis.grid.mesh import Mesh


def outside(mesh: Mesh, orbitals: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Q f = f − Σ φk <φk|f> for each field."""
    return fields - mesh.inner(orbitals, fields).T @ orbitals


def norms(mesh: Mesh, fields: np.ndarray) -> np.ndarray:
    return np.sqrt(np.diag(mesh.inner(fields, fields)).real)


def nearest_orthonormal(mesh: Mesh, fields: np.ndarray) -> np.ndarray:
    """Löwdin's orthonormal stack, which moves the fields least."""
    weights, vectors = np.linalg.eigh(mesh.inner(fields, fields))
    return ((vectors / np.sqrt(weights)) @ vectors.conj().T).T @ fields


def orthonormal_by_rank(mesh: Mesh, fields: np.ndarray, ranking: np.ndarray) -> np.ndarray:
    """Gram-Schmidt through the unitary combinations `ranking @ fields`, turned back afterwards.

    With the natural orbitals' ranking, the error of a weak orbital never enters a strong one.
    """
    overlaps = ranking @ mesh.inner(fields, fields).T @ ranking.conj().T
    return ranking.conj().T @ np.linalg.solve(np.linalg.cholesky(overlaps), ranking) @ fields


def extended(
    mesh: Mesh, orbitals: np.ndarray, candidates: np.ndarray, count: int, least_part: float
) -> np.ndarray:
    """Adds, in order and up to `count`, candidates with `least_part` of their norm still new."""
    for candidate in candidates:
        if len(orbitals) == count:
            break
        rest = outside(mesh, orbitals, outside(mesh, orbitals, candidate[None]))
        length = norms(mesh, rest)[0]
        if length > least_part * norms(mesh, candidate[None])[0]:
            orbitals = np.vstack((orbitals, rest / length))
    return orbitals
