"""What an operator takes out of a capped space. P projects on that space."""

import numpy as np

from pmcl.method.configurations import ConfigurationSpace
from pmcl.spaces.bosons.passes.rows import Rows
from pmcl.spaces.bosons.passes.sweep import Sweep
from pmcl.spaces.bosons.transfer import Transfer
from pmcl.spaces.ghosts import GhostStore


class Edge:
    """The larger space that tuples of this order reach, and the pass that leads there."""

    def __init__(self, space: ConfigurationSpace, order: int) -> None:
        rows = Rows(space.particles, space.orbitals, order, space.caps)
        self.reached = space.with_caps(rows.reached)
        self._transfer = Transfer(space, self.reached)
        self._sweep = Sweep(rows, space.comm, GhostStore())

    def passed(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """(1 − P) Σ matrix_tu A_t† A_u vector. Collective."""
        result = np.empty(self.reached.local_size, dtype=np.complex128)
        self._sweep.run(self._transfer(vector), matrix, result)
        result[self._transfer.places] = 0
        return result
