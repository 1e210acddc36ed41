"""Φ = Σ_n C_n |n₁, …, n_M>: a sum of permanents over M orthonormal orbitals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmcl.basis.grid.mesh import Mesh, as_mesh
from pmcl.basis.interface import Basis
from pmcl.method.configurations import ConfigurationSpace
from pmcl.method.densities import Densities


@dataclass(frozen=True, eq=False)
class Wavefunction:
    """This rank's part of the coefficients, and of the orbitals as (M, basis.local_size)."""

    basis: Basis
    space: ConfigurationSpace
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
        """The same, with whatever else the error rate needs. Collective."""
        known = self.__dict__.get("densities")
        self.__dict__["densities"] = self.space.densities_for_error(self.coefficients, known)
        return self.densities

    def natural_orbitals(self) -> np.ndarray:
        """The eigenfunctions of the one-body density matrix, the most occupied first."""
        return self.densities.natural @ self.orbitals

    def density(self) -> np.ndarray:
        """n(x) = Σ ρ_ij φi*(x) φj(x) at this rank's points."""
        natural = self.natural_orbitals()
        return self.densities.occupations @ (natural.real**2 + natural.imag**2)

    def held_in(self, coefficients: np.ndarray, known: Densities | None = None) -> "Wavefunction":
        """This state, with its coefficients found in another array, and its densities if known."""
        moved = Wavefunction(self.basis, self.space, coefficients, self.orbitals)
        if densities := known or self.__dict__.get("densities"):
            moved.__dict__["densities"] = densities
        return moved

    def copy(self) -> "Wavefunction":
        """One that stays as it is when a solver goes on."""
        return self.held_in(self.coefficients.copy())
