"""The equations of motion: the paper's te1, te2 and te3, for any inner rotation t_ij.

    i dC/dt  = [½ Σ V_ijkl a†i a†j ak al − Σ G_ij a†i aj] C          G = t − ε
    i dφk/dt = h φk + Σ φi G_ik + Q Σ R_ki ρ_ispq U_sp φq

The mean of the bracket only turns the global phase. It is taken out of dC/dt and returned.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import zaxpy
from scipy.linalg.lapack import zgesv

from pmcl.fock.densities import Densities
from pmcl.fock.space import Action, FockSpace
from pmcl.method.hamiltonian import Hamiltonian, Integrals
from pmcl.method.regularisation import empty_occupation, regularised_inverse
from pmcl.method.state import State


class Rates(NamedTuple):
    phase: float  # E in Φ ∝ exp(−i ∫E dt)
    drive: np.ndarray | None  # i dφ/dt − h φ; None for fixed orbitals
    operator: np.ndarray  # what acts on C, as `FockSpace.operator_matrix` gives it


class Motion:
    """The right-hand sides near `start`. `inner_rotation` is a Hermitian t_ij or one of:

    "one-body"    t = ε, as in te1.
    "none"        t = 0, the usual MCTDHB choice.
    "mean-field"  t = ε + the mean field of `start`. A condensate then stays in orbital 0, and C
                  feels only what mean field leaves out, which does not grow with N.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        start: State,
        inner_rotation: str | np.ndarray,
        empty: float | None = None,
    ) -> None:
        self._hamiltonian, self._space = hamiltonian, start.space
        self._inner_rotation = inner_rotation
        self._empty = empty or empty_occupation(start.particles)
        self._other_particles = start.densities.one.ravel() * (1 - 1 / start.particles)

    def rates(
        self, t: float, coefficients: np.ndarray, orbitals: np.ndarray, out: np.ndarray
    ) -> Rates:
        """Writes dC/dt to `out`. Collective."""
        mesh = self._hamiltonian.mesh
        integrals = self._hamiltonian.integrals(orbitals, t)
        rotation = self._rotation(integrals)
        operator = self._space.operator_matrix(-rotation, integrals.two_body)
        densities, phase = _move_coefficients(self._space, operator, coefficients, out)

        inverse = regularised_inverse(densities.one, self._empty)
        weights = inverse.dot(densities.two.reshape(len(inverse), -1))
        # Q takes out Σ φi <φi|U_sp φq>. Within a step the orbitals are not quite orthonormal.
        inside = integrals.two_body.reshape(len(inverse), -1).dot(weights.T)
        inside = zgesv(mesh.inner(orbitals, orbitals), inside)[2]
        drive = integrals.fields.combined(
            weights.reshape(densities.two.shape), (rotation - inside).T
        )
        return Rates(phase, drive, operator)

    def _rotation(self, integrals: Integrals) -> np.ndarray:
        """G = t − ε."""
        count = self._space.orbitals
        if isinstance(self._inner_rotation, np.ndarray):
            return self._inner_rotation - integrals.one_body
        if self._inner_rotation == "mean-field":
            return self._other_particles @ integrals.two_body.reshape(count, count**2, count)
        if self._inner_rotation == "none":
            return -integrals.one_body
        return np.zeros((count, count))


class FixedOrbitalMotion:
    """i dC/dt = H C in orbitals that stand still: full configuration interaction."""

    def __init__(self, hamiltonian: Hamiltonian, start: State) -> None:
        self._hamiltonian, self._space = hamiltonian, start.space
        self._operator: np.ndarray | None = None

    def rates(
        self, t: float, coefficients: np.ndarray, orbitals: np.ndarray, out: np.ndarray
    ) -> Rates:
        """Writes dC/dt to `out`. Collective."""
        parts = self._hamiltonian.one_body, self._hamiltonian.interaction
        if self._operator is None or any(part.depends_on_time for part in parts):
            integrals = self._hamiltonian.integrals(orbitals, t)
            self._operator = self._space.operator_matrix(integrals.one_body, integrals.two_body)
        _, phase = _move_coefficients(self._space, self._operator, coefficients, out)
        return Rates(phase, None, self._operator)


def _move_coefficients(
    space: FockSpace, operator: np.ndarray, coefficients: np.ndarray, out: np.ndarray
) -> tuple[Densities, float]:
    """out = −i (operator − its mean) C. Returns the density matrices of C, and that mean."""
    densities = Action(space, -1j * operator, space.order).with_densities(coefficients, out)
    measured = densities.pairs if space.order == 2 else densities.one
    squared_norm = densities.one.trace().real / space.particles
    mean = float(np.dot(operator.ravel(), measured.ravel()).real / squared_norm)
    if len(out):
        zaxpy(coefficients, out, a=1j * mean)
    return densities, mean
