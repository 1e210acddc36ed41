"""What is measured on a state after every step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmcl.method.error_rate import error_rate_from
from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.state import State
from pmcl.parallel.timer import timed


@dataclass(frozen=True)
class Reading:
    energy: float
    norm: float
    occupations: np.ndarray
    error_rate: float
    resolved_error_rate: float


class Monitor:
    """The error rates of one state, each found when first asked for. That is collective."""

    def __init__(
        self, hamiltonian: Hamiltonian, t: float, horizon: float, empty: float | None, state: State
    ) -> None:
        self._hamiltonian, self._time, self._horizon = hamiltonian, t, horizon
        self._empty = empty
        self._orbitals = state.orbitals
        with timed("monitor"):
            self._densities = state.densities_with_triples()

    @cached_property
    def rate(self) -> float:
        return self._rate_over(0.0)

    @cached_property
    def resolved_rate(self) -> float:
        return self._rate_over(self._horizon) if self._horizon else self.rate

    def reading(self, norm: float) -> Reading:
        with timed("output"):
            energy = self._hamiltonian.integrals(self._orbitals, self._time).energy(self._densities)
        return Reading(energy, norm, self._densities.occupations, self.rate, self.resolved_rate)

    def _rate_over(self, horizon: float) -> float:
        with timed("monitor"):
            integrals = self._hamiltonian.integrals(self._orbitals, self._time, horizon)
            rate = error_rate_from(integrals, self._densities, self._empty)
            return self._hamiltonian.mesh.world.bcast(rate.total)
