"""How C is cut into one contiguous block per rank."""

import numpy as np

_LARGEST_UNIT = 256
_UNITS_PER_RANK = 16


class Cut:
    """Blocks and ghosts are whole *units* of entries, which spares PETSc an index per entry.

    A unit has to divide the size. Binomial coefficients have many small factors.
    """

    def __init__(self, size: int, ranks: int) -> None:
        largest = max(min(_LARGEST_UNIT, size // (ranks * _UNITS_PER_RANK)), 1)
        self.unit = next(unit for unit in range(largest, 0, -1) if size % unit == 0)
        self._ranks = ranks
        self._units, self._longer = divmod(size // self.unit, ranks)

    def edge(self, rank: int) -> int:
        """Where that rank's block begins."""
        return (rank * self._units + min(rank, self._longer)) * self.unit

    def bounds(self) -> np.ndarray:
        ranks = np.arange(self._ranks + 1, dtype=np.int64)
        return (ranks * self._units + np.minimum(ranks, self._longer)) * self.unit

    def owner(self, index: int) -> int:
        unit, in_longer = index // self.unit, self._longer * (self._units + 1)
        if unit < in_longer:
            return unit // (self._units + 1)
        return self._longer + (unit - in_longer) // self._units
