"""Where a step has to end for one formula: at its next switch, or within a narrow feature."""

from collections.abc import Sequence
from math import nan, ulp
from typing import Any

import numpy as np

from pmcl.model.formulas.features import SMOOTH, SWITCH, Fixed, unseen_change, values_at

# An energy times a time: the phase that a feature may give and still be passed over.
_NEGLIGIBLE = 1e-11
# No smooth feature is followed below so many instants, lest a stage land on a pole.
_FINEST = 1e5
# A step that is tried again may have failed at a front. From then on each front is stepped to,
# until so many steps in a row have met none.
_WARY_STEPS = 8
_PIECES = 16
_MOST_ZOOMS = 40
_MOST_POINTS_TRIED = 8


def instant(t: float, time_scale: float) -> float:
    """A switch is found to within this, and the gap that holds a jump is up to three times it."""
    return 4 * ulp(max(t, time_scale))


class FormulaStops:
    """`program` comes from `features.at_points`."""

    def __init__(self, program: Sequence[Any], time_scale: float) -> None:
        self._program, self._time_scale = program, time_scale
        self._last_start, self._wary = nan, 0

    def next_before(self, now: float, until: float) -> float | None:
        """None if the formula seems to switch at every instant, as `t - t > 0` does."""
        self._wary = _WARY_STEPS if now == self._last_start else max(self._wary - 1, 0)
        self._last_start = now
        self._instant = instant(until, self._time_scale)
        if until - now <= 3 * self._instant:
            return until
        self._least = _NEGLIGIBLE / (until - now)
        times = np.array([now, until])
        if self._first_unseen(self._program, times) is None:
            return until
        # A pair interaction need not be finite at r = 0.
        points = np.flatnonzero(np.isfinite(values_at(self._program, times[:1])[0]))
        program, times = _restricted(self._program, points), np.linspace(now, until, _PIECES + 1)
        end = until
        for _ in range(_MOST_POINTS_TRIED):
            if len(times) < 2 or (found := self._first_unseen(program, times)) is None:
                break
            times, end = self._zoomed(_restricted(program, [found[1]]), times, end)
        if end - now < 1e-3 * (until - now) and self._is_never_quiet(program, now, until):
            return None
        if self._wary and end < until:
            self._wary = _WARY_STEPS
        return end

    def _first_unseen(
        self, program: Sequence[Any], times: np.ndarray
    ) -> tuple[int, int, int] | None:
        """The first piece that a step must not cover, the worst point, and the feature's kind."""
        changes = unseen_change(program, times, every_front=self._wary > 0)
        if not changes:
            return None
        total = np.sum(list(changes.values()), axis=0)
        if not (is_unseen := (total > self._least).any(axis=1)).any():
            return None
        piece = int(is_unseen.argmax())
        point = int(total[piece].argmax())
        return piece, point, max(changes, key=lambda kind: changes[kind][piece, point])

    def _zoomed(
        self, program: Sequence[Any], times: np.ndarray, end: float
    ) -> tuple[np.ndarray, float]:
        """Divides the first bad piece again and again. Returns the good ones, and the stop."""
        for zoom in range(_MOST_ZOOMS + 1):
            if (found := self._first_unseen(program, times)) is None:
                break
            piece, _, kind = found
            now, (before, after) = times[0], times[piece : piece + 2]
            if kind == SMOOTH and after - now <= _FINEST * self._instant:
                return times[:1], min(end, float(now) + _FINEST * self._instant)
            if after - before <= self._instant:
                # A jump gets a gap of its own, so that every step sees only one side of it.
                stays = before - now > 2 * self._instant and self._jumps(program, before, after)
                return times[: piece + 1], float(before if stays else after)
            is_close = kind != SWITCH and after - before < 0.1 * (before - now)
            if is_close or zoom == _MOST_ZOOMS:
                return times[: piece + 1], float(max(before, now + self._instant))
            finer = np.unique(np.linspace(before, after, _PIECES + 1))
            times = np.concatenate((times[:piece], finer, times[piece + 2 :]))
        return times, end

    def _jumps(self, program: Sequence[Any], before: float, after: float) -> bool:
        """False for a kink, across which the value changes no faster than beside it."""
        times = np.array([before - self._instant, before, after, after + self._instant])
        left, across, right = np.abs(np.diff(values_at(program, times)[:, 0]))
        return bool(across > max(4 * (left + right), self._least))

    def _is_never_quiet(self, program: Sequence[Any], now: float, until: float) -> bool:
        if until - now < 1e4 * self._instant:
            return False
        instants = now + (until - now) * np.array([0.381966, 0.707107])
        changes = (unseen_change(program, np.array([t, t + self._instant])) for t in instants)
        return all(any(change.max() > 0 for change in found.values()) for found in changes)


def _restricted(program: Sequence[Any], points: Any) -> list[Any]:
    """The program at some of its points."""
    return [
        Fixed(step.values[points]) if isinstance(step, Fixed) and np.ndim(step.values) else step
        for step in program
    ]
