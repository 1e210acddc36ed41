"""Turns SIGUSR1, SIGTERM and SIGINT into a request to checkpoint and stop."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

# Some tools send one Ctrl-C twice: to the process, and to its group.
_ECHO_SECONDS = 1.0

_received: list[tuple[int, float]] = []


def _note(number: int, _: object) -> None:
    now = time.monotonic()
    if number == signal.SIGINT and any(
        earlier == number and now - moment > _ECHO_SECONDS for earlier, moment in _received
    ):
        raise KeyboardInterrupt
    _received.append((number, now))


def received_signal() -> int:
    """The number of the first signal that asked this process to stop, or 0."""
    return _received[0][0] if _received else 0


@contextmanager
def catching_stop_signals() -> Iterator[None]:
    """Within the block a signal is only noted; a second Ctrl-C interrupts at once."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGTERM) is _note:
        yield
        return
    before = {number: signal.signal(number, _note) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()


def ignore_stop_signals() -> None:
    """For a process that is exiting: a late signal must not change its exit code."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
