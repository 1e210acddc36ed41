"""When to publish, to checkpoint and to stop. All ranks get the same answer."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum

from pmcl.parallel.comm import Comm
from pmcl.run.machine.signals import received_signal

# Publishing for the sake of `pmcl show` takes at most 1/30 of the time, and slows as a job ages.
_PUBLISH_SHARE = 30
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0

# Until a checkpoint has been timed, a slow shared file system is assumed.
_SLOW_BYTES_PER_SECOND = 1e8
_EXIT_SECONDS = 0.5


class Due(IntEnum):
    """Where ranks disagree, the higher one wins."""

    NOTHING = 0
    PUBLISH = 1
    CHECKPOINT = 2
    STOP = 3


class Pacer:
    """Keeps a run's clocks. `deadline` is a reading of `clock`."""

    def __init__(
        self,
        comm: Comm,
        checkpoint_every: float,
        deadline: float | None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.reason = ""
        self._comm, self._clock = comm, clock
        self._checkpoint_every, self._deadline = checkpoint_every, deadline
        self._began = self._last_step = self._published = self._checkpointed = clock()
        self._step_seconds = self._publish_seconds = 0.0
        self._seconds_per_byte = 1 / _SLOW_BYTES_PER_SECOND
        self._checkpoint_seconds = 0.0

    def after_step(self, state_bytes: int) -> Due:
        """What is due now. Collective."""
        now = self._clock()
        # A rare long step, such as one that adds orbitals, is remembered for a while.
        self._step_seconds = max(now - self._last_step, 0.98 * self._step_seconds)
        self._last_step = now
        number = received_signal()
        wish = self._comm.max(Due.STOP + number if number else int(self._wish(now, state_bytes)))
        if wish >= Due.STOP:
            number = wish - Due.STOP
            self.reason = f"on {signal.Signals(number).name}" if number else "for the wall time"
        return Due(min(wish, Due.STOP))

    def _wish(self, now: float, state_bytes: int) -> Due:
        saving = max(self._checkpoint_seconds, self._seconds_per_byte * state_bytes)
        reserve = 1.5 * self._step_seconds + 2 * (saving + self._publish_seconds) + _EXIT_SECONDS
        if self._deadline is not None and now + reserve >= self._deadline:
            return Due.STOP
        if now - self._checkpointed >= self._checkpoint_every:
            return Due.CHECKPOINT
        by_age = min(max((now - self._began) / 20, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        if now - self._published >= max(by_age, _PUBLISH_SHARE * self._publish_seconds):
            return Due.PUBLISH
        return Due.NOTHING

    @contextmanager
    def publishing(self) -> Iterator[None]:
        before = self._clock()
        yield
        self._published = self._clock()
        self._publish_seconds = self._published - before
        self._last_step += self._publish_seconds

    @contextmanager
    def checkpointing(self, state_bytes: int) -> Iterator[None]:
        before, last_step = self._clock(), self._last_step
        yield
        self._checkpointed = self._clock()
        self._checkpoint_seconds = self._checkpointed - before
        self._last_step = last_step + self._checkpoint_seconds
        # The time of a small checkpoint is all overhead, and says nothing about a large one.
        if state_bytes > _SLOW_BYTES_PER_SECOND:
            self._seconds_per_byte = self._checkpoint_seconds / state_bytes
