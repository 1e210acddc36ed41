"""Charges a run's wall time to its phases, each split into the parts of the timer."""

import numpy as np

from pmcl.parallel.comm import Comm
from pmcl.parallel.timer import PARTS, seconds_spent


class Stopwatch:
    """Starts in the phase "setup". `timing` is added to, so that it carries over a restart."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._phase = "setup"
        self._last = seconds_spent()

    def charge(self, timing: dict[str, dict[str, float]], next_phase: str | None = None) -> None:
        """Adds the time since the last call, as the mean over the ranks. Collective."""
        now = seconds_spent()
        spent = self._comm.sum(np.array([now[part] - self._last[part] for part in PARTS]))
        split = timing.setdefault(self._phase, {})
        for part, seconds in zip(PARTS, (spent / self._comm.size).tolist(), strict=True):
            split[part] = split.get(part, 0.0) + seconds
        self._last, self._phase = now, next_phase or self._phase
