"""Starting points for a relaxation. Every function is collective."""

import numpy as np

from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.orbitals import nearest_orthonormal, norms, outside
from pmcl.method.state import State
from pmcl.solvers.orbital_count import completed, with_empty_orbitals

NOISE = 0.02


def condensate_with_spares(hamiltonian: Hamiltonian, condensate: State, count: int) -> State:
    """Adds the lowest states of the trap and the condensate's mean field, empty."""
    if count == 1:
        return condensate
    integrals = hamiltonian.integrals(condensate.orbitals, 0.0)
    others = condensate.densities.one * (1 - 1 / condensate.particles)
    mean_field = integrals.fields.potential(others)
    orbitals = completed(hamiltonian, condensate.orbitals, count, 0.0, mean_field, tolerance=1e-2)
    return with_empty_orbitals(condensate, orbitals[1:])


def shaken(hamiltonian: Hamiltonian, state: State, scale: float) -> State:
    """With smooth, seeded noise on the orbitals, which breaks every symmetry.

    A descent never shrinks a displacement along which the energy curves down. So from here it
    cannot come to rest on a saddle.
    """
    mesh, orbitals = state.mesh, state.orbitals
    if state.orbital_count == mesh.grid.size:
        return state
    noise = mesh.noise(len(orbitals), seed=3)
    if not hamiltonian.one_body.is_real or mesh.comm.any(orbitals.imag.any()):
        noise = noise + 1j * mesh.noise(len(orbitals), seed=4)
    for _ in range(2):
        noise = hamiltonian.one_body.solve_kinetic(noise, scale)
    envelope = np.sqrt(np.sum(np.abs(orbitals) ** 2, axis=0))
    noise = outside(mesh, orbitals, noise * envelope)
    # A strong orbital moves less, so that few particles leave it.
    sizes = NOISE / np.sqrt(1 + NOISE**2 * state.densities.one.diagonal().real)
    noise *= (sizes / np.maximum(norms(mesh, noise), np.finfo(float).tiny))[:, None]
    orbitals = nearest_orthonormal(mesh, orbitals + noise)
    mesh.synchronise(orbitals)
    return State(mesh, state.space, state.coefficients, orbitals)
