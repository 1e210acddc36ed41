"""Compiles every kernel, on this rank alone."""

import numpy as np

from pmcl.fock.space import FockSpace
from pmcl.parallel.comm import alone


def compile_kernels() -> None:
    """One signature of each kernel serves every N, M and order."""
    space = FockSpace(2, 2, alone())
    space.density_matrices(space.zeros())
    space.occupation_polynomial(np.zeros(2))
