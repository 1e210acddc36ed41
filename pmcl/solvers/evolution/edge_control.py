"""When the caps rise and when they fall in an evolution. Every method is collective."""

from dataclasses import dataclass
from math import inf

import numpy as np

from pmcl.method.caps import Caps
from pmcl.method.wavefunction import Wavefunction
from pmcl.solvers.growth.pruning import Pruning
from pmcl.solvers.monitor import Monitor

# Above this part of its ceiling the edge rate is headed off, which saves taking a step twice.
_NEAR_CEILING = 0.9
# Caps fall only if the edge rate is under this part of its ceiling, before and after.
_CALM = 0.75
# A cut may move the state by this part of what the ceiling allows in one time scale.
_CUT_SHARE = 0.1
# Under this part of its ceiling the edge is idle. A cut may then be larger, as it must be to
# remove what the edge turned back earlier.
_IDLE, _IDLE_CUT_SHARE = 0.1, 0.5
# It must leave at most this part of the configurations, and is tried once in so many steps.
_WORTH_A_CUT, _STEPS_BETWEEN_CUTS = 0.8, 16
# Where the orbitals miss the tolerance, an edge rate under this part of theirs is wasted work.
_BESIDE_ORBITALS = 0.5
# The steps' own error may cause this part of the ceiling. More would pass for a spreading state.
_NOISE_SHARE = 0.05


@dataclass
class EdgeMemory:
    edge_coupling: float = 0.0  # the edge rate over the norm of the rim, as last seen
    next_cut: int = 0  # the step after which narrower caps are next tried
    cut_caution: float = 1.0  # how much less than usual that cut may take


class EdgeControl:
    """Holds the edge rate under a ceiling of at least `least_ceiling`, within the budget."""

    def __init__(self, pruning: Pruning, memory: EdgeMemory, time_scale: float) -> None:
        self._pruning, self._memory, self._time_scale = pruning, memory, time_scale
        self.least_ceiling = inf

    @property
    def quiet_rate(self) -> float:
        """Up to this edge rate no cap will be raised."""
        return _NEAR_CEILING * self.least_ceiling if self._pruning.follows_state else inf

    def ceiling(self, monitor: Monitor) -> float:
        beside = _BESIDE_ORBITALS * monitor.of_orbitals if self._pruning.shares_tolerance else 0.0
        return max(self.least_ceiling, beside)

    def excess(self, error_on_rim: float, monitor: Monitor) -> float:
        """A step's error on the rim, over what it may be."""
        if not self._pruning.follows_state:
            return 0.0
        allowed = _NOISE_SHARE * max(self.ceiling(monitor), monitor.edge_for_caps)
        return self._memory.edge_coupling * error_on_rim / allowed

    def needed(self, state: Wavefunction, monitor: Monitor) -> Caps | None:
        """Wider caps, if the edge rate is over its ceiling and the budget has room."""
        space = state.space
        if monitor.edge_for_caps and self._pruning.follows_state:
            rim = space.comm.sum(float(space.rim @ np.abs(state.coefficients) ** 2)) ** 0.5
            self._memory.edge_coupling = space.comm.bcast(
                monitor.edge_for_caps / rim if rim else 0.0
            )
        return self._wider(state, monitor, 1.0)

    def soon_needed(self, state: Wavefunction, monitor: Monitor) -> Caps | None:
        return self._wider(state, monitor, _NEAR_CEILING)

    def _wider(self, state: Wavefunction, monitor: Monitor, share: float) -> Caps | None:
        ceiling = self.ceiling(monitor)
        if monitor.leak_weights is None or monitor.edge_for_caps <= share * ceiling:
            return None
        caps = self._pruning.widened(
            state.space, state.densities.one, monitor.leak_weights, ceiling, is_needed=share == 1
        )
        return None if caps == state.space.caps else caps

    def is_calm(self, monitor: Monitor) -> bool:
        return monitor.edge_for_caps <= _CALM * self.ceiling(monitor)

    def is_time_to_cut(self, state: Wavefunction, monitor: Monitor, steps: int) -> bool:
        is_due = steps >= self._memory.next_cut
        return is_due and self._pruning.can_cut(state.space) and self.is_calm(monitor)

    def enough(
        self, state: Wavefunction, monitor: Monitor, affordable: float, steps: int
    ) -> Caps | None:
        """Narrower caps that are worth trying, for a cut of at most the `affordable` distance."""
        memory = self._memory
        # Sorting the orbitals takes a number of passes that grows with the caps.
        memory.next_cut = steps + _STEPS_BETWEEN_CUTS + state.space.depth // 4
        ceiling = self.ceiling(monitor)
        share = _IDLE_CUT_SHARE if monitor.edge_for_caps < _IDLE * ceiling else _CUT_SHARE
        distance = share * ceiling * self._time_scale / memory.cut_caution
        caps = self._pruning.narrowed(state, max(min(distance, 0.5 * affordable), 0.0))
        memory.cut_caution = max(memory.cut_caution * 0.9, 1.0)
        return (
            caps if state.space.statistics.size(caps) <= _WORTH_A_CUT * state.space.size else None
        )

    def postpone(self) -> None:
        """After a cut that had to be undone."""
        self._memory.cut_caution *= 3

    def breaks_promise(self, monitor: Monitor) -> bool:
        """Under a shared tolerance only the whole rate is promised, and not the ceiling."""
        is_promised = self._pruning.follows_state and not self._pruning.shares_tolerance
        return is_promised and monitor.edge_for_caps > self.ceiling(monitor)
