"""When M grows and when it shrinks."""

from dataclasses import dataclass
from math import isnan

import numpy as np

from pmcl.method.new_orbitals import best_new_orbitals
from pmcl.method.state import State
from pmcl.method.trials import DEGENERATE
from pmcl.model.settings import Adapt
from pmcl.parallel.timer import timed
from pmcl.solvers.evolution.progress import Progress
from pmcl.solvers.growth.orbital_count import with_empty_orbitals, without_weakest
from pmcl.solvers.growth.pruning import Pruning
from pmcl.solvers.monitor import Equations, Monitor

# After a search that found nothing to add, the rate must rise this much for the next one.
_SEARCH_AGAIN = 1.25
# Orbitals are dropped only if the rate then stays under this part of the tolerance.
_SHRINK_MARGIN = 0.5
# The rate dips whenever a cloud breathes, so it must have stayed low for this many time scales.
# One is enough for a rate under the second part of the tolerance: then nothing is colliding.
_QUIET_TIME_SCALES = 8
_AT_REST = 1e-4


@dataclass(frozen=True)
class OrbitalChange:
    time: float
    before: int
    after: int
    distance: float


class Growth:
    """Finds the next orbitals, within `max_orbitals`, the grid and the budget."""

    def __init__(self, equations: Equations, adapt: Adapt, pruning: Pruning) -> None:
        self.equations, self.pruning = equations, pruning
        self._most = min(adapt.max_orbitals, equations.hamiltonian.mesh.grid.size)

    def has_room(self, state: State, more: int = 1) -> bool:
        count, pruning = state.orbital_count + more, self.pruning
        return count <= self._most and pruning.budget.allows(pruning.caps_with(state.space, count))

    def search(self, state: State, t: float) -> np.ndarray | None:
        """One orbital or one degenerate set, or None if it would not help or not fit."""
        if not self.has_room(state):
            return None
        equations, room = self.equations, self._most - state.orbital_count
        with timed("monitor"):
            new = best_new_orbitals(
                equations.hamiltonian, state, t, equations.horizon, room, equations.empty
            )
        return new.orbitals if len(new.orbitals) and self.has_room(state, new.needed) else None

    def extended(self, state: State, added: np.ndarray) -> State:
        caps = self.pruning.caps_with(state.space, state.orbital_count + len(added))
        return with_empty_orbitals(state, added, caps)

    def rate(self, state: State, t: float) -> float:
        return self.equations.rate_of_orbitals(state, t)


class Adaptation:
    """Keeps an evolution's resolved error rate under the tolerance with as few orbitals as do."""

    def __init__(self, growth: Growth, adapt: Adapt, progress: Progress) -> None:
        self.growth, self.tolerance = growth, adapt.tolerance
        self._may_shrink, self._progress = adapt.shrink, progress
        lacked_room = progress.missed_for_memory or progress.missed_for_budget
        if progress.searched_up_to != adapt.max_orbitals or lacked_room:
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
            state = self.growth.extended(state, added)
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

    def record(self, length: float, before: float, monitor: Monitor) -> None:
        """Books an accepted step, from its resolved rates. The time has already moved on."""
        progress, after, of_orbitals = self._progress, monitor.resolved_rate, monitor.of_orbitals
        progress.allowance_spent += length * max(before, after)
        if of_orbitals > _SHRINK_MARGIN * self.tolerance:
            progress.last_busy = progress.time
        if of_orbitals > _AT_REST * self.tolerance:
            progress.last_active = progress.time
        if after <= self.tolerance:
            progress.search_above_rate = 0.0
        else:
            if isnan(progress.missed_since):
                under = max(self.tolerance - before, 0) / (after - before) if after > before else 0
                progress.missed_since = progress.time - length * (1 - under)
            progress.worst_rate = float(np.fmax(progress.worst_rate, after))
            pruning = self.growth.pruning
            progress.missed_for_memory |= pruning.budget.refusal == "memory"
            progress.missed_for_budget |= pruning.budget.refusal == "budget"
            progress.missed_for_caps |= (
                not pruning.follows_state and monitor.edge_for_caps > of_orbitals
            )

    @property
    def affordable(self) -> float:
        """How far the state may be moved now, so that bound ≤ tolerance × time still holds."""
        progress = self._progress
        saved = self.tolerance * progress.time - progress.allowance_spent
        return min(saved, _SHRINK_MARGIN * self.tolerance * progress.time_scale, 0.1)

    def droppable(self, state: State) -> int:
        """How many of the weakest natural orbitals are worth trying to drop."""
        progress = self._progress
        if not self._may_shrink or progress.time < progress.shrink_after:
            return 0
        pause = max(progress.shrink_pause, progress.time_scale)
        was_busy = progress.time - progress.last_busy < _QUIET_TIME_SCALES * pause
        if was_busy and progress.time - progress.last_active < pause:
            return 0
        occupations = state.densities.occupations
        count = int(np.count_nonzero(occupations <= occupations[-1] * (1 + DEGENERATE) + 1e-12))
        distance = 1.01 * occupations[-count:].sum() ** 0.5
        return state.mesh.world.bcast(
            count if count < len(occupations) and distance <= self.affordable else 0
        )

    def shrunk(self, state: State, count: int) -> tuple[State, float] | None:
        """The state without those orbitals and the distance to it, if it can do without them."""
        progress = self._progress
        with timed("monitor"):
            smaller, distance = without_weakest(state, count)
        rate = self.growth.rate(smaller, progress.time)
        if rate > _SHRINK_MARGIN * self.tolerance or not distance <= self.affordable:
            progress.shrink_after = progress.time + progress.time_scale
            return None
        progress.last_shrink = progress.time
        return smaller, distance
