"""Steepest constrained descent in one set of variables while the others rest: a τ span.

    x ← projection onto the constraints of (x − Δ · direction)

The paper leaves the step size Δ free, and names rules by how many points they look at:

    one-point    the minimum along the direction, from slope and curvature at x (Cauchy)
    two-point    the secant through x and the point before it (Barzilai and Borwein)
    four-point   that secant, or the shortest of the last three while stiff modes dominate
"""

from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

# Exact line minima zigzag between two directions for ever. Stopping a little short does not.
ONE_POINT_DAMPING = 0.9
# The two secant lengths agree for a gradient of one mode, and differ for a mixture.
MIXED_MODES_RATIO = 0.8
# No step turns a unit vector by more than about this angle.
LARGEST_MOVE = 0.5
# Below this share of the energy, the difference of two energies is mostly round-off.
ENERGY_RESOLUTION = 1e-11
MAX_RETRIES = 12


@dataclass(frozen=True)
class Iterate:
    """Values that meet the constraints, with ∂E/∂x* less its Lagrange terms as `gradient`."""

    values: np.ndarray
    energy: float
    gradient: np.ndarray
    direction: np.ndarray


class Variables(Protocol):
    """The unit vector that one span moves."""

    def moved(self, point: Iterate, length: float) -> Iterate:
        """The point at values − length · direction, projected onto the constraints."""

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        """Re <first|second>. Collective."""


class SpanSteps:
    """Takes the steps of one set of variables, and keeps its step size from span to span."""

    def __init__(
        self, rule: str, first_length: float, energy_scale: float, rounding: float = 0.0
    ) -> None:
        """`rounding` is the error of an energy, where the grid makes that large."""
        self._rounding = rounding
        self._rule = rule
        self._length = first_length
        self._energy_scale = energy_scale
        self._short_lengths: deque[float] = deque(maxlen=3)

    def descend(
        self, variables: Variables, point: Iterate, steps: int, reduction: float
    ) -> Iterate:
        """The point after `steps` steps, or once the gradient has shrunk by `reduction`.

        Secant steps owe their speed to going uphill now and then, so only the energy at the
        start of the span is a ceiling.
        """
        slope = variables.dot(point.gradient, point.direction)
        goal, headroom = reduction**2 * slope, 0.0
        for _ in range(steps):
            if slope <= max(goal, 0.0):
                break
            taken = self._step(variables, point, headroom)
            if taken is None:
                break
            point, headroom = taken
            slope = variables.dot(point.gradient, point.direction)
        return point

    def _step(
        self, variables: Variables, point: Iterate, headroom: float
    ) -> tuple[Iterate, float] | None:
        """The next point and the headroom left, or None where round-off hides the way down."""
        longest = LARGEST_MOVE / np.sqrt(variables.dot(point.direction, point.direction))
        length = min(self._length, longest)
        if self._rule == "one-point":
            lowest = _Secant(variables, point, variables.moved(point, length), length).long_length
            length = min(ONE_POINT_DAMPING * lowest, longest)
        for _ in range(MAX_RETRIES):
            trial = variables.moved(point, length)
            secant = _Secant(variables, point, trial, length)
            rise = trial.energy - point.energy
            resolution = ENERGY_RESOLUTION * (abs(point.energy) + self._energy_scale)
            if abs(rise) < resolution + self._rounding:
                rise = secant.rise_from_slopes
            if rise <= headroom:
                self._length = self._next_length(secant)
                return trial, headroom - rise
            length = float(np.clip(secant.long_length, 0.01 * length, 0.5 * length))
            del trial, secant
        return None

    def _next_length(self, secant: "_Secant") -> float:
        if self._rule == "four-point":
            self._short_lengths.append(secant.short_length())
            if self._short_lengths[-1] < MIXED_MODES_RATIO * secant.long_length:
                return min(self._short_lengths)
        return secant.long_length


class _Secant:
    """What a move s between two points, and the change y of the gradient, say of the energy."""

    def __init__(
        self, variables: Variables, before: Iterate, after: Iterate, length: float
    ) -> None:
        self._variables, self._before, self._after = variables, before, after
        move = after.values - before.values
        first, second = variables.dot(before.gradient, move), variables.dot(after.gradient, move)
        self._curvature = second - first
        # The trapezoid rule, which still resolves what a difference of energies cannot.
        self.rise_from_slopes = first + second
        self._is_convex = first < 0 < self._curvature
        # <s|s>/<s|y> in the direction's metric. With no minimum ahead, try further next time.
        self.long_length = -length * first / self._curvature if self._is_convex else 2 * length

    def short_length(self) -> float:
        """<s|y>/<y|y> in the direction's metric."""
        before, after = self._before, self._after
        change = self._variables.dot(
            after.gradient - before.gradient, after.direction - before.direction
        )
        return self._curvature / change if self._is_convex and change > 0 else self.long_length
