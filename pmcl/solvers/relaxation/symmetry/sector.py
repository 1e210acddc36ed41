"""The states that share a start's symmetry."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pmcl.basis.grid.mesh import Mesh
from pmcl.method.orbitals import nearest_orthonormal, norms
from pmcl.method.state import State
from pmcl.solvers.relaxation.symmetry.operations import Operation, from_modes
from pmcl.spaces.bosons.densities import Densities
from pmcl.spaces.bosons.space import FockSpace

if TYPE_CHECKING:
    from pmcl.solvers.relaxation.symmetry.winding import Winding


@dataclass(frozen=True, eq=False)
class Sector:
    """Orbital k has `charges[g, k]` under operation g, and all particles together `totals[g]`.

    With no operations and no winding, this is every state. Methods are collective.
    """

    mesh: Mesh
    operations: tuple[Operation, ...]
    charges: np.ndarray
    totals: tuple[int, ...] = ()
    winding: "Winding | None" = None

    @classmethod
    def everything(cls, mesh: Mesh) -> "Sector":
        return cls(mesh, (), np.zeros((0, 1), dtype=int))

    def under(self, numbers: list[int]) -> "Sector":
        """With only these of the operations."""
        operations = tuple(self.operations[number] for number in numbers)
        totals = tuple(self.totals[number] for number in numbers)
        return replace(self, operations=operations, charges=self.charges[numbers], totals=totals)

    def of_orbital(self, index: int) -> "Sector":
        return replace(self, charges=self.charges[:, [index]]) if self.operations else self

    def project(self, fields: np.ndarray) -> np.ndarray:
        """The part of field k that has the symmetry of orbital k."""
        if self.winding is not None:
            fields = self.winding.project(fields)
        if not self.operations:
            return fields
        modes, stays_real = self.mesh.fourier(fields.astype(np.complex128)), True
        for operation, charges in zip(self.operations, self.charges, strict=True):
            modes = operation.project(modes, charges)
            stays_real &= not (2 * charges % operation.order).any()
        result = from_modes(self.mesh, modes)
        if stays_real and not self.mesh.comm.any(fields.imag.any()):
            return result.real.astype(fields.dtype)
        return result

    def distance(self, state: State) -> float:
        """The most that an orbital has outside the sector."""
        rest = state.orbitals - self.project(state.orbitals)
        return self.mesh.world.bcast(float(norms(self.mesh, rest).max()))

    def allowed(self, space: FockSpace) -> np.ndarray | None:
        """Which of this rank's configurations have the total charges. None if all have."""
        allowed = None
        for operation, charges, total in zip(
            self.operations, self.charges, self.totals, strict=True
        ):
            if (charges != charges[0]).any():
                fits = operation.total(space, charges) == total
                allowed = fits if allowed is None else allowed & fits
        return allowed

    def symmetrised(self, state: State) -> State:
        """The nearest state in the sector."""
        if not self.operations and self.winding is None:
            return state
        orbitals = nearest_orthonormal(self.mesh, self.project(state.orbitals))
        self.mesh.synchronise(orbitals)
        coefficients = state.coefficients
        if (allowed := self.allowed(state.space)) is not None:
            coefficients = coefficients * allowed
            coefficients /= state.space.norm(coefficients)
        return State(self.mesh, state.space, coefficients, orbitals)

    def natural(self, densities: Densities) -> tuple[np.ndarray, np.ndarray]:
        """Occupations and natural orbitals as in Densities, with the charges of the orbitals.

        Equally occupied orbitals of different charges would otherwise mix.
        """
        if not self.operations:
            return self.mesh.world.bcast((densities.occupations, densities.natural))
        occupations, natural = np.zeros(len(densities.one)), np.zeros_like(densities.one)
        for charges in np.unique(self.charges, axis=1).T:
            members = np.flatnonzero((charges == self.charges.T).all(axis=1))
            block = np.ix_(members, members)
            values, vectors = self.mesh.world.once(np.linalg.eigh, densities.one[block])
            occupations[members], natural[block] = values[::-1], vectors[:, ::-1].conj().T
        return occupations, natural
