"""ε = ‖(H − i∂t)Φ‖, the paper's "instantaneous error 1", without any virtual orbital.

    ε₁² = Σ S_kij,spq <F_kij|F_spq>                       one particle leaves the orbitals
    ε₂² = ½ Σ ρ_ijpq [(W²)_ijpq − Σ_kl V_ijkl V_lkpq − 2 Σ_k <F_kij|F_kpq>]      two do

`residual` defines S and F. (W²)_ijpq is V_ijpq with W squared point by point.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from pmcl.fock.densities import Densities
from pmcl.method.hamiltonian import Hamiltonian, Integrals
from pmcl.method.mean_fields import MeanFields
from pmcl.method.orbitals import outside
from pmcl.method.residual import RemainderOverlaps
from pmcl.method.state import State


@dataclass(frozen=True)
class ErrorRate:
    one_particle: float  # ε₁²
    two_particle: float  # ε₂²

    @property
    def total(self) -> float:
        """ε. Rounding can leave a square just below zero."""
        return float(np.sqrt(np.maximum(self.one_particle + self.two_particle, 0.0)))


def error_rate(
    hamiltonian: Hamiltonian,
    state: State,
    t: float = 0.0,
    horizon: float = 0.0,
    fixed_orbitals: bool = False,
) -> ErrorRate:
    """The true rate, or with a horizon the resolved one. Collective."""
    integrals = hamiltonian.integrals(state.orbitals, t, horizon)
    return error_rate_from(
        integrals, state.densities_with_triples(), inf if fixed_orbitals else None
    )


def error_rate_from(
    integrals: Integrals, densities: Densities, empty: float | None = None
) -> ErrorRate:
    """`empty` is the δ of the equations being solved, and infinite for fixed orbitals."""
    one_particle = two_particle = 0.0
    if not integrals.interaction.is_zero:
        remainder = RemainderOverlaps(densities, empty)
        by_triples, by_pairs, followed = _one_particle_terms(integrals, remainder)
        one_particle = by_triples + by_pairs - followed
        two_particle = _pairs_not_staying(integrals, densities) - by_pairs
    if empty == inf:
        one_particle += _one_body_leak(integrals, densities)
    return ErrorRate(one_particle, two_particle)


def _one_particle_terms(integrals: Integrals, remainder: RemainderOverlaps) -> list[float]:
    """Σ S <F|F> for each of the three terms of S."""
    terms = np.zeros(3)
    if remainder.triples is not None:
        # With S Hermitian, one real product with Re S + Im S does the work of a complex one.
        packed = remainder.triples.real + remainder.triples.imag
    for fields in integrals.fields.outgoing():
        stacked = fields.reshape(-1, fields.shape[-1])
        if remainder.triples is not None:
            weighed = (packed @ stacked.view(np.float64)).view(np.complex128)
            mixed = np.vdot(stacked, weighed)
            terms[0] += mixed.real - mixed.imag
        terms[1] += np.vdot(fields, remainder.pairs @ fields).real
        followed = remainder.followed @ stacked
        terms[2] += np.vdot(followed, followed).real
    return integrals.mesh.comm.sum(terms * integrals.mesh.dv).tolist()


def _pairs_not_staying(integrals: Integrals, densities: Densities) -> float:
    """½ Σ ρ_ijpq [(W²)_ijpq − Σ_kl V_ijkl V_lkpq]: collisions that put out either particle."""
    pairs = len(integrals.orbitals) ** 2

    def convolve_squared(fields: np.ndarray) -> np.ndarray:
        return integrals.interaction.convolve_squared(fields, integrals.time)

    squared = MeanFields(integrals.mesh, integrals.orbitals, convolve_squared).two_body
    scattering = integrals.two_body.transpose(0, 1, 3, 2).reshape(pairs, pairs)
    staying = scattering @ integrals.two_body.reshape(pairs, pairs)
    return 0.5 * float(np.dot(densities.two.ravel(), squared.ravel() - staying.ravel()).real)


def _one_body_leak(integrals: Integrals, densities: Densities) -> float:
    """What Qh adds to ε₁² when the orbitals cannot follow it."""
    mesh = integrals.mesh
    leaving = outside(mesh, integrals.orbitals, integrals.h_on_orbitals)
    others = densities.one @ leaving + 2 * integrals.interaction_force(densities)
    return float(mesh.inner(leaving, others).trace().real)
