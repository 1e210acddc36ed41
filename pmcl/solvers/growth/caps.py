"""Finds small caps that hold a given weight. `weights` are a space's `tail_weights`."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from math import log

import numpy as np

from pmcl.method.caps import Caps
from pmcl.method.configurations import Statistics

# Collisions fill an orbital with pairs, so a lower cap would keep it empty.
LEAST_CAP = 2
# A cap that has to rise gains this part of itself besides, so that large ones do not creep.
_HEADROOM = 8


class _Loss:
    """At most how much weight lies beyond some caps."""

    def __init__(self, weights: np.ndarray, particles: int) -> None:
        self.beyond = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
        self._particles = particles

    def __call__(self, caps: Caps) -> float:
        # A cap that equals the one before it excludes nothing more.
        return sum(
            float(self.beyond[place, cap + 1])
            for place, (before, cap) in enumerate(zip((self._particles, *caps), caps, strict=False))
            if cap < min(before, self.beyond.shape[1] - 1)
        )


def _with_cap(caps: Caps, place: int, cap: int) -> Caps:
    """One cap changed, and the others as far as their order demands."""
    outer = (max(other, cap) for other in caps[:place])
    return (*outer, cap, *(min(other, cap) for other in caps[place + 1 :]))


def _growth(statistics: Statistics, smaller: Caps, larger: Caps) -> float:
    return max(log(statistics.size(larger) / statistics.size(smaller)), 1e-12)


def wider(
    caps: Caps,
    statistics: Statistics,
    weights: np.ndarray,
    left: float,
    allows: Callable[[Caps], bool],
) -> Caps:
    """Raises the caps that catch most weight for their cost, until at most `left` is beyond."""
    loss, given = _Loss(weights, statistics.particles), caps
    whole = statistics.caps(len(caps) + 1)

    def steps() -> Iterator[tuple[float, Caps]]:
        for place, cap in enumerate(caps):
            for new in range(cap + 1, min(given[place] + 2, whole[place]) + 1):
                choice = _with_cap(caps, place, new)
                if (gain := lost - loss(choice)) > 0.01 * lost / len(caps):
                    yield gain / _growth(statistics, caps, choice), choice

    while (lost := loss(caps)) > left:
        best = next((choice for _, choice in sorted(steps(), reverse=True) if allows(choice)), None)
        if best is None:
            break
        caps = best
    roomy = caps
    for place, cap in enumerate(caps):
        if cap > given[place]:
            roomy = _with_cap(
                roomy, place, min(max(cap + cap // _HEADROOM, roomy[place]), whole[place])
            )
    return roomy if roomy == caps or allows(roomy) else caps


def narrower(
    caps: Caps, statistics: Statistics, weights: np.ndarray, spare: float, most: int
) -> Caps:
    """Lowers the caps that save most for the weight lost: `spare` in all, or more to fit `most`."""
    loss = _Loss(weights, statistics.particles)
    for place, beyond in enumerate(loss.beyond):
        held = int(np.count_nonzero(beyond > 0.01 * spare / len(caps))) - 1
        caps = _with_cap(caps, place, min(caps[place], max(held, LEAST_CAP)))

    def steps(least: int) -> Iterator[tuple[float, Caps]]:
        lost, is_forced = loss(caps), statistics.size(caps) > most
        for place, cap in enumerate(caps):
            for new in {max(cap - by, least) for by in (1 + cap // 32, 2)} if cap > least else ():
                choice = _with_cap(caps, place, new)
                if is_forced or loss(choice) <= spare:
                    yield (loss(choice) - lost) / _growth(statistics, choice, caps), choice

    for least in LEAST_CAP, 0:
        while (least or statistics.size(caps) > most) and (choices := list(steps(least))):
            caps = min(choices)[1]
    return caps


def graded(statistics: Statistics, orbitals: int, most: int) -> Caps:
    """The widest caps of at most that size that fall off as a condensate's do, like 1/k."""

    def with_first(first: int) -> Caps:
        wanted = [max(-(-first // place), LEAST_CAP) for place in range(1, orbitals)]
        return statistics.caps(orbitals, wanted)

    firsts = range(min(statistics.particles * orbitals, most) + 1)
    too_wide = bisect_right(firsts, most, key=lambda first: statistics.size(with_first(first)))
    return with_first(max(too_wide - 1, 0))
