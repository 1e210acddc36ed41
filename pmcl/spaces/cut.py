"""How C is cut into one contiguous block per rank."""

import numpy as np

_LARGEST_UNIT = 256
_UNITS_PER_RANK = 16


class Cut:
    """Blocks and ghosts are whole *units* of entries, which spares PETSc an index per entry.

    A unit divides the size where a fair one does, as for binomial coefficients. Otherwise the last
    one is short.
    """

    def __init__(self, size: int, ranks: int) -> None:
        largest = max(min(_LARGEST_UNIT, size // (ranks * _UNITS_PER_RANK)), 1)
        divisors = (unit for unit in range(largest, largest // 8, -1) if size % unit == 0)
        self.unit = next(divisors, largest)
        self.size, self.units, self._ranks = size, -(-size // self.unit), ranks
        self._each, self._longer = divmod(self.units, ranks)

    def edge(self, rank: int) -> int:
        """Where that rank's block begins."""
        return min((rank * self._each + min(rank, self._longer)) * self.unit, self.size)

    def bounds(self) -> np.ndarray:
        ranks = np.arange(self._ranks + 1, dtype=np.int64)
        starts = (ranks * self._each + np.minimum(ranks, self._longer)) * self.unit
        return np.minimum(starts, self.size)

    def owner(self, index: int) -> int:
        unit, in_longer = index // self.unit, self._longer * (self._each + 1)
        if unit < in_longer:
            return unit // (self._each + 1)
        return self._longer + (unit - in_longer) // self._each


def merged(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The union of ranges, as disjoint (start, stop) rows."""
    if len(starts) == 0:
        return np.zeros((0, 2), dtype=np.int64)
    order = np.argsort(starts)
    starts, stops = starts[order], np.maximum.accumulate(stops[order])
    gaps = np.flatnonzero(starts[1:] > stops[:-1])
    return np.column_stack([starts[np.append(0, gaps + 1)], stops[np.append(gaps, -1)]])
