"""A progress bar on a terminal, and plain lines in a batch log."""

import os
import sys
import time
from contextlib import suppress
from typing import Any, TextIO

from pmcl.parallel.launch import this_launch
from pmcl.run.reporting.console import Console

_BAR_SECONDS = 0.2
_LOG_LINES = 10  # For each phase, and one more whenever the log has been silent for long.
_SHORTEST_SILENCE, _LONGEST_SILENCE = 10.0, 600.0


def _print(text: str, stream: TextIO) -> None:
    with suppress(OSError):  # A closed pipe or a full log is no reason to lose a run.
        print(text, file=stream, flush=True)


class Log(Console):
    """Lines that stay readable in a file."""

    def __init__(self) -> None:
        self._began = self._last_line = time.monotonic()
        self._marks = 0

    def say(self, text: str) -> None:
        _print(text, sys.stdout)

    def warn(self, text: str) -> None:
        _print(f"Warning: {text}", sys.stderr)

    def wants_progress(self, fraction: float | None) -> bool:
        now = time.monotonic()
        silence = min(max((now - self._began) / 10, _SHORTEST_SILENCE), _LONGEST_SILENCE)
        return int((fraction or 0) * _LOG_LINES) > self._marks or now - self._last_line > silence

    def show_progress(self, fraction: float | None, text: str) -> None:
        self._last_line, self._marks = time.monotonic(), int((fraction or 0) * _LOG_LINES)
        self.say(f"[{self._last_line - self._began:8.1f} s]  {text}")

    def end_phase(self) -> None:
        self._marks = 0


class Bar(Log):
    """One line that is redrawn, below what has been said."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None

    def say(self, text: str) -> None:
        self._clear()
        super().say(text)

    def warn(self, text: str) -> None:
        self._clear()
        super().warn(text)

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.clear()

    def wants_progress(self, fraction: float | None) -> bool:
        return self._bar is None or time.monotonic() - self._last_line > _BAR_SECONDS

    def show_progress(self, fraction: float | None, text: str) -> None:
        from tqdm import tqdm

        if self._bar is None:
            with_end = "{percentage:3.0f}% |{bar:24}| {elapsed}, {remaining} left  {desc}"
            shape = "{elapsed}  {desc}" if fraction is None else with_end
            self._bar = tqdm(total=1.0, initial=fraction or 0.0, bar_format=shape, leave=False)
        self._bar.n = min(fraction or 0.0, 1.0)
        self._bar.set_description_str(text)
        self._last_line = time.monotonic()

    def end_phase(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _reaches_a_terminal() -> bool:
    if this_launch().launcher is None or sys.stderr.isatty():
        return sys.stderr.isatty()
    try:  # A rank writes to a pipe, so what counts is where its launcher writes.
        target = os.readlink(f"/proc/{os.getppid()}/fd/2")
    except OSError:
        return False
    return target.startswith(("/dev/pts/", "/dev/tty"))


def choose_console() -> Console:
    return Bar() if _reaches_a_terminal() else Log()
