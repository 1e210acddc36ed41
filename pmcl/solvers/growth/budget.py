"""How large a space may grow."""

from collections.abc import Callable

from pmcl.settings import Adapt
from pmcl.spaces.bosons.index import LARGEST_DIMENSION, Caps, caps_for, count_within

# Whether a solver has the memory for a space with these caps.
Fits = Callable[[Caps], bool]

CONFIGURATIONS_PER_RANK = 10**6


def most_configurations(adapt: Adapt | None, ranks: int) -> int:
    return (adapt and adapt.max_configurations) or CONFIGURATIONS_PER_RANK * ranks


class Budget:
    """`refusal` says what last stood in the way: "budget", "memory", or nothing.

    At a fixed M a space may always grow to be whole, if the memory holds that.
    """

    def __init__(self, particles: int, adapt: Adapt | None, ranks: int, fits: Fits | None) -> None:
        self.most = most_configurations(adapt, ranks)
        self.is_given = adapt is not None and adapt.max_configurations is not None
        self._particles, self._is_adaptive = particles, adapt is not None
        self._fits = fits or (lambda caps: count_within(caps) <= 100 * self.most)
        self.refusal = ""

    def allows(self, caps: Caps) -> bool:
        """Whether a space may grow to these caps. If not, the reason is noted."""
        if reason := self._against(caps):
            self.refusal = reason
        return not reason

    def allows_whole(self, orbitals: int) -> bool:
        return not self._against(caps_for(self._particles, orbitals))

    def _against(self, caps: Caps) -> str:
        if count_within(caps) > self.most:
            whole = caps_for(self._particles, len(caps) + 1)
            if (
                self._is_adaptive
                or count_within(whole) > LARGEST_DIMENSION
                or not self._fits(whole)
            ):
                return "budget"
        return "" if self._fits(caps) else "memory"
