"""The baseline integrator: SciPy's DOP853 on the coupled equations as the paper writes them."""

import numpy as np
from scipy.integrate import DOP853

from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.wavefunction import Wavefunction

REGULARISATION = 1e-10
DIVERGED = 1e10


def plain_dop853(
    hamiltonian: Hamiltonian, start: Wavefunction, until: float, tolerance: float
) -> tuple[Wavefunction, int]:
    """i dC/dt = ½ Σ V a†a†aa C and i dφ/dt = hφ + Q R ρUφ, on one rank. Also the step count."""
    mesh, space = start.mesh, start.space
    no_one_body = np.zeros((start.orbital_count,) * 2, complex)

    def unpacked(values: np.ndarray) -> Wavefunction:
        orbitals = values[space.size :].reshape(start.orbitals.shape)
        return Wavefunction(mesh, space, values[: space.size], orbitals)

    def derivative(time: float, values: np.ndarray) -> np.ndarray:
        if not abs(values).max() < DIVERGED:
            return np.full_like(values, np.nan)  # SciPy then rejects the step.
        state = unpacked(values)
        integrals = hamiltonian.integrals(state.orbitals, time)
        occupations, vectors = np.linalg.eigh(state.densities.one)
        inverse = vectors * (occupations / (occupations**2 + REGULARISATION**2)) @ vectors.conj().T
        force = inverse @ integrals.interaction_force(state.densities)
        force -= mesh.inner(state.orbitals, force).T @ state.orbitals
        force += hamiltonian.one_body.apply(state.orbitals, time)
        action = space.action(no_one_body, integrals.two_body)(state.coefficients)
        return -1j * np.concatenate([action, force.ravel()])

    values = np.concatenate([start.coefficients, start.orbitals.ravel()]).astype(complex)
    solver = DOP853(derivative, 0.0, values, until, rtol=tolerance, atol=tolerance)
    steps = 0
    with np.errstate(all="ignore"):  # A trial step past the stability limit may diverge.
        while solver.status == "running":
            if failure := solver.step():
                raise ArithmeticError(f"DOP853 at tolerance {tolerance:g}: {failure}")
            steps += 1
    return unpacked(solver.y), steps
