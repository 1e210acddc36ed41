"""The times at which a function that cannot be read turns back, as far as samples show.

Between two of them it changes one way only, and the ends of a step show that change.
"""

from bisect import bisect_right
from math import floor

import numpy as np

from pmcl.basis.grid.sampling import Block
from pmcl.model.formulas.formula import Formula

# A pulse that lasts this part of the time scale is certain to be seen.
RESOLUTION = 0.005
_SAMPLES_PER_SCAN = 200


class SampledTurns:
    def __init__(self, formula: Formula, block: Block, time_scale: float, last_time: float) -> None:
        self._formula, self._block = formula, block
        self._spacing, self._last_time = RESOLUTION * time_scale, last_time
        self._scans: dict[int, list[float]] = {}

    def next_before(self, now: float, until: float) -> float:
        span = self._spacing * _SAMPLES_PER_SCAN
        first = floor(now / span)
        self._scans = {number: self._scan(number) for number in (first, first + 1)}
        times = [*self._scans[first], *self._scans[first + 1], (first + 2) * span]
        limit = times[bisect_right(times, now + self._spacing / 100)]
        return limit if limit < until - self._spacing / 100 else until

    def _scan(self, number: int) -> list[float]:
        """The samples of one scan at which a change stops, or reverses."""
        if number in self._scans:
            return self._scans[number]
        samples = np.arange(-1, _SAMPLES_PER_SCAN + 1) + number * _SAMPLES_PER_SCAN
        times = np.clip(samples * self._spacing, 0.0, self._last_time)
        values = self._fingerprints(times)
        changes = np.diff(values)
        signs = np.sign(changes) * (np.abs(changes) > 1e-13 * np.abs(values).max())
        return times[1:-1][(signs[:-1] != 0) & (signs[1:] != signs[:-1])].tolist()

    def _fingerprints(self, times: np.ndarray) -> np.ndarray:
        """One number per time. The weights have no symmetry that a change could hide behind."""
        with np.errstate(all="ignore"):
            rows = [self._block.evaluate(self._formula, t).real.ravel() for t in times.tolist()]
        values = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
        return values @ np.random.default_rng(0).normal(size=values.shape[1])
