"""When M grows and when it shrinks."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isnan

import numpy as np

from pmcl.method.hamiltonian import Hamiltonian
from pmcl.method.new_orbitals import best_new_orbitals
from pmcl.method.regularisation import empty_occupation
from pmcl.method.state import State
from pmcl.method.trials import DEGENERATE
from pmcl.model.settings import Adapt
from pmcl.parallel.timer import timed
from pmcl.solvers.monitor import Monitor
from pmcl.solvers.orbital_count import with_empty_orbitals, without_weakest
from pmcl.solvers.progress import Progress

# After a search that found nothing to add, the rate must rise this much for the next one.
_SEARCH_AGAIN = 1.25
# Orbitals are dropped only if the rate then stays under this part of the tolerance.
_SHRINK_MARGIN = 0.5
# The rate dips whenever a cloud breathes, so it must have stayed low for this many time scales.
# One is enough for a rate under the second part of the tolerance: then nothing is colliding.
_QUIET_TIME_SCALES = 8
_AT_REST = 1e-4
# With contact, an orbital counts as empty under this part of the error allowed in one time scale.
_NEGLIGIBLE_SHARE = 0.1

Fits = Callable[[int], bool]


@dataclass(frozen=True)
class OrbitalChange:
    time: float
    before: int
    after: int
    distance: float


class Growth:
    """Finds the next orbitals, within `max_orbitals`, the grid and the memory."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        adapt: Adapt,
        horizon: float,
        fits: Fits | None,
        empty: float | None = None,
    ) -> None:
        self._hamiltonian, self._horizon, self._empty = hamiltonian, horizon, empty
        self._most = min(adapt.max_orbitals, hamiltonian.mesh.grid.size)
        self._fits = fits or (lambda _: True)
        self.lacked_memory = False

    def has_room(self, state: State) -> bool:
        return self._allows(state.orbital_count + 1)

    def search(self, state: State, t: float) -> np.ndarray | None:
        """One orbital or one degenerate set, or None if it would not help or not fit."""
        if not self.has_room(state):
            return None
        count = state.orbital_count
        with timed("monitor"):
            new = best_new_orbitals(
                self._hamiltonian, state, t, self._horizon, self._most - count, self._empty
            )
        return new.orbitals if len(new.orbitals) and self._allows(count + new.needed) else None

    def rate(self, state: State, t: float) -> float:
        return Monitor(self._hamiltonian, t, self._horizon, self._empty, state).resolved_rate

    def _allows(self, count: int) -> bool:
        if count > self._most:
            return False
        fits = self._fits(count)
        self.lacked_memory |= not fits
        return fits


class Adaptation:
    """Keeps an evolution's resolved error rate under the tolerance with as few orbitals as do."""

    def __init__(
        self, hamiltonian: Hamiltonian, adapt: Adapt, progress: Progress, fits: Fits | None
    ) -> None:
        negligible = _NEGLIGIBLE_SHARE * adapt.tolerance * progress.time_scale
        if not hamiltonian.interaction.needs_horizon:
            negligible = 0.0
        self.empty = empty_occupation(hamiltonian.system.particles, negligible)
        self.growth = Growth(hamiltonian, adapt, progress.horizon, fits, self.empty)
        self.tolerance = adapt.tolerance
        self._may_shrink, self._progress = adapt.shrink, progress
        if progress.searched_up_to != adapt.max_orbitals or progress.missed_for_memory:
            progress.searched_up_to, progress.search_above_rate = adapt.max_orbitals, 0.0

    def should_grow(self, state: State, rate: float) -> bool:
        threshold = max(self.tolerance, self._progress.search_above_rate)
        return rate > threshold and self.growth.has_room(state)

    def first_addition(self, state: State, t: float, rate: float) -> np.ndarray | None:
        added = self.growth.search(state, t)
        self._progress.search_above_rate = _SEARCH_AGAIN * rate if added is None else 0.0
        return added

    def grown(self, state: State, t: float, added: np.ndarray | None) -> State:
        """With `added`, and with more sets until the rate under H(t) meets the tolerance."""
        while added is not None:
            state = with_empty_orbitals(state, added)
            rate = self.growth.rate(state, t)
            added = self.first_addition(state, t, rate) if self.should_grow(state, rate) else None
        progress = self._progress
        # Each time that a drop has to be undone, the next one waits twice as long.
        progress.shrink_pause = max(progress.shrink_pause, progress.time_scale)
        if not isnan(progress.last_shrink):
            progress.shrink_pause *= 2
            progress.last_shrink = float("nan")
        progress.last_busy = progress.last_active = progress.time
        return state

    def record(self, length: float, before: float, after: float) -> None:
        """Books an accepted step, from its resolved rates. The time has already moved on."""
        progress = self._progress
        progress.allowance_spent += length * max(before, after)
        if after > _SHRINK_MARGIN * self.tolerance:
            progress.last_busy = progress.time
        if after > _AT_REST * self.tolerance:
            progress.last_active = progress.time
        if after <= self.tolerance:
            progress.search_above_rate = 0.0
        else:
            if isnan(progress.missed_since):
                under = max(self.tolerance - before, 0) / (after - before) if after > before else 0
                progress.missed_since = progress.time - length * (1 - under)
            progress.worst_rate = float(np.fmax(progress.worst_rate, after))
            progress.missed_for_memory |= self.growth.lacked_memory

    def droppable(self, state: State) -> int:
        """How many of the weakest natural orbitals are worth trying to drop."""
        progress, tolerance = self._progress, self.tolerance
        if not self._may_shrink or progress.time < progress.shrink_after:
            return 0
        pause = max(progress.shrink_pause, progress.time_scale)
        was_busy = progress.time - progress.last_busy < _QUIET_TIME_SCALES * pause
        if was_busy and progress.time - progress.last_active < pause:
            return 0
        occupations = state.densities.occupations
        count = int(np.count_nonzero(occupations <= occupations[-1] * (1 + DEGENERATE) + 1e-12))
        # A drop is paid from what the run has saved, so that bound ≤ tolerance × time still holds.
        saved = tolerance * progress.time - progress.allowance_spent
        affordable = min(saved, _SHRINK_MARGIN * tolerance * progress.time_scale, 0.1)
        distance = 1.01 * occupations[-count:].sum() ** 0.5
        return state.mesh.world.bcast(
            count if count < len(occupations) and distance <= affordable else 0
        )

    def shrunk(self, state: State, count: int) -> tuple[State, float] | None:
        """The state without those orbitals and the distance to it, if it can do without them."""
        progress = self._progress
        with timed("monitor"):
            smaller, distance = without_weakest(state, count)
        if self.growth.rate(smaller, progress.time) > _SHRINK_MARGIN * self.tolerance:
            progress.shrink_after = progress.time + progress.time_scale
            return None
        progress.last_shrink = progress.time
        progress.allowance_spent += distance
        progress.error_bound += distance
        return smaller, distance
