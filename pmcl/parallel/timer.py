"""Splits this process's wall time between the parts of a run."""

from time import perf_counter
from typing import Literal, get_args

Part = Literal["kernel", "ghosts", "reductions", "transforms", "monitor", "output", "other"]
PARTS: tuple[Part, ...] = get_args(Part)

# The monitor and the output keep what they spend in kernels, transforms and messages.
_INCLUSIVE = ("monitor", "output")

_seconds: dict[Part, float] = dict.fromkeys(PARTS, 0.0)
_open: list[Part] = ["other"]
_last_switch = [perf_counter()]


def _charge() -> None:
    now = perf_counter()
    _seconds[_open[-1]] += now - _last_switch[0]
    _last_switch[0] = now


class timed:
    """`with timed("kernel"):` charges a block to that part. No moment is charged twice."""

    __slots__ = ("_part",)

    def __init__(self, part: Part) -> None:
        self._part = part

    def __enter__(self) -> None:
        _charge()
        _open.append(_open[-1] if _open[-1] in _INCLUSIVE else self._part)

    def __exit__(self, *_: object) -> None:
        _charge()
        _open.pop()


def seconds_spent() -> dict[Part, float]:
    """Seconds per part since the process began. Subtract two readings to time one run."""
    _charge()
    return dict(_seconds)
