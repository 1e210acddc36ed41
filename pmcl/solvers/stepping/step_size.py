"""Chooses step lengths so that the error per unit time stays under the accuracy."""

import warnings
from collections.abc import Callable
from math import ceil, isfinite, isnan, ulp

from pmcl.errors import PmclWarning, RunError
from pmcl.solvers.evolution.progress import Progress
from pmcl.solvers.stepping.orbital_stages import MOST_COUNTED

# The cause of steps of this length, and a remedy. It is collective.
Explain = Callable[[float], str]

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
# The least and the most error in one time scale, whatever the unit of time.
_FINEST, _COARSEST = 1e-14, 1e-4


def usable_accuracy(asked: float, progress: Progress, speaks: bool) -> float:
    finest = _FINEST / progress.time_scale
    if asked < finest and speaks:
        warnings.warn(
            f"evolve.accuracy = {asked:g} per unit time is below rounding error for a state that "
            f"changes within {progress.time_scale:.2g}. Using {finest:.2g}.",
            PmclWarning,
            stacklevel=2,
        )
    return min(max(asked, finest), _COARSEST / progress.time_scale)


def state_accuracy(accuracy: float, particles: int) -> float:
    """What the orbitals' errors may do to the state of all N, apart from its phase."""
    return accuracy * max(1.0, particles / MOST_COUNTED) ** 0.5


class StepSize:
    """`warning` is set once the steps crawl."""

    def __init__(self, progress: Progress, accuracy: float, error_order: int, until: float) -> None:
        self.warning: str | None = None
        self._progress, self._until = progress, until
        self._accuracy = accuracy
        self._exponent = -1 / (error_order - 1)
        self._just_rejected = False
        if isnan(progress.next_step):
            progress.next_step = 0.005 * progress.time_scale
            progress.recent_step = 0.05 * progress.time_scale

    def end_of_next(self, until: float, at_least: float = 0.0) -> float:
        """Steps of equal length lead to `until`, so that none is a sliver."""
        progress = self._progress
        remaining = until - progress.time
        count = ceil(remaining / (1.05 * max(progress.next_step, at_least, self._shortest())))
        return until if count <= 1 else progress.time + remaining / count

    def excess(self, error: float, noise: float, length: float) -> float:
        """The error over the allowed one: a step is good up to 1.

        Across a jump in H the error is proportional to the length, so no step would do. Short
        steps therefore get a small part of what the ones before them were allowed.
        """
        progress = self._progress
        counted = max(length, 0.02 * progress.recent_step, 1e-5 * progress.time_scale)
        excess = error / (self._accuracy * counted + noise * length)
        return (
            min(excess, 1.0) if length <= 2 * self._shortest() and error <= _JUMP_ERROR else excess
        )

    def accept(self, excess: float, length: float, longest: float) -> None:
        progress = self._progress
        factor = _SAFETY * max(excess, 1e-30) ** self._exponent
        limit = length if self._just_rejected else max(_LARGEST_GROWTH * length, progress.next_step)
        progress.next_step = min(length * factor, limit, longest)
        progress.recent_step = max(0.97 * progress.recent_step, length)
        self._just_rejected = False
        progress.lap_step = max(progress.lap_step, progress.next_step)

    def watch_pace(self, explain: Explain, is_driven: bool) -> None:
        """Warns or raises if the steps have collapsed. Call it between two accepted steps."""
        progress = self._progress
        if progress.steps % _LAP or not progress.lap_step:
            return
        step, progress.lap_step = progress.lap_step, 0.0
        # After a jump in H, or with a new orbital, steps are short but grow.
        grows, progress.last_lap_step = step > 1.5 * progress.last_lap_step, step
        to_go = (self._until - progress.time) / step

        def slower_than(share: float, count: float) -> bool:
            return not grows and step < share * progress.time_scale and to_go > count

        progress.endless_laps = progress.endless_laps + 1 if slower_than(*_ENDLESS) else 0
        is_endless = progress.endless_laps >= _ENDLESS_LAPS
        crawls = any(slower_than(*pace) for pace in _CRAWLING)
        progress.crawling_laps = progress.crawling_laps + 1 if crawls else 0
        is_lasting = progress.crawling_laps >= (_PULSE_LAPS if is_driven else 1)
        is_news = is_lasting and not progress.has_crawled
        if is_endless or is_news:
            text = (
                f"At t = {progress.time:.9g} the time step has fallen to {step:.1g}, and "
                f"evolve.until is {to_go:.1g} such steps away. {explain(step)}"
            )
            if is_endless:
                raise RunError(text)
            self.warning, progress.has_crawled = text, True

    def reject(self, excess: float, length: float, explain: Explain) -> None:
        progress = self._progress
        if length <= 2 * self._shortest() or progress.recent_step < _CRAWL * progress.time_scale:
            what = (
                f"changes too fast for any step. {explain(length)}"
                if isfinite(excess)
                else "is no longer finite. Look for a trap or an interaction that diverges there, "
                "or for a collapse."
            )
            raise RunError(f"At t = {progress.time:.9g} the state {what}")
        factor = _SAFETY * excess**self._exponent if isfinite(excess) else 0.0
        self.retry_with(length * max(factor, _LARGEST_CUT))

    def retry_with(self, length: float) -> None:
        self._progress.next_step = length
        self._progress.rejected_steps += 1
        self._just_rejected = True

    def _shortest(self) -> float:
        return 8 * ulp(max(self._progress.time, self._progress.time_scale))
