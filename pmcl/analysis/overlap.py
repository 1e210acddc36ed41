"""The overlap of two many-body states, each with its own orbitals.

<bra|ket> = C_bra† Γ(S) C_ket, where Γ(S) applies S_ij = <φi|φ'j> to every particle. Since
Γ(AB) = Γ(A) Γ(B), S is split into two unitary matrices and a simple one between them.
"""

import numpy as np

from pmcl.fock.ladder import resize
from pmcl.fock.rotation import change_basis, scale_orbitals
from pmcl.fock.space import FockSpace
from pmcl.method.state import State

_NEGLIGIBLE = 1e-16
# With more particles than this outside orbital 0, the series of `_shear` could overflow.
_DEEPEST_SHEAR = 300


def overlap(bra: State, ket: State) -> complex:
    """<bra|ket>, for states of the same N on the same mesh. Collective."""
    if bra.orbital_count > ket.orbital_count:
        return overlap(ket, bra).conjugate()
    comm = ket.space.comm
    matrix = comm.bcast(bra.mesh.inner(bra.orbitals, ket.orbitals))
    if comm.bcast(_too_far_apart(matrix, ket.particles, bra.space.depth + ket.space.depth)):
        return 0j
    split = _around_first_orbital if ket.space.depth <= _DEEPEST_SHEAR else _singular_values
    left, diagonal, first_row, right = comm.bcast(split(matrix))
    others = np.ones(ket.orbital_count - 1)

    space, vector = change_basis(ket.space, ket.coefficients, right.conj())
    vector = _shear(space, scale_orbitals(space, vector, np.append(diagonal[0], others)), first_row)
    space, vector = resize(space, vector, orbitals=bra.orbital_count)
    vector = scale_orbitals(space, vector, np.append(1.0, diagonal[1:]))
    space, vector = change_basis(space, vector, left.conj())
    space, vector = resize(space, vector, depth=bra.space.depth)
    return space.dot(bra.coefficients, vector)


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


def _singular_values(matrix: np.ndarray) -> tuple[np.ndarray, ...]:
    left, diagonal, right = np.linalg.svd(matrix)
    return left, diagonal, np.zeros(len(right) - 1), right


def _around_first_orbital(matrix: np.ndarray) -> tuple[np.ndarray, ...]:
    """S = left · T · right, with T diagonal but for its first row.

    Singular vectors may mix orbital 0 freely with the rest, and so fill a pruned space. Here only
    `left` moves it, and only as far as it really differs between the states.
    """
    left, column = np.linalg.qr(matrix[:, :1], mode="complete")
    left[:, 0] *= np.exp(1j * np.angle(column[0, 0]))
    triangle = left.conj().T @ matrix
    right = np.eye(matrix.shape[1], dtype=complex)
    singular = np.zeros(0)
    if len(matrix) > 1:
        inner_left, singular, right[1:, 1:] = np.linalg.svd(triangle[1:, 1:])
        left[:, 1:] = left[:, 1:] @ inner_left
    first_row = (triangle[0] @ right.conj().T)[1:]
    return left, np.append(abs(column[0, 0]), singular), first_row, right


def _shear(space: FockSpace, vector: np.ndarray, first_row: np.ndarray) -> np.ndarray:
    """exp(Σ_j first_row_j a†0 aj) vector, in place. The series ends when no particle is left."""
    to_first = np.zeros((space.orbitals, space.orbitals), complex)
    to_first[0, 1:] = first_row
    term = vector
    for order in range(1, space.depth + 1 if first_row.any() else 0):
        term = space.apply_one_body(to_first / order, term)
        vector += term
    return vector
