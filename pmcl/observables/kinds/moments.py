"""Means and many-body variances of one-body operators A = Σᵢ a(i), and the parts of the energy."""

from typing import NamedTuple

import numpy as np

from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.state import State
from pmcl.observables.view import View


class Moments(NamedTuple):
    mean: float
    variance: float


def _mean(state: State, matrix: np.ndarray) -> float:
    """<A> = Σ ρ_ij a_ij."""
    return float(np.sum(state.densities.one * matrix).real)


def _moments(state: State, matrix: np.ndarray, square: np.ndarray) -> Moments:
    """<A²> = Σ ρ_ij (a²)_ij + Σ ρ_ijkl a_il a_jk.

    a leads out of the orbitals, so `square` = <aφi|aφj> is more than matrix @ matrix.
    """
    matrix = (matrix + matrix.conj().T) / 2
    mean, identity = _mean(state, matrix), np.eye(len(matrix))
    # About the mean, so that two terms of order N² need not cancel.
    centre = mean / state.particles
    square = square - 2 * centre * matrix + centre**2 * identity
    matrix = matrix - centre * identity
    pairs = state.densities.pair_mean(matrix)
    return Moments(mean, max(_mean(state, square) + pairs, 0.0))


def of_function(view: View, values: np.ndarray) -> Moments:
    """a = f(x) or f(k), given on this rank's points."""
    applied = values * view.orbitals
    return _moments(view.state, view.inner(view.orbitals, applied), view.inner(applied, applied))


def of_momentum(state: State, axis: int) -> Moments:
    """a = −i ∂ along an axis."""
    mesh, orbitals = state.mesh, state.orbitals
    # Between walls this is |p| φ, which has the same square and, unlike p φ, is a sine series.
    applied = mesh.backward(mesh.wave_number(axis) * mesh.forward(orbitals))
    matrix = -1j * mesh.inner(orbitals, mesh.derivative(orbitals, axis))
    return _moments(state, matrix, mesh.inner(applied, applied))


def of_angular_momentum(state: State) -> Moments:
    """a = −i (x ∂y − y ∂x)."""
    mesh, orbitals = state.mesh, state.orbitals
    applied = -1j * (
        mesh.coordinate(0) * mesh.derivative(orbitals, 1)
        - mesh.coordinate(1) * mesh.derivative(orbitals, 0)
    )
    return _moments(state, mesh.inner(orbitals, applied), mesh.inner(applied, applied))


def energy_parts(hamiltonian: Hamiltonian, state: State, t: float) -> dict[str, float]:
    """E = <Σ p²/2m> + <Σ V> + ½ Σ ρ_ijkl V_ijkl − Ω <L_z>."""
    mesh, orbitals, one_body = state.mesh, state.orbitals, hamiltonian.one_body
    integrals = hamiltonian.integrals(orbitals, t)
    rotation = one_body.rotation_at(t)
    return {
        "kinetic_energy": _mean(state, mesh.inner(orbitals, one_body.kinetic(orbitals))),
        "trap_energy": _mean(state, mesh.inner(orbitals, one_body.trap(t) * orbitals)),
        "interaction_energy": integrals.interaction_energy(state.densities),
        "rotation_energy": -rotation * of_angular_momentum(state).mean if rotation else 0.0,
    }
