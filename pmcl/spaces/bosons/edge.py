"""What an operator takes out of a capped space. P projects on that space."""

import numpy as np

from pmcl.spaces.bosons.ladder import Transfer
from pmcl.spaces.bosons.passes.rows import Rows
from pmcl.spaces.bosons.passes.sweep import Sweep
from pmcl.spaces.bosons.space import FockSpace
from pmcl.spaces.ghosts import GhostStore


class _Edge:
    """The larger space that H reaches from a capped one, and the pass that leads there."""

    def __init__(self, space: FockSpace) -> None:
        rows = Rows(space.particles, space.orbitals, space.order, space.caps)
        self.reached = FockSpace(space.particles, space.orbitals, space.comm, rows.reached)
        self.transfer = Transfer(space, self.reached)
        self.sweep = Sweep(rows, space.comm, GhostStore())


def past_edge(
    space: FockSpace, matrix: np.ndarray, vector: np.ndarray
) -> tuple[FockSpace, np.ndarray]:
    """(1 − P) Σ matrix_tu A_t† A_u vector, and the space that it lies in. Collective."""
    if "edge" not in space.tables:
        space.tables["edge"] = _Edge(space)
    edge: _Edge = space.tables["edge"]
    result = np.empty(edge.reached.local_size, dtype=np.complex128)
    edge.sweep.run(edge.transfer(vector), np.ascontiguousarray(matrix, np.complex128), result)
    result[edge.transfer.places] = 0
    return edge.reached, result
