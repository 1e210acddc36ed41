"""Finds the times at which H turns back, so that no step can pass over a short pulse unseen.

Between two of them H changes one way only, and the ends of a step show that change.
"""

from bisect import bisect_right
from math import ceil, floor

import numpy as np

from pmcl.method.hamiltonian import Hamiltonian
from pmcl.model.formula import Formula
from pmcl.space.sampling import Block

# A pulse that lasts this part of the time scale is certain to be seen.
RESOLUTION = 0.005
_SAMPLES_PER_SCAN = 200
_PROBES = 512


class TurningPoints:
    def __init__(self, hamiltonian: Hamiltonian, time_scale: float, last_time: float) -> None:
        system, grid = hamiltonian.system, hamiltonian.mesh.grid
        self._world = hamiltonian.mesh.world
        self._spacing, self._last_time = RESOLUTION * time_scale, last_time
        axes = [_thinned(axis, _PROBES ** (1 / grid.dimensions)) for axis in grid.axes]
        coarse = _thinned(grid.axes[0], _PROBES**0.5)
        anywhere = Block([np.zeros(1)])
        probes = (
            (system.trap, Block(axes)),
            (system.contact, anywhere),
            (system.dipolar, anywhere),
            (system.pair, Block([axis - axis[0] for axis in axes])),
            (system.kernel, Block([coarse, coarse], ("x1", "x2"))),
        )
        self._probes = [
            (formula, block)
            for formula, block in probes
            if isinstance(formula, Formula) and "t" in formula.variables
        ]
        self._scans: dict[int, list[float]] = {}

    def next_before(self, now: float, until: float) -> float:
        """Where the next step must end at the latest. Collective."""
        if not self._probes:
            return until
        span = self._spacing * _SAMPLES_PER_SCAN
        first = floor(now / span)
        self._scans = {number: self._scan(number) for number in (first, first + 1)}
        times = [*self._scans[first], *self._scans[first + 1], (first + 2) * span]
        limit = times[bisect_right(times, now + self._spacing / 100)]
        return limit if limit < until - self._spacing / 100 else until

    def _scan(self, number: int) -> list[float]:
        if number not in self._scans:
            self._scans[number] = self._world.bcast(self._turns(number))
        return self._scans[number]

    def _turns(self, number: int) -> list[float]:
        """The samples of one scan at which a change stops, or reverses."""
        samples = np.arange(-1, _SAMPLES_PER_SCAN + 1) + number * _SAMPLES_PER_SCAN
        times = np.clip(samples * self._spacing, 0.0, self._last_time)
        turning = np.zeros(_SAMPLES_PER_SCAN, dtype=bool)
        for formula, block in self._probes:
            values = _fingerprints(formula, block, times)
            changes = np.diff(values)
            signs = np.sign(changes) * (np.abs(changes) > 1e-13 * np.abs(values).max())
            turning |= (signs[:-1] != 0) & (signs[1:] != signs[:-1])
        return times[1:-1][turning].tolist()


def _thinned(axis: np.ndarray, count: float) -> np.ndarray:
    return axis[:: ceil(len(axis) / count)]


def _fingerprints(formula: Formula, block: Block, times: np.ndarray) -> np.ndarray:
    """One number per time. The weights have no symmetry that a change could hide behind."""
    with np.errstate(all="ignore"):
        values = np.array([block.evaluate(formula, t).real.ravel() for t in times.tolist()])
    values[~np.isfinite(values)] = 0.0
    return values @ np.random.default_rng(0).normal(size=values.shape[1])
