"""Shells: the configurations with one number of particles outside orbital 0.

In a condensate their weights fall off exponentially. Leaving out the shells that hold nothing
shrinks C, and the spectral range of H with it.
"""

import numpy as np

from pmcl.fock.index import index_terms
from pmcl.fock.ladder import resize
from pmcl.fock.space import FockSpace


def norms_from_shell(space: FockSpace, vector: np.ndarray) -> np.ndarray:
    """norms[s]: the norm of the part with s or more particles outside orbital 0."""
    weights = np.zeros(space.depth + 1)
    starts = index_terms(space.orbitals, space.depth)[-1]
    edges = np.clip(starts - space.start, 0, space.local_size)
    for shell in np.flatnonzero(np.diff(edges)).tolist():
        part = vector[edges[shell] : edges[shell + 1]]
        weights[shell] = np.vdot(part, part).real
    return np.sqrt(np.cumsum(space.comm.sum(weights)[::-1])[::-1])


def trimmed(
    space: FockSpace, vector: np.ndarray, negligible: float
) -> tuple[FockSpace, np.ndarray]:
    """Without the last shells whose norm together is at most `negligible`."""
    needed = np.count_nonzero(norms_from_shell(space, vector) > negligible)
    return resize(space, vector, depth=max(int(needed) - 1, 0))
