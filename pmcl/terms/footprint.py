"""The memory that a grid and its interaction take on one rank, known without building them."""

from math import prod

import numpy as np

from pmcl.basis.convolutions.separations import padded_lengths
from pmcl.basis.grid.decomposition import blocks_per_axis
from pmcl.basis.grid.layout import Layout
from pmcl.basis.grid.mesh import SHORT_AXIS
from pmcl.basis.grid.sampling import BadValueError
from pmcl.model.grid import Grid
from pmcl.model.system import System
from pmcl.parallel.comm import alone
from pmcl.terms.dipolar import dipolar_lengths
from pmcl.terms.interaction import MATRIX_POINTS
from pmcl.terms.one_body import DENSE_POINTS
from pmcl.terms.pair import Pair

_REAL = 8
# Real arrays of the size of the grid or of the kernel, as measured with tracemalloc: those that
# are kept, and those that a transform or the building of a kernel needs for a moment.
_GRID_ARRAYS_KEPT, _GRID_ARRAYS_PASSING = 5, 6
_KERNEL_ARRAYS_KEPT, _KERNEL_ARRAYS_PASSING, _SINGULAR_ARRAYS_PASSING = 1, 1.75, 4.75
_DENSE_MATRICES = 6
_CUT_LINE_FACTOR = 2
# The range of W is judged on a grid with at most this many points on each axis.
_SURVEY_POINTS = {1: 4096, 2: 128, 3: 32}


def local_points(grid: Grid, ranks: int) -> int:
    """The number of points on the rank that has the most."""
    return _largest_block(grid.points, blocks_per_axis(grid, ranks))


def _largest_block(shape: tuple[int, ...], blocks: tuple[int, ...]) -> int:
    return prod(-(-length // parts) for length, parts in zip(shape, blocks, strict=True))


def workspace_bytes(system: System, grid: Grid, ranks: int, horizon: float | None = None) -> int:
    """Peak bytes per rank of the trap, the kernels and the transforms, without any orbitals.

    `horizon` is the one that the user asked for, if any.
    """
    blocks, points = blocks_per_axis(grid, ranks), local_points(grid, ranks)
    kept, passing = _GRID_ARRAYS_KEPT * points, float(_GRID_ARRAYS_PASSING * points)
    if grid.size <= DENSE_POINTS:
        kept += _DENSE_MATRICES * grid.size**2
    if not system.kernel.is_zero or (grid.dimensions == 1 and grid.size <= MATRIX_POINTS):
        return int(_REAL * (kept + passing + _DENSE_MATRICES * points * grid.size))
    if lengths := _kernel_lengths(system, grid, horizon):
        singular = not system.dipolar.is_zero or Pair(system.pair, grid).is_singular(0.0)
        arrays = _SINGULAR_ARRAYS_PASSING if singular else _KERNEL_ARRAYS_PASSING
        kept += _KERNEL_ARRAYS_KEPT * _largest_block(lengths, blocks)
        passing = max(passing, arrays * _largest_block(lengths, blocks))
    is_cut_line = grid.dimensions == 1 and blocks[0] > 1
    return int(_REAL * (kept + passing) * (_CUT_LINE_FACTOR if is_cut_line else 1))


def _kernel_lengths(system: System, grid: Grid, horizon: float | None) -> tuple[int, ...] | None:
    """The shape of the largest kernel, if the run holds one."""
    try:
        if not system.dipolar.is_zero:
            return dipolar_lengths(system, grid)
        if not system.contact.is_zero and horizon != 0:
            return padded_lengths(grid)
        if system.pair.is_zero:
            return None
        if horizon or Pair(system.pair, grid).is_singular(0.0):
            return padded_lengths(grid)
        coarse = grid.replace(points=np.minimum(grid.points, _SURVEY_POINTS[grid.dimensions]))
        survey = Pair(system.pair, coarse).survey(Layout(alone(), (1,) * grid.dimensions), 0.0)
    except BadValueError:  # `check_on_grid` reports it.
        return padded_lengths(grid)
    if survey.factors is not None and max(grid.points) <= SHORT_AXIS:
        return None
    triples = zip(survey.reach, grid.points, coarse.points, strict=True)
    return padded_lengths(grid, [(reach + 1) * fine // few for reach, fine, few in triples])
