"""H = Σ ε_ij a†i aj + ½ Σ V_ijkl a†i a†j ak al, in whatever orbitals the state has."""

from functools import cached_property

import numpy as np

from pmcl.fock.densities import Densities
from pmcl.method.mean_fields import MeanFields
from pmcl.model.system import System
from pmcl.space.interaction import Interaction
from pmcl.space.mesh import Mesh
from pmcl.space.one_body import OneBody


class Hamiltonian:
    """A system on a mesh."""

    def __init__(self, system: System, mesh: Mesh) -> None:
        self.system = system
        self.mesh = mesh
        self.one_body = OneBody(system, mesh)
        self.interaction = Interaction(system, mesh)

    def integrals(self, orbitals: np.ndarray, t: float, horizon: float = 0.0) -> "Integrals":
        """Collective. A horizon above zero gives those of the softened interaction."""
        return Integrals(self.one_body, self.interaction.softened(horizon), orbitals, t)


class Integrals:
    """The Hamiltonian's matrix elements between one set of orbitals, at one time."""

    def __init__(
        self, one_body: OneBody, interaction: Interaction, orbitals: np.ndarray, t: float
    ) -> None:
        self._one_body = one_body
        self.interaction = interaction
        self.mesh, self.orbitals, self.time = one_body.mesh, orbitals, t
        self.fields = MeanFields(self.mesh, orbitals, lambda f: interaction.convolve(f, t))
        self.two_body = self.fields.two_body

    @cached_property
    def h_on_orbitals(self) -> np.ndarray:
        return self._one_body.apply(self.orbitals, self.time)

    @cached_property
    def one_body(self) -> np.ndarray:
        """ε_ij = <φi|h|φj>."""
        elements = self.mesh.inner(self.orbitals, self.h_on_orbitals)
        return (elements + elements.conj().T) / 2

    def interaction_energy(self, densities: Densities) -> float:
        """½ Σ ρ_ijkl V_ijkl."""
        return 0.5 * float(np.dot(densities.two.ravel(), self.two_body.ravel()).real)

    def energy(self, densities: Densities) -> float:
        """Σ ρ_ij ε_ij + ½ Σ ρ_ijkl V_ijkl."""
        one_body = float(np.dot(densities.one.ravel(), self.one_body.ravel()).real)
        return one_body + self.interaction_energy(densities)

    def interaction_force(self, densities: Densities) -> np.ndarray:
        """Σ ρ_kspq U_sp φq for each k: the interaction energy's derivative by φk*."""
        return self.fields.combined(densities.two)
