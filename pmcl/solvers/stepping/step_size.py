"""Chooses step lengths so that the error per unit time stays under the accuracy."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, isfinite, isnan, nan, ulp

from pmcl.errors import RunError

# The cause of short steps and a remedy, from the time and their length. It is collective.
Explain = Callable[[float, float], str]

_SAFETY = 0.85
_LARGEST_GROWTH = 4.0
_LARGEST_CUT = 0.1
# A step of a few ulps across a jump in H may have this error. Anything more is a singularity.
_JUMP_ERROR = 1e-7
# Hundreds of steps under this part of the time scale mean that the run would never end.
_CRAWL = 1e-8
# The pace is judged by the longest step proposed in each run of so many.
_LAP = 32
# Steps under this part of the time scale, with more than so many to go, crawl or never end.
_CRAWLING = (1e-4, 1e4), (1e-3, 1e6)
_ENDLESS = 1e-6, 1e8
# A hard stretch may pass, so a run is given up only after so many laps at that pace.
_ENDLESS_LAPS = 8
# A short pulse in H takes fewer laps of short steps than this, and is no cause for alarm.
_PULSE_LAPS = 3


@dataclass
class StepMemory:
    next_step: float = nan
    next_stride: float = 0.0  # the time to the next monitored state, if more than a step
    recent_step: float = 0.0
    lap_step: float = 0.0  # the longest step proposed since the pace was last judged
    last_lap_step: float = 0.0
    crawling_laps: int = 0
    endless_laps: int = 0
    has_crawled: bool = False


class StepSize:
    def __init__(
        self, memory: StepMemory, accuracy: float, error_order: int, time_scale: float
    ) -> None:
        self._memory, self._accuracy, self._time_scale = memory, accuracy, time_scale
        self._exponent = -1 / (error_order - 1)
        self._just_rejected = False
        if isnan(memory.next_step):
            memory.next_step = 0.005 * time_scale
            memory.recent_step = 0.05 * time_scale

    def end_of_next(self, t: float, until: float, at_least: float = 0.0) -> float:
        """Steps of equal length lead to `until`, so that none is a sliver."""
        remaining = until - t
        count = ceil(remaining / (1.05 * max(self._memory.next_step, at_least, self._shortest(t))))
        return until if count <= 1 else t + remaining / count

    def excess(self, t: float, length: float, error: float, noise: float) -> float:
        """The error over the allowed one: a step is good up to 1.

        Across a jump in H the error is proportional to the length, so no step would do. Short
        steps therefore get a small part of what the ones before them were allowed.
        """
        counted = max(length, 0.02 * self._memory.recent_step, 1e-5 * self._time_scale)
        excess = error / (self._accuracy * counted + noise * length)
        is_jump = length <= 2 * self._shortest(t) and error <= _JUMP_ERROR
        return min(excess, 1.0) if is_jump else excess

    def accept(self, length: float, excess: float, longest: float) -> None:
        memory = self._memory
        factor = _SAFETY * max(excess, 1e-30) ** self._exponent
        limit = length if self._just_rejected else max(_LARGEST_GROWTH * length, memory.next_step)
        memory.next_step = min(length * factor, limit, longest)
        memory.recent_step = max(0.97 * memory.recent_step, length)
        self._just_rejected = False
        memory.lap_step = max(memory.lap_step, memory.next_step)

    def watch_pace(
        self, t: float, until: float, steps: int, is_driven: bool, explain: Explain
    ) -> str | None:
        """A warning, once, if the steps have collapsed. Raises if the run would never end."""
        memory = self._memory
        if steps % _LAP or not memory.lap_step:
            return None
        step, memory.lap_step = memory.lap_step, 0.0
        # After a jump in H, or with a new orbital, steps are short but grow.
        grows, memory.last_lap_step = step > 1.5 * memory.last_lap_step, step
        to_go = (until - t) / step

        def slower_than(share: float, count: float) -> bool:
            return not grows and step < share * self._time_scale and to_go > count

        memory.endless_laps = memory.endless_laps + 1 if slower_than(*_ENDLESS) else 0
        is_endless = memory.endless_laps >= _ENDLESS_LAPS
        crawls = any(slower_than(*pace) for pace in _CRAWLING)
        memory.crawling_laps = memory.crawling_laps + 1 if crawls else 0
        is_lasting = memory.crawling_laps >= (_PULSE_LAPS if is_driven else 1)
        is_news = is_lasting and not memory.has_crawled
        if not (is_endless or is_news):
            return None
        text = (
            f"At t = {t:.9g} the time step has fallen to {step:.1g}, and "
            f"evolve.until is {to_go:.1g} such steps away. {explain(t, step)}"
        )
        if is_endless:
            raise RunError(text)
        memory.has_crawled = True
        return text

    def reject(self, t: float, length: float, excess: float, explain: Explain) -> None:
        memory = self._memory
        if length <= 2 * self._shortest(t) or memory.recent_step < _CRAWL * self._time_scale:
            what = (
                f"changes too fast for any step. {explain(t, length)}"
                if isfinite(excess)
                else "is no longer finite. Look for a trap or an interaction that diverges there, "
                "or for a collapse."
            )
            raise RunError(f"At t = {t:.9g} the state {what}")
        factor = _SAFETY * excess**self._exponent if isfinite(excess) else 0.0
        self.retry_with(length * max(factor, _LARGEST_CUT))

    def retry_with(self, length: float) -> None:
        self._memory.next_step = length
        self._just_rejected = True

    def _shortest(self, t: float) -> float:
        return 8 * ulp(max(t, self._time_scale))
