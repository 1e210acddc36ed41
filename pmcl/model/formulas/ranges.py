"""Interval arithmetic: the range of each operation, given the ranges of its arguments."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pmcl.model.formulas.vocabulary import EVERY_OPERATION

# These rise or fall with each argument, so that their extremes lie at the ends.
_MONOTONIC = {"+", "-", "*", "<", "<=", ">", ">=", "negate", "exp", "tanh", "min", "max", "clip"}
# These have extremes with no closed form, and are sampled.
_WAVY = {"sinc", "besselj", "hermite", "gamma"}
# Where a domain ends elsewhere than at 0.
_DOMAINS = {
    **dict.fromkeys(("arcsin", "arccos", "arctanh"), (-1.0, 1.0)),
    "arccosh": (1.0, np.inf),
    "log1p": (-1.0, np.inf),
}


class Range(NamedTuple):
    """Arrays that broadcast together. For a value that is known, the two are one object."""

    low: Any
    high: Any

    @property
    def width(self) -> Any:
        return self.high - self.low

    @property
    def size(self) -> Any:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @property
    def crosses_zero(self) -> Any:
        return (self.low < 0) & (self.high > 0)

    def minus(self, other: "Range") -> "Range":
        return Range(self.low - other.high, self.high - other.low)


_ANYTHING = Range(-np.inf, np.inf)


def range_of(name: str, arguments: Sequence[Range]) -> Range:
    """Values outside a function's domain are left out. Call it with NumPy's warnings off."""
    first, last = arguments[0], arguments[-1]
    if name in ("==", "!="):
        differs = range_of("not", [range_of("not", [first.minus(last)])])
        return differs if name == "!=" else range_of("not", [differs])
    if name in _DOMAINS:
        arguments = [Range(*(np.clip(end, *_DOMAINS[name]) for end in first))]
    found = _extremes(EVERY_OPERATION[name].function, [_candidates(name, a) for a in arguments])
    if name in ("sin", "cos"):
        crest = np.pi / 2 if name == "sin" else 0.0
        return Range(
            np.where(_passes(first, crest + np.pi, 2 * np.pi), -1.0, found.low),
            np.where(_passes(first, crest, 2 * np.pi), 1.0, found.high),
        )
    if name == "mod":
        whole = Range(np.minimum(last.low, 0), np.maximum(last.high, 0))
        return _where(wraps(first, last), whole, found)
    if name == "arctan2":
        return _where(first.crosses_zero & (last.low < 0), Range(-np.pi, np.pi), found)
    if name == "tan":
        return _where(_passes(first, np.pi / 2, np.pi), _ANYTHING, found)
    if name == "/":
        return _where(last.crosses_zero & (found.size > 0), _ANYTHING, found)
    if name in ("^", "pow") and np.any(last.low < 0):
        return _where(first.crosses_zero & (last.low < 0), _ANYTHING, found)
    return found


def wraps(value: Range, period: Range) -> Any:
    """Whether mod(value, period) jumps."""
    turns = _extremes(np.floor_divide, [value, period])
    return turns.low != turns.high


def _candidates(name: str, argument: Range) -> Sequence[Any]:
    """The arguments at which the operation may be largest or least."""
    low, high = argument
    if low is high:
        return [low]
    if name in _MONOTONIC:
        return [low, high]
    inner = [low + part / 8 * (high - low) for part in range(1, 8)] if name in _WAVY else []
    return [low, high, np.minimum(np.maximum(low, 0.0), high), *inner]


def _extremes(function: Callable[..., Any], candidates: Sequence[Sequence[Any]]) -> Range:
    values = [function(*corner) for corner in product(*candidates)]
    return Range(reduce(np.fmin, values), reduce(np.fmax, values))


def _passes(argument: Range, place: float, period: float) -> Any:
    return np.floor((argument.low - place) / period) != np.floor((argument.high - place) / period)


def _where(condition: Any, then: Range, otherwise: Range) -> Range:
    return Range(*(np.where(condition, a, b) for a, b in zip(then, otherwise, strict=True)))
