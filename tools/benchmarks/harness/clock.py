"""Timing within one process, and the options that every benchmark takes."""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from .table import hardware

T = TypeVar("T")


@dataclass(frozen=True)
class Clock:
    """Wall time, or CPU time where other work shares the machine."""

    cpu_time: bool = False
    repeats: int = 3

    def once(self, work: Callable[[], T]) -> tuple[float, T]:
        """The seconds that `work` takes, and its result."""
        now = time.process_time if self.cpu_time else time.perf_counter
        start = now()
        result = work()
        return now() - start, result

    def best(self, work: Callable[[], T]) -> tuple[float, T]:
        """The fastest of the repeats: noise and a first call's loading only ever add time."""
        return min((self.once(work) for _ in range(self.repeats)), key=lambda run: run[0])


def positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def benchmark_parser(description: str | None, repeats: int = 3) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--cpu-time", action="store_true", help="CPU time in place of wall time, on a busy machine"
    )
    parser.add_argument(
        "--repeats", type=positive_integer, default=repeats, help="the fastest of these counts"
    )
    return parser


def announced_clock(options: argparse.Namespace) -> Clock:
    """The clock that the options ask for. Prints what the figures will mean."""
    kind = "CPU" if options.cpu_time else "wall"
    print(f"{hardware()}; {kind} time, best of {options.repeats}\n", flush=True)
    return Clock(options.cpu_time, options.repeats)
