"""Φ = Σ_n C_n |n₁, …, n_M>: a sum of permanents over M orthonormal orbitals."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pmcl.basis.grid.mesh import Mesh, as_mesh
from pmcl.basis.interface import Basis
from pmcl.spaces.bosons.densities import Densities
from pmcl.spaces.bosons.index import Caps, count_within
from pmcl.spaces.bosons.passes.kinds import open_counts
from pmcl.spaces.bosons.space import FockSpace

# Up to this M the overlaps S of `residual`, with M⁶/4 entries, are the fastest way to ε₁.
WHOLE_S_UP_TO = 12
# Up to this M the three-body density matrix, with M⁶/36, takes little memory.
_TRIPLES_UP_TO = 22


@lru_cache(maxsize=64)
def uses_triples(particles: int, caps: Caps) -> bool:
    """Whether ε₁ costs less through the three-body density matrix than through `Outgoing`."""
    orbitals, rows = len(caps) + 1, count_within(caps)
    if particles < 3 or orbitals > _TRIPLES_UP_TO:
        return False
    if min(caps, default=particles) == particles or orbitals <= 8:
        return orbitals <= WHOLE_S_UP_TO
    # In operations of BLAS, as timed.
    by_triples = 4 * rows * np.mean(open_counts(particles, caps, 3) ** 2) + 15 * orbitals**7
    return bool(by_triples < 250 * rows * open_counts(particles, caps, 2).mean() * orbitals**2)


@dataclass(frozen=True, eq=False)
class State:
    """This rank's part of the coefficients, and of the orbitals as (M, basis.local_size)."""

    basis: Basis
    space: FockSpace
    coefficients: np.ndarray
    orbitals: np.ndarray

    @property
    def mesh(self) -> Mesh:
        """The basis, for what only a grid has."""
        return as_mesh(self.basis)

    @property
    def particles(self) -> int:
        return self.space.particles

    @property
    def orbital_count(self) -> int:
        return self.space.orbitals

    @cached_property
    def densities(self) -> Densities:
        """Collective the first time."""
        return self.space.density_matrices(self.coefficients)

    def densities_for_error(self) -> Densities:
        """The same, with the three-body matrix where the error rate uses it. Collective."""
        known = self.__dict__.get("densities")
        if uses_triples(self.particles, self.space.caps) and not (
            known and known.triples is not None
        ):
            self.__dict__["densities"] = self.space.density_matrices(self.coefficients, True)
        return self.densities

    def natural_orbitals(self) -> np.ndarray:
        """The eigenfunctions of the one-body density matrix, the most occupied first."""
        return self.densities.natural @ self.orbitals

    def density(self) -> np.ndarray:
        """n(x) = Σ ρ_ij φi*(x) φj(x) at this rank's points."""
        natural = self.natural_orbitals()
        return self.densities.occupations @ (natural.real**2 + natural.imag**2)

    def held_in(self, coefficients: np.ndarray) -> "State":
        """This state, with its coefficients found in another array."""
        moved = State(self.basis, self.space, coefficients, self.orbitals)
        if "densities" in self.__dict__:
            moved.__dict__["densities"] = self.densities
        return moved

    def copy(self) -> "State":
        """One that stays as it is when a solver goes on."""
        return self.held_in(self.coefficients.copy())
